"""The embedded store, in SQLite.

Readings are keyed by time first, so a commit touches one page rather than one for each channel,
which matters on an SD card. Per-minute statistics make long ranges quick to draw. They ignore
the unit, so `day_unit` lists each day's units. A day that it lacks is searched for them instead.
"""

import sqlite3
import threading
import time
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from temcal.daemon.bench import datadir
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.files import is_damage, set_aside, sqlite_version
from temcal.daemon.core.readings import HIDDEN, TRUSTED, WRONG_CLOCK, Reading, Record
from temcal.daemon.core.sqlite_reading import read_sqlite
from temcal.daemon.core.times import DAY_NS, EARLIEST_NS, LATEST_NS, MINUTE_NS
from temcal.daemon.store.base import (
    PIECE_ROWS,
    Bucket,
    Counts,
    Rejected,
    Series,
    Store,
    StoreError,
    UnitSpan,
    WriteBatch,
    merged_buckets,
    merged_spans,
    whole_buckets,
)

FORMAT_VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE series (
    id INTEGER PRIMARY KEY, bench TEXT NOT NULL, channel TEXT NOT NULL, UNIQUE (bench, channel)
);
CREATE TABLE reading (
    time_ns INTEGER NOT NULL, series INTEGER NOT NULL, value REAL NOT NULL, unit TEXT NOT NULL,
    quality TEXT NOT NULL, simulated INTEGER NOT NULL, frequency_hz REAL, raw REAL,
    setup TEXT, model TEXT, PRIMARY KEY (time_ns, series)
) WITHOUT ROWID;
CREATE TABLE minute (
    time_ns INTEGER NOT NULL, series INTEGER NOT NULL,
    minimum REAL, maximum REAL, total REAL, size INTEGER NOT NULL, PRIMARY KEY (time_ns, series)
) WITHOUT ROWID;
CREATE TABLE record (
    name TEXT NOT NULL, bench TEXT NOT NULL, time_ns INTEGER NOT NULL,
    tags TEXT NOT NULL, fields TEXT NOT NULL, PRIMARY KEY (name, bench, time_ns, tags)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
# Added to version 1, since a release that does not know it can still read and write the file.
_DAY_UNIT = """
CREATE TABLE IF NOT EXISTS day_unit (
    time_ns INTEGER NOT NULL, series INTEGER NOT NULL, unit TEXT NOT NULL,
    PRIMARY KEY (time_ns, series, unit)
) WITHOUT ROWID;
"""
_SERIES = "series = (SELECT id FROM series WHERE bench = ? AND channel = ?)"
_IN_RANGE = "time_ns >= ? AND time_ns < ?"
_SHOWN = f"quality NOT IN {tuple(sorted(HIDDEN))}"
_UNITS_IN_RANGE = f"SELECT DISTINCT series, unit FROM reading WHERE {_IN_RANGE}"
_SUM_UP_MINUTE = f"""
REPLACE INTO minute SELECT ?, series, min(shown), max(shown), sum(shown), count(shown)
FROM (SELECT series, CASE WHEN {_SHOWN} THEN value END AS shown FROM reading WHERE {_IN_RANGE})
GROUP BY series
"""


class Deleted(NamedTuple):
    readings: int
    start_ns: int
    end_ns: int


class SqliteStore(Store):
    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._path = path
        self._mutex = threading.Lock()
        self._writer: sqlite3.Connection | None = None
        self._inode = self._size_bytes = 0
        self._searched_days: dict[int, list[tuple[int, str]]] = {}
        self._searching = threading.Lock()

    @contextmanager
    def _as_store_error(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, datadir.LockedError) as error:
            why = "another process is writing" if isinstance(error, UsageError) else error
            remedy = (
                " Move it away. The journals then refill a new one." if is_damage(error) else ""
            )
            if "readonly" in str(error) or isinstance(error, PermissionError):
                remedy = " Run this as the daemon's user."
            raise StoreError(f"The store {self._path} cannot be used: {why}.{remedy}") from None

    def _version(self, db: sqlite3.Connection) -> int:
        return sqlite_version(db, FORMAT_VERSION, self._path)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """One writer at a time, in any process: two that checkpoint at once can corrupt a WAL."""
        datadir.create(self._path.parent)
        with (
            self._mutex,
            self._as_store_error(),
            datadir.locked(self._path.parent, "store", wait_s=30),
        ):
            db = self._open_writer()
            with db:
                db.execute("BEGIN IMMEDIATE")
                yield db

    def _open_writer(self) -> sqlite3.Connection:
        if self._writer and self._path.exists() and self._path.stat().st_ino == self._inode:
            before_bytes, self._size_bytes = self._size_bytes, self._path.stat().st_size
            if self._size_bytes >= before_bytes or _was_vacuumed(self._writer, before_bytes):
                return self._writer
            # It was cut short or overwritten, so its WAL is wrong.
            set_aside(self._path, "damaged")
        # Writing on into a deleted file would give receipts for readings that nobody can read.
        self._close_writer()
        if not self._path.exists():
            for suffix in ("-wal", "-shm"):
                Path(f"{self._path}{suffix}").unlink(missing_ok=True)
        db = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
        try:
            version = self._version(db)
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                "PRAGMA journal_size_limit = 8000000;" + ("" if version else _SCHEMA) + _DAY_UNIT
            )
        except BaseException:
            db.close()
            raise
        found = self._path.stat()
        self._writer, self._inode, self._size_bytes = db, found.st_ino, found.st_size
        return db

    def _close_writer(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def close(self) -> None:
        with self._mutex:
            self._close_writer()

    def _write(self, write_batches: Sequence[WriteBatch]) -> list[Rejected]:
        minutes: set[int] = set()
        with self._transaction() as db:
            for bench, readings, records in write_batches:
                ids = dict(db.execute("SELECT channel, id FROM series WHERE bench = ?", (bench,)))
                for channel in {reading.channel for reading in readings} - ids.keys():
                    added = db.execute("INSERT INTO series VALUES (NULL, ?, ?)", (bench, channel))
                    ids[channel] = added.lastrowid
                units = {(r.time_ns // DAY_NS, r.channel, r.unit) for r in readings}
                _list_units(db, {(day * DAY_NS, ids[name], unit) for day, name, unit in units})
                rows = map(msgspec.structs.astuple, readings)
                db.executemany(
                    "REPLACE INTO reading VALUES (?,?,?,?,?,?,?,?,?,?)",
                    ((row[1], ids[row[0]], *row[2:]) for row in rows),
                )
                db.executemany(
                    "REPLACE INTO record VALUES (?,?,?,?,?)",
                    ((r.table, bench, r.time_ns, _json(r.tags), _json(r.fields)) for r in records),
                )
                minutes.update(reading.time_ns // MINUTE_NS * MINUTE_NS for reading in readings)
            _sum_up_minutes(db, minutes)
        return []

    def delete_before(self, time_ns: int) -> Deleted | None:
        """Delete up to a day of old readings, if there are any.

        Events and set-ups stay, and so do readings of a wrong clock, whose age is not known.
        """
        dated = f"quality != '{WRONG_CLOCK}'"
        with self._transaction() as db:
            query = f"SELECT time_ns FROM reading WHERE {dated} ORDER BY time_ns LIMIT 1"
            (oldest_ns,) = db.execute(query).fetchone() or (time_ns,)
            start_ns, end_ns = (each // MINUTE_NS * MINUTE_NS for each in (oldest_ns, time_ns))
            if start_ns >= end_ns:
                return None
            span = (start_ns, min(end_ns, start_ns + DAY_NS))
            count = db.execute(f"DELETE FROM reading WHERE {dated} AND {_IN_RANGE}", span).rowcount
            db.execute(f"DELETE FROM minute WHERE {_IN_RANGE}", span)
            left = db.execute(f"SELECT time_ns FROM reading WHERE {_IN_RANGE}", span)
            _sum_up_minutes(db, {at_ns // MINUTE_NS * MINUTE_NS for (at_ns,) in left})
            db.execute("DELETE FROM record WHERE name = 'health' AND time_ns < ?", span[1:])
        return Deleted(count, *span)

    def newest_minute_ns(self) -> int | None:
        """Of any bench."""
        return next((row[0] for row in self._rows("SELECT max(time_ns) FROM minute")), None)

    def _rows(self, query: str, *parameters: object) -> list[Any]:
        if not self._path.exists():
            return []
        with self._as_store_error(), read_sqlite(self._path) as db:
            return db.execute(query, parameters).fetchall() if self._version(db) else []

    def check(self) -> str:
        self._rows("SELECT 1 FROM series LIMIT 1")
        return f"SQLite at {self._path}" + ("" if self._path.exists() else " (not yet created)")

    def channels(self, bench: str) -> list[str]:
        query = "SELECT channel FROM series WHERE bench = ? ORDER BY channel"
        return [channel for (channel,) in self._rows(query, bench)]

    def tables(self, bench: str) -> list[str]:
        query = "SELECT DISTINCT name FROM record WHERE bench = ? ORDER BY name"
        return [name for (name,) in self._rows(query, bench)]

    def counts(self, bench: str, start_ns: int, end_ns: int) -> Counts:
        counts = Counts(Counter(), Counter())
        channels = dict(self._rows("SELECT id, channel FROM series WHERE bench = ?", bench))
        # One pass with no GROUP BY, which would sort every reading in a temporary file.
        if each := ", ".join(f"count(*) FILTER (WHERE series = {id_})" for id_ in channels):
            for row in self._rows(
                f"SELECT {each} FROM reading WHERE {_IN_RANGE}", start_ns, end_ns
            ):
                counts.readings.update(dict(zip(channels.values(), row, strict=True)))
        query = f"SELECT name, count(*) FROM record WHERE bench = ? AND {_IN_RANGE} GROUP BY name"
        counts.records.update(dict(self._rows(query, bench, start_ns, end_ns)))
        return counts

    def span(self, bench: str, channel: str | None = None) -> tuple[int, int] | None:
        series = "SELECT id FROM series WHERE bench = ? AND channel = coalesce(?, channel)"
        if not (ids := [str(row[0]) for row in self._rows(series, bench, channel)]):
            return None
        mine = f"series IN ({','.join(ids)})"
        edges = []
        for order, edge in (("ASC", "min"), ("DESC", "max")):
            query = f"SELECT time_ns FROM minute WHERE {mine} ORDER BY time_ns {order} LIMIT 1"
            for (minute_ns,) in self._rows(query):
                query = f"SELECT {edge}(time_ns) FROM reading WHERE {mine} AND {_IN_RANGE}"
                edges.append(self._rows(query, minute_ns, minute_ns + MINUTE_NS)[0][0])
        return (edges[0], edges[1]) if len(edges) == 2 and None not in edges else None

    def _pieces(
        self, columns: str, condition: str, bench: str, channel: str, start_ns: int, end_ns: int
    ) -> Iterator[list[Any]]:
        query = (
            f"SELECT time_ns, {columns} FROM reading WHERE {_SERIES} AND {_IN_RANGE} "
            f"AND {condition} ORDER BY time_ns LIMIT {PIECE_ROWS}"
        )
        while rows := self._rows(query, bench, channel, start_ns, end_ns):
            yield rows
            if len(rows) < PIECE_ROWS:
                return
            start_ns = rows[-1][0] + 1

    def readings(
        self, bench: str, channel: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
    ) -> Iterator[list[Reading]]:
        columns = "value, unit, quality, simulated, frequency_hz, raw, setup, model"
        for rows in self._pieces(columns, "1", bench, channel, start_ns, end_ns):
            yield [Reading(channel, r[0], r[1], r[2], r[3], bool(r[4]), *r[5:]) for r in rows]

    def series(self, bench: str, channel: str, start_ns: int, end_ns: int) -> Series:
        found = Series(array("q"), array("d"))
        trusted = f"quality IN {tuple(sorted(TRUSTED))}"
        for rows in self._pieces("value", trusted, bench, channel, start_ns, end_ns):
            found.time_ns.extend([row[0] for row in rows])
            found.value.extend([row[1] for row in rows])
        return found

    def _daily_units(
        self, bench: str, channel: str, start_ns: int, end_ns: int
    ) -> Iterator[tuple[int, set[str]]]:
        """Each day of the range that has readings, with the units that the channel may have."""
        ids = self._rows("SELECT id FROM series WHERE bench = ? AND channel = ?", bench, channel)
        start_ns = start_ns // DAY_NS * DAY_NS
        listed: dict[int, list[tuple[int, str]]] = {}
        if self._rows("SELECT 1 FROM sqlite_master WHERE name = 'day_unit'"):
            rows = self._rows(f"SELECT * FROM day_unit WHERE {_IN_RANGE}", start_ns, end_ns)
            for day_ns, series, unit in rows:
                listed.setdefault(day_ns, []).append((series, unit))
        while ids and start_ns < end_ns:
            if start_ns not in listed:
                query = f"SELECT time_ns FROM minute WHERE {_IN_RANGE} ORDER BY time_ns LIMIT 1"
                if not (following := self._rows(query, start_ns, end_ns)):
                    return
                start_ns = following[0][0] // DAY_NS * DAY_NS
            units = listed.get(start_ns) or self._search_units(start_ns)
            yield start_ns, {unit for series, unit in units if series == ids[0][0]}
            start_ns += DAY_NS

    def _search_units(self, day_ns: int) -> list[tuple[int, str]]:
        with self._searching:  # one search serves every channel's thread
            if (units := self._searched_days.get(day_ns)) is None:
                units = self._rows(_UNITS_IN_RANGE, day_ns, day_ns + DAY_NS)
                if day_ns + DAY_NS < time.time_ns():
                    self._searched_days[day_ns] = units
            return units

    def other_units(
        self, bench: str, channel: str, unit: str, start_ns: int, end_ns: int
    ) -> list[UnitSpan]:
        query = f"SELECT time_ns FROM reading WHERE {_SERIES} AND unit = ? AND {_IN_RANGE}"
        spans = []
        for day_ns, units in self._daily_units(bench, channel, start_ns, end_ns):
            during = max(start_ns, day_ns), min(end_ns, day_ns + DAY_NS)
            for other in units - {unit}:
                asked = (bench, channel, other, *during)
                for (first_ns,) in self._rows(f"{query} ORDER BY time_ns LIMIT 1", *asked):
                    for (last_ns,) in self._rows(f"{query} ORDER BY time_ns DESC LIMIT 1", *asked):
                        spans.append(UnitSpan(other, first_ns, last_ns))
        return merged_spans(spans)

    def buckets(
        self,
        bench: str,
        channel: str,
        start_ns: int,
        end_ns: int,
        width_ns: int,
        unit: str | None = None,
    ) -> list[Bucket]:
        start_ns, end_ns = whole_buckets(start_ns, end_ns, width_ns)

        def part(from_ns: int, to_ns: int, *, mixed: bool) -> Iterator[Bucket]:
            if width_ns % MINUTE_NS == 0 and not mixed:
                source = (
                    "min(minimum), max(maximum), sum(total) / sum(size), sum(size) "
                    "FROM minute WHERE size > 0"
                )
            else:
                source = f"min(value), max(value), avg(value), count(*) FROM reading WHERE {_SHOWN}"
            query = (
                f"SELECT (time_ns - ?) / ? AS bucket, {source} AND {_SERIES} AND {_IN_RANGE} "
                f"{'AND unit = ?' * mixed} GROUP BY bucket ORDER BY bucket"
            )
            during = max(start_ns, from_ns), min(end_ns, to_ns)
            rows = self._rows(query, start_ns, width_ns, bench, channel, *during, *[unit] * mixed)
            return (Bucket(start_ns + row[0] * width_ns, *row[1:]) for row in rows)

        if unit is None:
            return list(part(start_ns, end_ns, mixed=False))
        parts: list[Bucket] = []
        days = self._daily_units(bench, channel, start_ns, end_ns)
        for units, alike in groupby(days, key=lambda day: day[1]):
            if unit in units:
                days_ns = [day_ns for day_ns, _ in alike]
                parts += part(days_ns[0], days_ns[-1] + DAY_NS, mixed=len(units) > 1)
        return merged_buckets(parts)

    def records(
        self,
        bench: str,
        table: str,
        start_ns: int = EARLIEST_NS,
        end_ns: int = LATEST_NS,
        tags: Mapping[str, str] | None = None,
    ) -> list[Record]:
        query = (
            f"SELECT time_ns, tags, fields FROM record WHERE name = ? AND bench = ? AND {_IN_RANGE}"
            + " AND instr(tags, ?)" * len(tags or {})
            + " ORDER BY time_ns"
        )
        wanted = [_json({key: value})[1:-1] for key, value in (tags or {}).items()]
        return [
            Record(table, time_ns, msgspec.json.decode(row_tags), msgspec.json.decode(fields))
            for time_ns, row_tags, fields in self._rows(
                query, table, bench, start_ns, end_ns, *wanted
            )
        ]


def _was_vacuumed(db: sqlite3.Connection, before_bytes: int) -> bool:
    """Whether the database itself has shrunk, and not just its file."""
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    with suppress(sqlite3.DatabaseError):
        return bool(0 < db.execute(query).fetchone()[0] < before_bytes)
    return False


def _sum_up_minutes(db: sqlite3.Connection, minutes_ns: set[int]) -> None:
    db.executemany(_SUM_UP_MINUTE, ((m, m, m + MINUTE_NS) for m in minutes_ns))


def _list_units(db: sqlite3.Connection, rows: set[tuple[int, int, str]]) -> None:
    for day_ns in {row[0] for row in rows}:
        if not db.execute("SELECT 1 FROM day_unit WHERE time_ns = ?", (day_ns,)).fetchone():
            stored = db.execute(_UNITS_IN_RANGE, (day_ns, day_ns + DAY_NS))
            rows = rows | {(day_ns, series, unit) for series, unit in stored}
    db.executemany("INSERT OR IGNORE INTO day_unit VALUES (?,?,?)", rows)


def _json(content: Mapping[str, object]) -> str:
    return msgspec.json.encode(content, order="sorted").decode()
