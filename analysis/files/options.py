"""What a user can say about a file where the file itself does not tell."""

from dataclasses import dataclass

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS = ("ns", "us", "ms", "s", "min", "h", "d", "serial")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name. None means: find it out."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    time: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    start: str | None = None


AUTOMATIC = ReadOptions()
