"""A role's journal: what is on disk, what still waits for a receipt, and recovery from damage."""

import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path

from temcal.daemon.config.services import JournalSettings
from temcal.daemon.errors import UsageError
from temcal.daemon.journal.file import (
    Entry,
    JournalFile,
    State,
    is_damage,
    readable_entries,
    set_aside,
)
from temcal.daemon.journal.ranges import Ranges
from temcal.daemon.times import LATEST_NS, NS_PER_S


class JournalError(Exception):
    """The journal cannot take or give an entry now."""


class Journal:
    """Thread-safe. Methods that touch the disk block; those about `pending` do not."""

    def __init__(
        self,
        path: Path,
        settings: JournalSettings,
        report: Callable[[str], None],
        *,
        synchronous: bool = True,
    ) -> None:
        self.settings = settings
        self._path = path
        self._report = report
        self._synchronous = synchronous
        self._disk = threading.Lock()
        self._numbers = threading.Lock()
        self._saved: State | None = None
        state = self._open()
        self.identity = state.identity
        self.end = state.end
        self._pending = Ranges(state.pending)

    def _open(self) -> State:
        try:
            try:
                self._file = JournalFile(self._path, synchronous=self._synchronous)
                try:
                    state = self._file.load_state()
                    self.last_entry = self._file.last()
                except sqlite3.Error:
                    self._file.close()
                    raise
            except (sqlite3.DatabaseError, UnicodeError) as error:
                if isinstance(error, sqlite3.Error) and not is_damage(error):
                    raise
                self._salvage(error)
                state, self.last_entry = self._file.load_state(), self._file.last()
        except (sqlite3.Error, OSError) as error:
            raise UsageError(
                f"Cannot open the journal {self._path}: {error}. "
                "Check the folder's permissions and free space."
            ) from None
        return state

    def _salvage(self, error: Exception) -> None:
        damaged = set_aside(self._path, "damaged")
        self._file = JournalFile(self._path, synchronous=False)
        saved = 0
        for entry in readable_entries(damaged):
            self._file.append(entry)
            saved += entry.size
        self._file.close()
        self._file = JournalFile(self._path, synchronous=self._synchronous)
        self._saved = None
        self._report(
            f"The journal was damaged ({error}). It is kept as {damaged.name}, and {saved} "
            "readings were saved from it. Any others that had not yet been stored are missing."
        )

    def _fail(self, error: Exception) -> JournalError:
        if is_damage(error):
            self._file.close()
            try:
                self._salvage(error)
            except (sqlite3.Error, OSError) as second:
                return JournalError(f"{error}, and then {second}")
        return JournalError(str(error))

    def append(self, readings: bytes, records: bytes, size: int, earliest_ns: int) -> Entry:
        with self._disk:
            entry = Entry(self.end, size, time.time_ns(), earliest_ns, readings, records)
            try:
                self._make_room()
                try:
                    self._file.append(entry)
                except sqlite3.Error as error:
                    # On a full disk, stored entries give way to new ones.
                    if is_damage(error):
                        self._fail(error)
                    else:
                        self._prune(LATEST_NS)
                    self._file.append(entry)
            except (sqlite3.Error, OSError) as error:
                raise self._fail(error) from None
            with self._numbers:
                self._pending.add(entry.first, entry.end)
                self.end = entry.end
        return entry

    def _make_room(self) -> None:
        if self._file.used_bytes() >= self.settings.limit_bytes and not self._prune(LATEST_NS):
            raise JournalError(
                f"it has reached journal.limit ({self.settings.limit_bytes / 1e6:g} MB) "
                "with readings that are not stored yet"
            )

    def _prune(self, written_before_ns: int) -> bool:
        oldest = self.next_pending(0, self.end)
        return self._file.prune(oldest[0] if oldest else self.end, written_before_ns)

    def read(self, first: int, end: int, most: int) -> list[Entry]:
        """Consecutive entries from `first` on. Numbers that have none are reported and given up."""
        with self._disk:
            try:
                entries = self._file.entries(first, end, most)
            except sqlite3.Error as error:
                raise self._fail(error) from None
        found_from = entries[0].first if entries else end
        if self.next_pending(first, found_from):
            self.mark_stored(first, found_from)
            self._report(
                f"{found_from - first} readings (numbers {first} to {found_from - 1}) cannot be "
                "read from the journal. They are missing unless they had already been stored."
            )
        for index in range(1, len(entries)):
            if entries[index].first != entries[index - 1].end:
                return entries[:index]
        return entries

    def mark_stored(self, first: int, end: int) -> None:
        with self._numbers:
            self._pending.remove(first, end)

    def next_pending(self, first: int, end: int) -> tuple[int, int] | None:
        with self._numbers:
            return self._pending.first_between(first, end)

    def count_pending(self, below: int) -> int:
        with self._numbers:
            return self._pending.count_below(below)

    def send_again(self) -> int:
        """Forget every receipt. Returns how many numbers now wait."""
        with self._disk:
            oldest = self._file.oldest_number()
            with self._numbers:
                self._pending.add(self.end if oldest is None else oldest, self.end)
            self._save()
        return self.count_pending(self.end)

    def _save(self) -> None:
        with self._numbers:
            state = State(self.identity, self.end, list(self._pending))
        if state != self._saved:
            self._file.save_state(state)
            self._saved = state

    def tidy(self) -> bool:
        """Save receipts, and take one bounded step of pruning. True if there may be more to do."""
        with self._disk:
            try:
                if self._file.was_deleted():
                    self._write_again()
                self._save()
                keep_ns = round(self.settings.keep_s * NS_PER_S)
                return self._prune(time.time_ns() - keep_ns) | self._file.give_back_space()
            except (sqlite3.Error, OSError) as error:
                raise self._fail(error) from None

    def _write_again(self) -> None:
        """Someone deleted or replaced the file while it was open; the open one is still whole."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        copy = self._path.with_suffix(".copy")
        copy.unlink(missing_ok=True)
        self._file.copy_to(copy)
        set_aside(self._path, "replaced")
        self._file.close()
        copy.replace(self._path)
        self._file = JournalFile(self._path, synchronous=self._synchronous)
        self._report(
            "The journal was deleted or replaced while in use. It was written again whole."
        )

    def close(self) -> None:
        with self._disk:
            try:
                self._save()
            except sqlite3.Error:
                pass  # the receipts are lost, so some readings are sent twice
            finally:
                self._file.close()
