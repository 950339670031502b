"""Options that override what is detected in a file."""

from dataclasses import dataclass

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS = ("ns", "us", "ms", "s", "min", "h", "d", "serial")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name. None means: detect it."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    time: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    start: str | None = None
    time_step: str | None = None
    header: str | None = None
    channel_column: str | None = None


AUTOMATIC = ReadOptions()
