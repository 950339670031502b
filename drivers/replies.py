"""Parse instruments' replies, and the samples, events and identities made from them."""

import re
from dataclasses import dataclass
from typing import Literal

from temcal.drivers.faults import InstrumentFault, Overload, Refusal, quoted

NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_INTEGER = re.compile(r"\+?\d{1,10}", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?(?:nan|n?inf|infinity)", re.IGNORECASE)
# SCPI writes infinity as 9.9E37 and not-a-number as 9.91E37. Single precision rounds both.
_SENTINELS_FROM = 9.8e37
_NOT_A_NUMBER = (9.905e37, 9.915e37)


@dataclass(frozen=True, slots=True)
class Sample:
    """One fresh reading of a channel in `unit`, or a `value` of None and the reason in `fault`.

    `frequency_hz` is the frequency that the instrument was set to, if it has one.
    """

    channel: str
    value: float | None
    unit: str
    fault: str | None = None
    frequency_hz: float | None = None


@dataclass(frozen=True)
class Event:
    """Something that happened to an instrument, and may explain a step in its readings."""

    kind: Literal["alignment", "reset"]
    text: str


@dataclass(frozen=True)
class Identity:
    """The four fields of a reply to *IDN?, its whole `text`, and whether it is simulated."""

    maker: str
    model: str
    serial: str
    firmware: str
    text: str
    simulated: bool


def parse_identity(reply: str) -> Identity:
    text = "".join(c if c.isprintable() else "?" for c in reply[:200])
    maker, model, serial, firmware = [*(f.strip() for f in text.split(",", 3)), "", "", ""][:4]
    return Identity(maker, model, serial, firmware, text, "SIMULATED" in reply.upper())


def could_be_identity(line: str) -> bool:
    """Whether a line could be the reply to *IDN?, and not a late reading, status or error."""
    starts_with_a_word = re.match(r'["*]?[A-Za-z]|\d[A-Za-z]{2}', line) is not None
    return starts_with_a_word and not _NOT_FINITE.fullmatch(line)


def garbled(reply: str, expected: str) -> InstrumentFault:
    return InstrumentFault(f"the reply {quoted(reply)} is not {expected}")


def parse_number(reply: str) -> float:
    """Return the number in a reply. Unlike `float`, it rejects "1_0", "nan" and SCPI's codes.

    Raises `Overload` for 9.9E37, `Refusal` for 9.91E37, "nan" or "inf", and `InstrumentFault` for
    anything else that is not a number.

    >>> parse_number("+2.31500000E+01")
    23.15
    >>> parse_number("9.91E37")
    Traceback (most recent call last):
    temcal.drivers.faults.Refusal: no value: the instrument answered 9.91E37, not a number
    """
    text = reply.strip()
    if not NUMBER.fullmatch(text):
        if _NOT_FINITE.fullmatch(text):
            raise Refusal(f"no value: the instrument answered {text}")
        raise garbled(reply, "a number")
    value = float(text)
    if abs(value) < _SENTINELS_FROM:
        return value
    if _NOT_A_NUMBER[0] < abs(value) < _NOT_A_NUMBER[1]:
        raise Refusal("no value: the instrument answered 9.91E37, not a number")
    raise Overload("overload or open sensor: the instrument answered 9.9E37, infinity")


def parse_register(reply: str) -> int:
    if not _INTEGER.fullmatch(reply):
        raise garbled(reply, "a status")
    return int(reply)
