"""Times are integer nanoseconds since 1970, UTC. This module formats and parses them."""

import re
import threading
import time
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from temcal.daemon.core.quantities import duration_s

NS_PER_S = 1_000_000_000
MINUTE_NS = 60 * NS_PER_S
DAY_NS = 86400 * NS_PER_S
# What InfluxDB and SQLite can both hold, with room for arithmetic: 1685 to 2255.
EARLIEST_NS = -9 * 10**18
LATEST_NS = 9 * 10**18

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)")


class DistinctTimes:
    """Rising whole microseconds, from a clock that may tick only every 15.6 ms, as on Windows."""

    def __init__(self) -> None:
        self._last_ns = EARLIEST_NS
        self._lock = threading.Lock()

    def next_ns(self, clock_ns: int) -> int:
        time_ns = clock_ns // 1000 * 1000
        with self._lock:
            # A clock that is further behind was set back, and is followed.
            if 0 <= self._last_ns - time_ns < NS_PER_S // 10:
                time_ns = self._last_ns + 1000
            self._last_ns = time_ns
        return time_ns


_WALL_CLOCK = DistinctTimes()


def distinct_now_ns() -> int:
    """The time for a record, which would replace an earlier one with the same time and tags."""
    return _WALL_CLOCK.next_ns(time.time_ns())


@lru_cache(maxsize=64)
def _whole_seconds(seconds: int) -> str:
    return (_EPOCH + timedelta(seconds=seconds)).strftime("%Y-%m-%dT%H:%M:%S")


def iso(time_ns: int) -> str:
    """ISO 8601 in UTC, to the microsecond, or to the nanosecond where that is not zero."""
    seconds, fraction_ns = divmod(time_ns, NS_PER_S)
    if fraction_ns % 1000:
        return f"{_whole_seconds(seconds)}.{fraction_ns:09d}Z"
    return f"{_whole_seconds(seconds)}.{fraction_ns // 1000:06d}Z"


def parse_time_ns(text: str, now_ns: int | None = None) -> int:
    """ISO 8601 (UTC unless it names an offset), "now", or a duration before now ("2h", "-2h")."""
    now_ns = time.time_ns() if now_ns is None else now_ns
    text = text.strip()
    try:
        if text == "now":
            time_ns = now_ns
        elif text[-1:].islower():
            time_ns = now_ns - round(duration_s(text.removeprefix("-")) * NS_PER_S)
        else:
            moment = datetime.fromisoformat(_FRACTION.sub("", text, count=1))
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
            digits = match[1] if (match := _FRACTION.search(text)) else ""
            time_ns = seconds * NS_PER_S + int(digits[:9].ljust(9, "0"))
    except (ValueError, OverflowError):
        time_ns = LATEST_NS + 1
    if not EARLIEST_NS <= time_ns <= LATEST_NS:
        raise ValueError(
            f'{text!r} is not a time. Write "2026-03-01", "2026-03-01T09:30:00+09:00" '
            '(UTC without an offset), or "2h" for two hours ago.'
        )
    return time_ns
