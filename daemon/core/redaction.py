"""Keeps passwords and tokens out of logs and error messages."""

_SHORTEST_REDACTED = 4
_secrets: set[str] = set()


def register_secret(value: str) -> None:
    if len(value) >= _SHORTEST_REDACTED:
        _secrets.add(value)


def redact(message: str) -> str:
    """For text from a library or a server, which may quote what it was sent."""
    for value in tuple(_secrets):
        message = message.replace(value, "***")
    return message
