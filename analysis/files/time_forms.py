"""The ways in which one or more cells of a row give its time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from temcal.analysis.files.numbers import parse_number

UNIT_NS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}
UNIT_NS |= {"d": 86_400 * 10**9, "serial": 86_400 * 10**9}
EPOCH_RANGE_S = (6e8, 4.2e9)  # 1989 to 2103
SERIAL_OF_1970 = 25_569
_ANY_DATE = re.compile(r"^\s*\d+[-/.]\d+[-/.]\d+[T ]")
MIDNIGHT = re.compile(r"[T ]+(?:0?0:00(?::00)?(?:\.0+)?|12:00(?::00)? AM)\s*$")


@dataclass(frozen=True)
class TimeColumns:
    """`form` says how the cells at `indices` make a time."""

    indices: tuple[int, ...]
    form: str  # "stamp", "date and clock", "calendar", "digits", "minutes" or "number"
    unit: str = ""  # of a number: a key of UNIT_NS
    since_1970: bool = False
    epoch_s: int = 0  # the count's origin in Unix seconds, if it is not 1970
    subsecond: int | None = None  # a column with the fraction of the second
    subsecond_unit: str = "s"
    step_s: float = 0  # between rows; `indices` then has at most a column of row numbers

    def texts(self, columns: Sequence[Sequence[str]]) -> list[str]:
        """Each row's time as it stands in the file."""
        if len(self.indices) == 1:
            return list(map(str.strip, columns[self.indices[0]]))
        parts = (map(str.strip, columns[index]) for index in self.indices)
        return list(map(" ".join, zip(*parts, strict=True)))

    def stamps(self, columns: Sequence[Sequence[str]], texts: list[str]) -> list[str]:
        """Each row's time as one date and time."""
        if self.form == "digits":
            return [f"{text[:8]}T{text[8:]}" for text in texts]
        if self.form == "minutes":
            return [f"0:{text}" for text in texts]
        if self.form == "calendar":
            return [_from_calendar(text.split(" ")) for text in texts]
        if self.form == "date and clock":
            dates, clocks, *more = (columns[index] for index in self.indices)
            plain = {date: _date(date) for date in set(dates)}
            return [
                " ".join([plain[date], _clock(clock), *rest]) if clock.strip() else ""
                for date, clock, *rest in zip(dates, clocks, *more, strict=True)
            ]
        return texts


def _from_calendar(parts: list[str]) -> str:
    year, month, day, hour, minute, second = [*parts, "0", "0", "0"][:6]
    return f"{'20' * (len(year) == 2)}{year}-{month}-{day} {hour}:{minute}:{second}"


def _date(cell: str) -> str:
    cell = MIDNIGHT.sub("", cell).strip()
    if len(cell) == 5 and cell.isdecimal():
        return str(np.datetime64(int(cell) - SERIAL_OF_1970, "D"))
    return cell


def _clock(cell: str) -> str:
    """A spreadsheet gives a time of day a date in 1899, or shows it as a fraction of a day."""
    cell = cell.strip()
    if ":" in cell:
        return _ANY_DATE.sub("", cell) if len(cell) > 15 else cell
    if len(cell) <= 2 and cell.isdecimal():
        return f"{cell}:00"
    if (number := parse_number(cell)) and 0 <= number.value < 1 and number.mark:
        minutes, milliseconds = divmod(round(number.value * 86_400_000), 60_000)
        return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    return cell
