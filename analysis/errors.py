"""The error that `analysis` raises for unusable input."""


class InputError(ValueError):
    """A file, array or figure cannot be used. The message names the cause and the remedy."""
