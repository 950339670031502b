"""Amounts, times and durations as people read them. For frequencies, see `hertz_text`."""

from typing import Literal

from temcal.daemon.core.times import NS_PER_S, iso

_UNITS = {"degC": "°C", "1": ""}


def one_line(text: str) -> str:
    """Without control characters or runs of white space."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def shown_unit(unit: str) -> str:
    return _UNITS.get(unit, unit)


def amount_text(value: float | None, unit: str) -> str:
    if value is None:
        return "unknown"
    # A counter's reading differs from its limit only in the last digits.
    digits = 12 if unit == "Hz" else 6
    return f"{value:.{digits}g} {shown_unit(unit)}".rstrip()


def time_text(time_ns: int, to: Literal["second", "minute"] = "second") -> str:
    """Such as "2026-03-01 09:30:00 UTC"."""
    return iso(time_ns)[: 19 if to == "second" else 16].replace("T", " ") + " UTC"


def time_s_text(time_s: float, to: Literal["second", "minute"] = "second") -> str:
    """As `time_text`, from seconds since 1970."""
    return time_text(round(time_s * NS_PER_S), to)


def duration_text(seconds: float) -> str:
    """To a tenth of the largest unit that fits twice, such as "90 s" or "2.5 h"."""
    for unit, size_s in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{round(seconds / size_s, 1):g} {unit}"
    return f"{round(seconds, 1):g} s"
