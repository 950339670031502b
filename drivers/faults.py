"""The exceptions of instrument I/O. It raises no others."""

import re

# A set-up may unlock an instrument, as in SYST:PASS:CEN 1620 or CAL:SEC:STAT OFF,code.
_UNLOCKING = re.compile(r"(?i)((?:PASS|:SEC|LOGIN|AUTH)[\w:]*[ =]+)[^;\r\n]+")

NO_SIGNAL = "no signal"
"""The prefix of a fault's message when a value is missing only because RF is off or weak."""


class InstrumentFault(Exception):
    """Communication with an instrument failed. The link is closed, and reopened on next use."""


class Silence(InstrumentFault):
    """No complete reply came in time."""


class Stale(InstrumentFault):
    """The link or the set-up was lost earlier, so reconnecting may succeed at once."""


class Refusal(InstrumentFault):
    """There is no value, or a setting was rejected, but the link works and stays open."""


class Overload(Refusal):
    """The instrument says that its input is too strong."""


class OutOfRange(Refusal):
    """A setting lies beyond what the model can do."""


def masked(command: str) -> str:
    """A command without the password or code that it may carry."""
    return _UNLOCKING.sub(r"\1***", command)


def quoted(text: str, limit: int = 60) -> str:
    """An instrument's text, made safe and short for a one-line message."""
    text = masked(text)
    shown = text[:limit].encode("unicode_escape").decode("ascii")
    return f'"{shown}…"' if len(text) > limit else f'"{shown}"'
