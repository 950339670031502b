"""Takes readings from any thread, and commits them in groups before they are sent."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from temcal.daemon.config.services import JournalSettings
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.readings import GOOD, UNJOURNALLED, Reading, Record, event
from temcal.daemon.core.times import iso
from temcal.daemon.journal.file import Entry
from temcal.daemon.journal.journal import Journal, JournalError

LINGER_S = 0.06
"""How long a reading waits for others to share its commit. With the write, the limit is 250 ms."""
TIDY_PERIOD_S = 10.0
LARGEST_ENTRY = 5000
HELD_RECORDS = 1000
"""Events and set-ups wait in memory while the journal fails: history depends on them."""

Item = TypeVar("Item", Reading, Record)
_encode = msgspec.json.Encoder(enc_hook=float).encode  # accepts numpy scalars
_DECODERS: dict[type, msgspec.json.Decoder[Any]] = {
    Reading: msgspec.json.Decoder(list[Reading]),
    Record: msgspec.json.Decoder(list[Record]),
}


class Commit(NamedTuple):
    entry: Entry
    """Its size is 0 if the journal could not take it."""
    readings: list[Reading]


class _Gap(NamedTuple):
    start_ns: int
    readings: int


def _encoding_problem(items: list[Item]) -> str | None:
    """Finds what `record` cannot decode, such as NaN, which would block all later batches."""
    try:
        if items:
            _DECODERS[type(items[0])].decode(_encode(items))
    except (TypeError, ValueError, OverflowError, msgspec.MsgspecError) as error:
        return str(error)
    return None


class Outbox:
    def __init__(
        self, path: Path, settings: JournalSettings, log: Log, *, synchronous: bool = True
    ) -> None:
        self.problem: str | None = None
        self._log = log
        self._throttle = Throttle()
        self._lock = threading.Lock()
        self._wake = threading.Event()
        self._readings: list[Reading] = []
        self._records: list[Record] = []
        self._after_commit: list[Callable[[], object]] = []
        self._gap: _Gap | None = None
        self._held: list[Record] = []
        self._closing = False
        self._due_s: float | None = None
        self._thread: threading.Thread | None = None
        self.journal = Journal(path, settings, self._report_damage, synchronous=synchronous)

    def _report_damage(self, text: str) -> None:
        self._log.error("journal damaged", problem=text)
        self.record(event("journal", text))

    def add(self, readings: Iterable[Reading]) -> None:
        with self._lock:
            self._readings.extend(readings)
            self._wake_writer()

    def record(self, *records: Record) -> None:
        with self._lock:
            self._records.extend(records)
            self._wake_writer()

    def _wake_writer(self) -> None:
        """The wait counts from here, so that a slow commit does not add to the next one's."""
        if self._due_s is None:
            self._due_s = time.monotonic() + LINGER_S
            self._wake.set()

    async def flush(self) -> None:
        """Return once all that was added before has been committed, or sent as unjournalled."""
        loop, done = asyncio.get_running_loop(), asyncio.Event()
        with self._lock:
            self._after_commit.append(lambda: loop.call_soon_threadsafe(done.set))
            self._wake_writer()
        await done.wait()

    def start(self, on_commit: Callable[[Commit], object]) -> None:
        """`on_commit` is called on the writer's thread."""
        self._thread = threading.Thread(
            target=self._write, args=(on_commit,), name="journal", daemon=True
        )
        self._thread.start()

    @property
    def is_writing(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        if self._thread is not None:
            self._thread.join()
        self.journal.close()

    def _write(self, on_commit: Callable[[Commit], object]) -> None:
        tidy_at_s = time.monotonic() + 1
        while True:
            if self._wake.wait(max(0.0, tidy_at_s - time.monotonic())) and not self._closing:
                time.sleep(max(0.0, (self._due_s or 0.0) - time.monotonic()))
            with self._lock:
                self._wake.clear()
                closing, self._due_s = self._closing, None
                readings, self._readings = self._readings, []
                records, self._records = self._records, []
                callbacks, self._after_commit = self._after_commit, []
            readings, records = self._without_invalid(readings), self._without_invalid(records)
            while readings or records:
                on_commit(self._commit(readings[:LARGEST_ENTRY], records[:LARGEST_ENTRY]))
                readings, records = readings[LARGEST_ENTRY:], records[LARGEST_ENTRY:]
            for callback in callbacks:
                with suppress(RuntimeError):  # its loop has closed
                    callback()
            if closing:
                if self._gap is not None:
                    self._journal_beyond_limit(*self._held, self._gap_event(time.time_ns()))
                return
            if time.monotonic() >= tidy_at_s:
                more = False
                with suppress(JournalError):  # the next commit reports it
                    more = self.journal.tidy()
                if self._gap is not None:  # an idle role has no next commit to end the gap
                    on_commit(self._commit([], []))
                tidy_at_s = time.monotonic() + (0.1 if more else TIDY_PERIOD_S)

    def _without_invalid(self, items: list[Item]) -> list[Item]:
        if (problem := _encoding_problem(items)) is None:
            return items
        good: list[Item] = []
        for item in items:
            if _encoding_problem([item]) is None:
                good.append(item)
            elif self._throttle.allows("invalid"):
                text = f"{item!a:.200} is not valid, and was left out: {problem!a}"
                self._log.error("point left out", problem=text)
                self.record(event("set-aside", text))
        return good

    def _journal_beyond_limit(self, *notices: Record) -> None:
        """So that a gap is known even if the daemon stops before the store is back."""
        with suppress(JournalError):
            earliest_ns = min(notice.time_ns for notice in notices)
            self.journal.append(b"[]", _encode(notices), len(notices), earliest_ns, limited=False)

    def _commit(self, readings: list[Reading], records: list[Record]) -> Commit:
        earliest_ns = min((item.time_ns for item in readings or records), default=time.time_ns())
        kept = [*self._held, *records, self._gap_event(earliest_ns)] if self._gap else records
        try:
            entry = self.journal.append(
                _encode(readings), _encode(kept), len(readings) + len(kept), earliest_ns
            )
        except JournalError as error:
            return self._unjournalled(readings, records, earliest_ns, str(error))
        if self._gap is not None and self._throttle.allows("works"):
            self._log.warning("the journal works again", unjournalled=self._gap.readings)
        self._gap = self.problem = None
        self._held = []
        return Commit(entry, readings)

    def _gap_event(self, end_ns: int | None) -> Record:
        """One event for each gap: it has the gap's start as its time, so an update replaces it."""
        assert self._gap is not None
        until = f"to {iso(end_ns)}" if end_ns else "on"
        return event(
            "gap",
            f"From {iso(self._gap.start_ns)} {until}, {self._gap.readings} readings were not "
            f"journalled, and are missing unless the store took them at once. {self.problem}",
            self._gap.start_ns,
            end_ns=end_ns,
            readings=self._gap.readings,
        )

    def _unjournalled(
        self, readings: list[Reading], records: list[Record], earliest_ns: int, why: str
    ) -> Commit:
        self.problem = f"The journal cannot be written: {why}."
        if self._gap is None and self._throttle.allows("gap"):
            self._journal_beyond_limit(event("journal", self.problem, earliest_ns))
        self._held += [record for record in records if record.table != "health"]
        del self._held[HELD_RECORDS:]
        gap = self._gap or _Gap(earliest_ns, 0)
        self._gap = gap._replace(readings=gap.readings + len(readings))
        if self._throttle.allows():
            self._log.error("readings are not being journalled", problem=self.problem)
        marked = [
            msgspec.structs.replace(r, quality=UNJOURNALLED) if r.quality == GOOD else r
            for r in readings
        ]
        encoded = _encode(marked), _encode([*records, self._gap_event(None)])
        return Commit(Entry(self.journal.end, 0, time.time_ns(), earliest_ns, *encoded), marked)
