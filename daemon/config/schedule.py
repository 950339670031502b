"""`[schedule]`: when procedures start automatically."""

import datetime
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from temcal.daemon.config.schema import list_of, setting, text
from temcal.daemon.core.quantities import duration_s

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME = re.compile(r"(?:([A-Za-z]{3,9}) +)?([01]?\d|2[0-3]):([0-5]\d)", re.ASCII)
_SHORTEST_INTERVAL_S = 1.0
_LONGEST_INTERVAL_S = 3660 * 86400.0


@dataclass(frozen=True)
class TimeOfDay:
    time: datetime.time
    weekday: int | None = None
    """Monday is 0. None is every day."""


When = float | tuple[TimeOfDay, ...]
"""An interval in seconds, or times of day."""


def _time_of_day(given: object) -> TimeOfDay:
    if isinstance(given, datetime.time):
        return TimeOfDay(given)
    if match := _TIME.fullmatch(str(given).strip()):
        time = datetime.time(int(match[2]), int(match[3]))
        if match[1] is None:
            return TimeOfDay(time)
        for weekday, name in enumerate(_WEEKDAYS):
            if name.startswith(match[1].lower()):
                return TimeOfDay(time, weekday)
    raise ValueError(f'{given!r} is not a time of day. Write "02:30", or "Sun 02:30".')


def _when(given: object) -> When:
    if isinstance(given, str) and ":" not in given and not given[:1].isalpha():
        if not _SHORTEST_INTERVAL_S <= (interval_s := duration_s(given)) <= _LONGEST_INTERVAL_S:
            raise ValueError(f'{given!r} is no usable interval. Write something like "4h".')
        return interval_s
    if not (times := list_of(_time_of_day)(given)):
        raise ValueError('names no time. Write ["02:30"], or remove the line.')
    return times


def _zone(given: object) -> ZoneInfo:
    name = text(given)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone. Write it as in "Asia/Tokyo".') from None


@dataclass(frozen=True)
class Schedule:
    calibrate: When | None = setting("calibrate", _when, None)
    zero: When | None = setting("zero", _when, None)
    align: When | None = setting("align", _when, None)
    zone: ZoneInfo | None = setting("timezone", _zone, None)
    """None is the PC's time zone."""
