"""A role's journal: what is on disk, what still waits for a receipt, and recovery from damage."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from temcal.analysis.storage import retry_while_in_use
from temcal.daemon.config.services import JournalSettings
from temcal.daemon.core.clock_history import EARLIEST_PLAUSIBLE_NS, ClockHistory, least_leap_ns
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.files import is_damage, is_full, set_aside
from temcal.daemon.core.times import LATEST_NS, iso
from temcal.daemon.journal.file import Entry, JournalFile, State, readable_entries
from temcal.daemon.journal.ranges import Ranges

REOPEN_AFTER_S = 2.0
KNOWN_GENERATIONS = 8
"""More than one, since several `record` roles may serve one store."""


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
        self._disk_lock = threading.Lock()
        self._numbers_lock = threading.Lock()
        self._saved: State | None = None
        self._file: JournalFile | None = None
        self._open_failure: tuple[float, Exception] | None = None
        self._started_s = time.monotonic()
        self._pending = Ranges()
        self._used_bytes = float("inf")
        self.identity = ""
        """Empty until the file has been opened, which a full disk can delay."""
        self.end = 0
        self.last_entry: Entry | None = None
        self.clock = ClockHistory()
        self.generations: tuple[str, ...] = ()
        try:
            self._opened()
        except (sqlite3.Error, OSError) as error:
            if not is_full(error):
                raise UsageError(
                    f"Cannot open the journal {self._path}: {error}. "
                    "Check the folder's permissions and free space."
                ) from None

    @contextmanager
    def _using_disk(self) -> Iterator[None]:
        with self._disk_lock:
            try:
                yield
            except (sqlite3.Error, OSError, UsageError) as error:
                self._salvage_if_damaged(error)
                raise JournalError(str(error)) from None

    def _opened(self) -> JournalFile:
        if self._file is not None:
            return self._file
        if self._open_failure and time.monotonic() < self._open_failure[0]:
            raise self._open_failure[1].with_traceback(None)
        try:
            try:
                return self._open()
            except (sqlite3.Error, UnicodeError) as error:
                if isinstance(error, sqlite3.Error) and not is_damage(error):
                    raise
                self._salvage(error)
                return self._open()
        except (sqlite3.Error, OSError) as error:
            self._open_failure = (time.monotonic() + REOPEN_AFTER_S, error)
            raise

    def _open(self) -> JournalFile:
        file = JournalFile(self._path, synchronous=self._synchronous)
        try:
            state, last = file.load_state(), file.last()
        except BaseException:
            file.close()
            raise
        if not self.identity:
            self.last_entry = last if last and last.readings else None
            with self._numbers_lock:
                self.identity, self.end = state.identity, state.end
                self._pending = Ranges(state.pending)
            self.clock, self.generations = state.clock, state.generations
        self._file, self._saved = file, None
        return file

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _salvage_if_damaged(self, error: Exception) -> None:
        if is_damage(error) and self._file is not None:
            self._close()
            with suppress(sqlite3.Error, OSError):  # the damage will be met again
                self._salvage(error)

    def _salvage(self, error: Exception) -> None:
        """The damaged file stays in place until its copy is whole, so a kill loses nothing."""
        copy = self._fresh_copy_path()
        try:
            with closing(JournalFile(copy)) as file:
                saved = file.append_all(readable_entries(self._path))
        except BaseException:
            self._fresh_copy_path()
            raise
        damaged = set_aside(self._path, "damaged")
        retry_while_in_use(lambda: copy.replace(self._path))
        self._report(
            f"The journal was damaged ({error}). It is kept as {damaged.name}, and {saved} "
            "readings were saved from it. Any others that had not yet been stored are missing."
        )

    def _fresh_copy_path(self) -> Path:
        copy = self._path.with_name(f".{self._path.name}.copy")
        for suffix in ("", "-wal", "-shm"):
            Path(f"{copy}{suffix}").unlink(missing_ok=True)
        return copy

    def append(
        self, readings: bytes, records: bytes, size: int, earliest_ns: int, *, limited: bool = True
    ) -> Entry:
        with self._using_disk():
            self._opened()
            entry = Entry(self.end, size, time.time_ns(), earliest_ns, readings, records)
            try:
                if limited and self._used_bytes >= self.settings.limit_bytes:
                    self._make_room()
                self._opened().append(entry)
            except sqlite3.Error as error:
                self._salvage_if_damaged(error)
                if is_full(error):  # delete entries that the store already has
                    self._prune(range(0))
                self._opened().append(entry)
            # Checked after the write: each system call has to win the GIL back from the polls.
            if self._opened().was_deleted():
                self._restore_file()
            self._used_bytes = self._opened().used_bytes()
            with self._numbers_lock:
                self._pending.add(entry.first, entry.end)
                self.end = entry.end
        return entry

    def _make_room(self) -> None:
        if self._opened().used_bytes() >= self.settings.limit_bytes and not self._prune(range(0)):
            raise JournalError(
                f"it has reached journal.limit ({self.settings.limit_bytes / 1e6:g} MB) "
                "with readings that are not stored yet"
            )

    def _prune(self, kept_ns: range) -> bool:
        # Only below the saved receipts: after a kill, the rest would be reported as missing.
        saved = self._save()
        return self._opened().prune(saved.pending[0][0] if saved.pending else saved.end, kept_ns)

    def read(self, first: int, end: int, most: int) -> list[Entry]:
        """Consecutive entries from `first` on. Missing ones are reported, and not sent."""
        with self._using_disk():
            entries = self._opened().entries(first, end, most)
            found_from = entries[0].first if entries else end
            if self.next_pending(first, found_from):
                self._report_lost(first, found_from)
        for index in range(1, len(entries)):
            if entries[index].first != entries[index - 1].end:
                return entries[:index]
        return entries

    def _report_lost(self, first: int, end: int) -> None:
        before, after = self._opened().last(first), self._opened().entries(end, self.end, 1)
        since = f" after {iso(before.earliest_ns)}" if before and before.readings else ""
        until = f" up to {iso(after[0].earliest_ns)}" if after else ""
        self.mark_stored(first, end)
        self._report(
            f"{end - first} readings{since}{until} cannot be read from the journal. "
            "They are missing unless they had already been stored."
        )

    def mark_stored(self, first: int, end: int) -> None:
        with self._numbers_lock:
            self._pending.remove(first, end)

    def next_pending(self, first: int, end: int) -> tuple[int, int] | None:
        with self._numbers_lock:
            return self._pending.first_between(first, end)

    def count_pending(self, below: int) -> int:
        with self._numbers_lock:
            return self._pending.count_below(below)

    def send_again(self) -> int:
        """Forget every receipt. Returns how many sequence numbers are now pending."""
        with self._using_disk():
            self._forget_receipts()
            self._save()
        return self.count_pending(self.end)

    def _forget_receipts(self) -> None:
        oldest = self._opened().oldest_number()
        with self._numbers_lock:
            self._pending.add(self.end if oldest is None else oldest, self.end)

    def meet_generation(self, generation: str, *, is_refill: bool = False) -> bool:
        """Forget every receipt, and return True, if the store may lack what it has confirmed."""
        with self._using_disk():
            self._opened()
            if generation in self.generations:
                return False
            if is_refill := is_refill or bool(self.generations):
                self._forget_receipts()
            self.generations = (*self.generations, generation)[-KNOWN_GENERATIONS:]
            with suppress(sqlite3.Error):  # a full disk must not stop the refill
                self._save()
        return is_refill

    def date_new_history(self, earlier_ns: int) -> None:
        """Give a new journal a past, so that a first start with a clock ahead counts as a leap."""
        if self.clock.seen_ns is None and EARLIEST_PLAUSIBLE_NS <= earlier_ns <= time.time_ns():
            self.clock = ClockHistory(earlier_ns)

    def accept_clock(self) -> None:
        with self._using_disk():
            self.clock = self.clock.accepting(time.time_ns())
            self._save()

    def _save(self) -> State:
        file = self._opened()
        with self._numbers_lock:
            state = State(
                self.identity, self.end, list(self._pending), self.clock, self.generations
            )
        if state != self._saved:
            file.save_state(state)
            self._saved = state
        return state

    def tidy(self) -> bool:
        """Save receipts, and take one bounded step of pruning. True if there may be more to do."""
        with self._using_disk():
            if self._opened().was_deleted():
                self._restore_file()
            now_ns, keep_s = time.time_ns(), self.settings.keep_s
            # Entries dated in the future predate a clock step. They too are kept for `keep_s`.
            ran_for_keep_s = time.monotonic() - self._started_s > keep_s
            self.clock = clock = self.clock.noting(now_ns, least_leap_ns(keep_s))
            kept_ns = range(
                clock.time_at_age_ns(now_ns, keep_s), now_ns if ran_for_keep_s else LATEST_NS
            )
            return self._prune(kept_ns) | self._opened().shrink()

    def _restore_file(self) -> None:
        """Someone deleted or replaced the file while it was open; the open one is still whole."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        copy = self._fresh_copy_path()
        self._opened().copy_to(copy)
        set_aside(self._path, "replaced")
        self._close()
        retry_while_in_use(lambda: copy.replace(self._path))
        self._report(
            "The journal was deleted or replaced while in use. It was written again whole."
        )

    def close(self) -> None:
        with self._disk_lock:
            if self._file is not None:
                with suppress(sqlite3.Error):  # the receipts are lost, so some are sent twice
                    self._save()
            self._close()
            self._open_failure = (float("inf"), OSError("it is closed"))
