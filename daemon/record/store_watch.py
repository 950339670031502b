"""Notices that the store has lost points or takes refused ones, so that the journals refill it.

It looks for a reading that was stored a moment ago. That finds a store that was deleted, dropped,
or replaced by an older copy, whether or not `record` was running.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import msgspec

from temcal.analysis.storage import DamagedFileError, write_atomically
from temcal.daemon.core import tasks
from temcal.daemon.core.files import load_json
from temcal.daemon.core.logs import Throttle
from temcal.daemon.core.readings import Reading, Record, event
from temcal.daemon.core.times import EARLIEST_NS, iso
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store.base import Rejected, Store, StoreError, WriteBatch

FILE = "stored.json"
FORMAT_VERSION = 1
LOOK_EVERY_S = 5.0
SAVE_EVERY_S = 60.0
ALERT_MARGIN_S = 20.0


class Point(msgspec.Struct, frozen=True):
    bench: str
    reading: Reading


class Sample(msgspec.Struct, frozen=True):
    bench: str
    readings: list[Reading] = []
    records: list[Record] = []


class Stored(msgspec.Struct, kw_only=True):
    version: int = FORMAT_VERSION
    bucket: str | None
    """None for the embedded store."""
    generation: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    """A role sends its whole journal again when it meets a new one."""
    is_refill: bool = False
    """False for a store's first generation, which has lost nothing."""
    last: Point | None = None
    newest: Point | None = None
    """What `last` was at the previous look."""
    oldest: Point | None = None
    refused: Sample | None = None


class StoreWatch:
    def __init__(
        self,
        context: RoleContext,
        store: Store,
        known_benches: Collection[str],
        on_change: Callable[[], None],
    ) -> None:
        self.problem: str | None = None
        self._context, self._store, self._on_change = context, store, on_change
        self._file = context.config.data_dir / FILE
        bucket = context.config.influxdb.bucket if context.config.influxdb else None
        saved = None
        with suppress(OSError, DamagedFileError):
            saved = load_json(self._file, Stored, FORMAT_VERSION)
        self._state = saved if saved and saved.bucket == bucket else Stored(bucket=bucket)
        self._saved = msgspec.json.encode(saved)
        self._last_of_earlier_run = self._state.last
        # Without the file, as after an upgrade, only these benches tell of an earlier run.
        self._earlier_benches = [] if saved else list(known_benches)
        self._started_ns = time.time_ns()
        self._lost: list[Point] = []
        self._kept_from_ns = EARLIEST_NS
        self._report_until_s = 0.0
        self._wake = asyncio.Event()
        self._saves = Throttle(SAVE_EVERY_S)
        self._finds_oldest = Throttle(3600.0)
        self._warnings = Throttle(3600.0)
        self._tries = Throttle(30.0, burst=20)
        self._refills = Throttle(3600.0, burst=3)

    @property
    def generation(self) -> str:
        return self._state.generation

    @property
    def is_refill(self) -> bool:
        return self._state.is_refill

    def note_stored(self, bench: str, reading: Reading) -> None:
        self._state.last = Point(bench, reading)
        if self._state.newest is None:
            self._wake.set()

    def note_refused(self, rejected: Sequence[Rejected]) -> None:
        """Keeps one point to try again, and a reading rather than a record."""
        before = self._state.refused
        bench, item, _ = max(rejected, key=lambda r: (isinstance(r.item, Reading), r.item.time_ns))
        if isinstance(item, Reading):
            self._state.refused = Sample(bench, readings=[item])
        elif not (before and before.readings):
            self._state.refused = Sample(bench, records=[item])

    def expect_deletion(self, before_ns: int) -> None:
        """Retention is no loss."""
        self._kept_from_ns = before_ns

    async def run(self) -> None:
        try:
            while True:
                before = self._landmarks()
                try:
                    await self._look_for_loss()
                except StoreError as error:
                    if self._warnings.allows():
                        self._context.log.warning("losses cannot be looked for", problem=str(error))
                with suppress(StoreError):  # the next batch meets it too, and reports it
                    await self._try_refused()
                if self._saves.allows() or self._landmarks() != before:
                    await asyncio.to_thread(self._save, msgspec.json.encode(self._state))
                self._on_change()
                await tasks.wait_for_event(self._wake, LOOK_EVERY_S)
        finally:
            self._save(msgspec.json.encode(self._state))

    def _landmarks(self) -> tuple[object, ...]:
        """A change of these is saved at once."""
        return self._state.generation, self._state.newest is None

    def _save(self, content: bytes) -> None:
        if content != self._saved:
            with suppress(OSError):  # an older point serves nearly as well
                write_atomically(self._file, content)
                self._saved = content

    async def _lacks(self, point: Point) -> bool:
        channel, time_ns = point.reading.channel, point.reading.time_ns
        found = self._store.readings(point.bench, channel, time_ns, time_ns + 1)
        return not await asyncio.to_thread(any, found) and time_ns >= self._kept_from_ns

    async def _is_lost(self, point: Point) -> bool:
        """One that InfluxDB's own retention has deleted is refused when it is written again."""
        if not await self._lacks(point):
            return False
        again = WriteBatch(point.bench, [point.reading])
        rejected = await asyncio.to_thread(self._store.write, again)
        return not any("retention" in each.reason for each in rejected)

    def _has_history(self, bench: str) -> bool:
        span = self._store.span(bench)
        return span is not None and span[0] < self._started_ns

    def _oldest_like(self, point: Point) -> Point | None:
        bench, channel = point.bench, point.reading.channel
        if (span := self._store.span(bench, channel)) is None:
            return None
        pieces = self._store.readings(bench, channel, span[0], span[0] + 1)
        return next((Point(bench, piece[0]) for piece in pieces), None)

    async def _look_for_loss(self) -> None:
        # Taken first: a point that was stored after the loss would hide it.
        state, last = self._state, self._state.last
        benches = self._earlier_benches
        if benches and not await asyncio.to_thread(any, map(self._has_history, benches)):
            self._report_loss(None)
        for point in filter(None, (self._last_of_earlier_run, state.newest)):
            if await self._is_lost(point):
                self._report_loss(point)
                break
        self._earlier_benches, self._last_of_earlier_run = [], None
        if last and state.last:
            state.newest = last
            if not self.problem and (state.oldest is None or self._finds_oldest.allows()):
                state.oldest = await asyncio.to_thread(self._oldest_like, last)
        may_end = self._lost and time.monotonic() > self._report_until_s
        if may_end and not any([await self._lacks(point) for point in self._lost]):
            self.problem, self._lost = None, []

    def _report_loss(self, newest: Point | None) -> None:
        state, context = self._state, self._context
        self._lost += filter(None, (newest, state.oldest))
        state.last = state.newest = state.oldest = None
        held = f"It held them up to {iso(newest.reading.time_ns)[:19]}Z. " if newest else ""
        self.problem = (
            f"The store {self._store.name} has lost readings, as if it was deleted or replaced. "
            f"{held}The journals refill it as far back as they reach. "
            "Restore a backup for older ones, or restart temcal to go on without."
        )
        self._report_until_s = time.monotonic() + context.config.health.for_s + ALERT_MARGIN_S
        context.log.error("the store has lost readings", problem=self.problem)
        self._refill("store-lost", self.problem)

    async def _try_refused(self) -> None:
        if (sample := self._state.refused) is None or not self._tries.allows():
            return
        again = WriteBatch(sample.bench, sample.readings, sample.records)
        if not await asyncio.to_thread(self._store.write, again) and self._refills.allows():
            self._state.refused = None
            self._context.log.info("the store takes refused points now")
            self._refill("set-aside", "The store takes refused points now. The journals refill it.")

    def _refill(self, kind: str, text: str) -> None:
        self._state.generation, self._state.is_refill = secrets.token_hex(8), True
        self._context.outbox.record(event(kind, text))
