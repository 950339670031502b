"""The times at which a channel was measured, from a journal that another process may be writing."""

import sqlite3
from array import array
from bisect import bisect_left
from pathlib import Path
from typing import NamedTuple

import msgspec

from temcal.daemon.core.readings import Reading
from temcal.daemon.core.sqlite_reading import read_sqlite
from temcal.daemon.core.times import DAY_NS

_decode = msgspec.json.Decoder(list[Reading]).decode
_ENDS = (
    "SELECT earliest_ns FROM entry WHERE first IN "
    "((SELECT min(first) FROM entry), (SELECT max(first) FROM entry)) ORDER BY first"
)


class ReadingTimes(NamedTuple):
    times_ns: "array[int]"
    complete_ns: range
    """The period from the journal's oldest entry to its newest."""

    def has(self, time_ns: int) -> bool:
        position = bisect_left(self.times_ns, time_ns)
        return position < len(self.times_ns) and self.times_ns[position] == time_ns


def reading_times(journal: Path, channel: str, start_ns: int, end_ns: int) -> ReadingTimes | None:
    """None if the journal is missing, empty or damaged."""
    try:
        with read_sqlite(journal) as db:
            ends_ns = [time_ns for (time_ns,) in db.execute(_ENDS)]
            rows = db.execute(
                "SELECT readings FROM entry WHERE earliest_ns BETWEEN ? AND ?",
                (start_ns - DAY_NS, end_ns),  # an entry's readings are later than its time
            )
            times_ns = sorted(
                reading.time_ns
                for (content,) in rows
                for reading in _decode(content)
                if reading.channel == channel and start_ns <= reading.time_ns < end_ns
            )
    except (sqlite3.Error, OSError, msgspec.DecodeError, UnicodeError, TypeError):
        return None
    return ReadingTimes(array("q", times_ns), range(ends_ns[0], ends_ns[-1])) if ends_ns else None
