"""Deletes the embedded store's old readings, but none that only a leap of the clock made old."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import msgspec

from temcal.analysis.storage import DamagedFileError, write_atomically
from temcal.daemon.core.clock_history import EARLIEST_PLAUSIBLE_NS, ClockHistory, least_leap_ns
from temcal.daemon.core.files import load_json
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import NS_PER_S, iso
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import SQLITE_FILE
from temcal.daemon.store.base import StoreError
from temcal.daemon.store.sqlite import SqliteStore

FILE = "retention.json"
FORMAT_VERSION = 1
LONGEST_PERIOD_S = 600.0


class _Saved(msgspec.Struct):
    version: int
    clock: ClockHistory


class Retention:
    """Make it before anything is written, since the store may be all that dates the last run."""

    def __init__(self, context: RoleContext, store: SqliteStore, retention_s: float) -> None:
        self._context, self._store, self._retention_s = context, store, retention_s
        self._file = context.config.data_dir / FILE
        self._least_leap_ns = least_leap_ns(retention_s)
        self._saved: ClockHistory | None = None
        with suppress(OSError, DamagedFileError):
            if saved := load_json(self._file, _Saved, FORMAT_VERSION):
                self._saved = saved.clock
        self._clock = self._saved or self._clock_from_store()
        self._note_clock()

    def _clock_from_store(self) -> ClockHistory:
        """The file's own date shows that old readings were imported by the present clock."""
        try:
            if (newest_ns := self._store.newest_minute_ns()) is None:
                return ClockHistory()
            written_ns = (self._context.config.data_dir / SQLITE_FILE).stat().st_mtime_ns
        except (StoreError, OSError):
            return ClockHistory(EARLIEST_PLAUSIBLE_NS)
        now_ns = time.time_ns()
        would_erase_all = now_ns - newest_ns > self._retention_s * NS_PER_S
        return ClockHistory(min(newest_ns if would_erase_all else written_ns, now_ns))

    def _note_clock(self) -> int:
        """Returns the time before which readings may go."""
        before, now_ns = self._clock, time.time_ns()
        # A clock that seems behind may be the right one, so its next step forward is a leap too.
        if before.is_in_doubt(now_ns):
            before = before.accepting(now_ns)
        self._clock = clock = before.noting(now_ns, self._least_leap_ns)
        if clock.leaps and clock.leaps[-1] == (before.seen_ns, now_ns):
            text = (
                f"The clock went from {iso(clock.leaps[-1][0])[:16]} to {iso(now_ns)[:16]} while "
                "nothing was stored. That time does not count for store.retention."
            )
            self._context.log.warning("retention held back", detail=text)
            self._context.outbox.record(event("retention", text))
        if clock != self._saved:
            with suppress(OSError):  # the next start then sees a longer leap, which keeps more
                write_atomically(self._file, msgspec.json.encode(_Saved(FORMAT_VERSION, clock)))
                self._saved = clock
        return clock.time_at_age_ns(now_ns, self._retention_s)

    async def run(self, before_deleting: Callable[[int], None]) -> None:
        period_s = min(LONGEST_PERIOD_S, self._least_leap_ns / NS_PER_S / 4)
        while True:
            deleted = None
            before_deleting(before_ns := await asyncio.to_thread(self._note_clock))
            with suppress(StoreError):  # the next batch meets it too, and reports it
                deleted = await asyncio.to_thread(self._store.delete_before, before_ns)
            if deleted:
                self._context.log.info(
                    "old readings deleted by store.retention",
                    readings=deleted.readings,
                    start=iso(deleted.start_ns),
                    end=iso(deleted.end_ns),
                )
            await asyncio.sleep(0.5 if deleted else period_s)
