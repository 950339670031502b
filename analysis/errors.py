"""The one error that `analysis` raises for what a user gave it."""


class InputError(ValueError):
    """A file, array or figure cannot be used. The message names the cause and the remedy."""
