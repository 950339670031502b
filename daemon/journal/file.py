"""The journal's SQLite file: one row for each commit, with a checksum.

Not thread-safe. `Journal` holds the lock.
"""

import secrets
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from temcal.daemon.core.clock_history import ClockHistory
from temcal.daemon.core.files import sqlite_version

FORMAT_VERSION = 1
_PAGE_BYTES = 2048
_PRUNE_ROWS = 2000
_READ_BYTES = 500_000

_SCHEMA = f"""
BEGIN;
CREATE TABLE state (content BLOB NOT NULL);
CREATE TABLE entry (
    first INTEGER PRIMARY KEY, size INTEGER NOT NULL,
    written_ns INTEGER NOT NULL, earliest_ns INTEGER NOT NULL,
    readings BLOB NOT NULL, records BLOB NOT NULL, checksum INTEGER NOT NULL
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Entry(NamedTuple):
    first: int
    size: int
    written_ns: int
    earliest_ns: int
    readings: bytes
    records: bytes

    @property
    def end(self) -> int:
        return self.first + self.size

    @property
    def size_bytes(self) -> int:
        return len(self.readings) + len(self.records)

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.records, zlib.crc32(self.readings))


class State(msgspec.Struct):
    """Saved periodically. Entries after `end` count as pending, so a stale copy loses nothing."""

    identity: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    end: int = 0
    pending: list[tuple[int, int]] = []
    clock: ClockHistory = ClockHistory()
    generations: tuple[str, ...] = ()
    """Those of the store that this journal has been sent to, the latest last."""


def journal_path(data_dir: Path, role: str) -> Path:
    return data_dir / ("journal.db" if role == "acquire" else f"journal-{role}.db")


def _intact(row: tuple[int, int, int, int, bytes, bytes, int]) -> Entry | None:
    entry = Entry(*row[:-1])
    whole = all(map(isinstance, entry, (int, int, int, int, bytes, bytes)))
    return entry if whole and entry.checksum == row[-1] else None


class JournalFile:
    def __init__(self, path: Path, *, synchronous: bool = True) -> None:
        self.path = path
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=0.1)
        try:
            self._prepare(synchronous)
        except BaseException:
            self._db.close()
            raise
        self._inode = path.stat().st_ino

    def _prepare(self, synchronous: bool) -> None:
        version = sqlite_version(self._db, FORMAT_VERSION, self.path)
        if version == 0:
            self._db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            self._db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute(f"PRAGMA synchronous = {'FULL' if synchronous else 'NORMAL'}")
        self._db.execute("PRAGMA journal_size_limit = 4000000")
        self._db.execute("PRAGMA cache_size = -512")
        if version == 0:
            self._db.executescript(_SCHEMA)

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._db.close()

    def load_state(self) -> State:
        row = self._db.execute("SELECT content FROM state").fetchone()
        try:
            state = msgspec.json.decode(row[0], type=State)
        except (TypeError, UnicodeError, msgspec.DecodeError):
            state = State()
            state.end = self._db.execute("SELECT coalesce(min(first), 0) FROM entry").fetchone()[0]
        last = self.last()
        if last is not None and state.clock.seen_ns is None:
            state.clock = ClockHistory(last.written_ns)
        if last is not None and last.end > state.end:
            state.pending.append((state.end, last.end))
            state.end = last.end
        return state

    def save_state(self, state: State) -> None:
        self._db.execute(
            "REPLACE INTO state (rowid, content) VALUES (1, ?)", (msgspec.json.encode(state),)
        )

    def append(self, entry: Entry) -> None:
        self._db.execute("REPLACE INTO entry VALUES (?,?,?,?,?,?,?)", (*entry, entry.checksum))

    def append_all(self, entries: Iterable[Entry]) -> int:
        """In one transaction. Returns how many sequence numbers they hold."""
        size = 0
        with self._db:
            self._db.execute("BEGIN")
            for entry in entries:
                self.append(entry)
                size += entry.size
        return size

    def last(self, below: int = 2**62) -> Entry | None:
        query = "SELECT * FROM entry WHERE first < ? ORDER BY first DESC LIMIT 1"
        if (row := self._db.execute(query, (below,)).fetchone()) is None:
            return None
        # A damaged entry keeps its sequence number, so that reading it reports the loss.
        return _intact(row) or Entry(row[0], 1, 0, 0, b"", b"")

    def oldest_number(self) -> int | None:
        first: int | None = self._db.execute("SELECT min(first) FROM entry").fetchone()[0]
        return first

    def entries(self, first: int, end: int, most: int) -> list[Entry]:
        """Intact entries that reach into this range, until they hold `most` sequence numbers."""
        found: list[Entry] = []
        room_bytes = _READ_BYTES
        query = (
            "SELECT * FROM entry WHERE first < ? AND first + size > ? AND first >= "
            "(SELECT coalesce(max(first), 0) FROM entry WHERE first <= ?) ORDER BY first"
        )
        with closing(self._db.execute(query, (end, first, first))) as rows:
            for entry in filter(None, map(_intact, rows)):
                found.append(entry)
                room_bytes -= entry.size_bytes
                if entry.end - found[0].first >= most or room_bytes < 0:
                    break
        return found

    def used_bytes(self) -> int:
        return (self._pragma("page_count") - self._pragma("freelist_count")) * _PAGE_BYTES

    def prune(self, below: int, kept_ns: range) -> bool:
        """Delete some of the oldest entries, stopping at one written in `kept_ns`. True if any."""
        rows = self._db.execute(
            "SELECT first, written_ns FROM entry WHERE first < ? AND first + size <= ? "
            "ORDER BY first LIMIT ?",
            (below, below, _PRUNE_ROWS),
        )
        last_old = None
        with closing(rows):
            for first, written_ns in rows:
                if isinstance(written_ns, int) and written_ns in kept_ns:
                    break
                last_old = first
        if last_old is None:
            return False
        self._db.execute("DELETE FROM entry WHERE first <= ?", (last_old,))
        return True

    def shrink(self) -> bool:
        """Shrink the file by a bounded step, unless only a few pages are free. True if it did."""
        if self._pragma("freelist_count") < 128:
            return False
        self._db.executescript("PRAGMA incremental_vacuum(2000)")
        self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        return True

    def was_deleted(self) -> bool:
        try:
            return self.path.stat().st_ino != self._inode
        except FileNotFoundError:
            return True

    def copy_to(self, path: Path) -> None:
        with closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)


def readable_entries(path: Path) -> Iterator[Entry]:
    """Every entry that can still be read, stepping over damage. It changes nothing."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as db:
        db.execute("PRAGMA writable_schema = ON")  # tolerates a file that was cut short
        sqlite_version(db, FORMAT_VERSION, path)
        start, step = 0, 1
        while step < 2**40:
            try:
                for row in db.execute("SELECT * FROM entry WHERE first >= ?", (start,)):
                    if (entry := _intact(row)) and entry.first >= start:
                        yield entry
                        start, step = entry.first + 1, 1
                return
            except (sqlite3.DatabaseError, UnicodeError):
                start, step = start + step, step + step // 16 + 1
