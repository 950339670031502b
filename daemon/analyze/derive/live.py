"""Derives readings as they arrive. It reads the store only for history that it has missed."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from temcal.daemon.analyze.derive.deriver import NO_MODEL, Derived, Deriver
from temcal.daemon.analyze.derive.drift_source import HeldModel
from temcal.daemon.analyze.derive.holds import Holds
from temcal.daemon.analyze.derive.setups import PreparedSetup, Setups
from temcal.daemon.analyze.model_store import ActivePeriods, ModelKey
from temcal.daemon.analyze.targets import PROBE, targets_of
from temcal.daemon.analyze.temperatures import Temperatures
from temcal.daemon.bench import setup_record
from temcal.daemon.bench.changes import Change, why_held
from temcal.daemon.bus.api.acquire import AcquireDetail
from temcal.daemon.bus.api.status import RoleStatus
from temcal.daemon.bus.messages import Batch
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import Reading, Record
from temcal.daemon.core.times import LATEST_NS, NS_PER_S
from temcal.daemon.store.base import Store

UNDER_WAY_NS = NS_PER_S
"""The time allowed for a reading to arrive over the bus."""
WAIT_FOR_PAST_S = 2.0
RECALL_EVERY_S = 2.0
ASK_AGAIN_S = 1.0
MOST_WAITING = 1000
SILENT_INTERVALS, SILENT_S = 3, 5.0


class LiveDeriver:
    def __init__(
        self,
        config: Config,
        prepared: PreparedSetup,
        publish: Callable[[list[Reading]], None],
        name_is_taken: Callable[[], bool] = lambda: False,
        ask_for_status: Callable[[], None] | None = None,
    ) -> None:
        self.whole_since_ns: int | None = None
        """No batch has been missed since this time."""
        self._informed = (0, 0)
        self.newest_ns = 0
        self.done_to_ns: int | None = None
        self.sample_count = 0
        self._publish, self._is_namesake = publish, name_is_taken
        self._batches: list[Batch] = []
        self._arrived = asyncio.Event()
        self._has_past, self._lacks_past = asyncio.Event(), asyncio.Event()
        self._expected: tuple[str, int] | None = None
        self._newest_at_s = 0.0
        self._setup_records: list[Record] = []
        self._holds, self._ask_for_status = Holds(), ask_for_status
        self._has_status = asyncio.Event()
        self._deriver = Deriver(config, Setups(config, prepared), ActivePeriods({}))
        self.begin(config, prepared, ActivePeriods({}))

    def begin(self, config: Config, prepared: PreparedSetup, active_periods: ActivePeriods) -> None:
        """Start again with other settings."""
        self._config, self._prepared = config, prepared
        before, self._deriver = (
            self._deriver,
            Deriver(config, Setups(config, prepared, self._holds), active_periods),
        )
        self._deriver.learn(before.temperatures)
        self._last_ns: dict[str, int] = {}
        self._heard_s = dict.fromkeys(self._deriver.paired_channels, time.monotonic())
        self._reasons: dict[str, str] = {}
        self.whole_since_ns = None
        self.use(active_periods)

    def use(self, active_periods: ActivePeriods) -> None:
        """Switch to other models, which may need more temperature history than is loaded."""
        self._deriver.use(active_periods)
        self._reasons = {channel: why for channel, why in self._reasons.items() if why != NO_MODEL}
        self._has_past.clear()
        self._lacks_past.set()

    def receive(self, batch: Batch) -> None:
        if batch.readings or batch.records or self._expected != (batch.session, batch.first):
            self._batches.append(batch)
            self._arrived.set()

    def hear(self, status: RoleStatus) -> None:
        if detail := status.detail_as(AcquireDetail):
            if detail.changes:
                self._holds.hear(detail.changes)
            self._has_status.set()

    @property
    def held(self) -> tuple[Change, ...]:
        return self._holds.at(max(time.time_ns(), self.newest_ns))

    @property
    def why_held(self) -> str | None:
        inputs = (name for target in targets_of(self._config) for name in target.inputs())
        return why_held(self.held, inputs)

    def hold(self) -> HeldModel | None:
        model_key = ModelKey(PROBE, self._config.monitor.configuration)
        if (active_period := self._deriver.active_periods.latest.get(model_key)) is None:
            return None
        return HeldModel(active_period.stored, lambda: self._deriver.temperatures, self._holds)

    @property
    def exact_since_ns(self) -> int | None:
        """From this time, live values equal those of `reprocess`."""
        whole_since_ns, informed_at_ns = self._informed
        return informed_at_ns if whole_since_ns == self.whole_since_ns else None

    @property
    def not_derived(self) -> dict[str, str]:
        """Why each channel that gives no number at present gives none."""
        reasons = dict(self._reasons)
        for source, channels in self._deriver.channels_by_source.items():
            interval_s = self._config.interval_s(source)
            if interval_s is None:
                reasons |= dict.fromkeys(channels, f"no instrument gives `{source}`")
            elif (
                time.monotonic() - self._heard_s[source] > SILENT_INTERVALS * interval_s + SILENT_S
            ):
                reasons |= dict.fromkeys(channels, f"`{source}` has no fresh reading")
        return reasons

    async def load_missed_history(
        self, store: Store, stored_through: Callable[[], int | None]
    ) -> None:
        """Load missed history from the store: at once, and again when the store is complete."""
        while True:
            asked = await tasks.wait_for_event(self._lacks_past, RECALL_EVERY_S)
            since_ns, stored_ns = self.whole_since_ns, stored_through()
            is_complete = since_ns is not None and stored_ns is not None and stored_ns >= since_ns
            if asked or (is_complete and self.exact_since_ns is None):
                self._informed = (0, 0)
                with suppress(JobError):  # the repairs meet the same error, and report it
                    await self._read_history(store, is_complete=is_complete)
                    if is_complete and since_ns is not None:
                        self._informed = (since_ns, self.newest_ns)
                if not self._lacks_past.is_set():
                    self._has_past.set()

    async def _read_history(self, store: Store, *, is_complete: bool) -> None:
        """Read the temperature history and the set-ups, as `reprocess` would.

        While the store is not complete, its last set-up may be one that has been replaced.
        """
        deriver, config, prepared = self._deriver, self._config, self._prepared
        now_ns = self.newest_ns or time.time_ns()

        def read() -> tuple[Temperatures, list[Record], Setups | None]:
            past = Temperatures(deriver.temperatures.thermometers)
            if history_ns := deriver.active_periods.history_ns:
                past.read(store, config.name, now_ns - history_ns - 600 * NS_PER_S, now_ns + 1)
            stored = store.records(config.name, setup_record.TABLE)
            return past, stored, Setups(config, prepared).read(store) if is_complete else None

        past, stored, setups = await asyncio.to_thread(read)
        if self._is_namesake():  # those are another room's temperatures
            return
        deriver.learn(past)
        self._holds.add(stored)
        if setups is not None:
            setups.holds = self._holds
            taken = 0
            while taken < len(self._setup_records):
                records, taken = self._setup_records[taken:], len(self._setup_records)
                await asyncio.to_thread(setups.add, records)
            deriver.setups = setups

    async def run(self) -> None:
        while True:
            await tasks.wait_for_event(self._arrived, 1.0 if self._deriver.is_waiting else None)
            if not self._has_past.is_set():
                # A moment's delay is better than values computed without temperature history.
                await tasks.wait_for_event(self._has_past, WAIT_FOR_PAST_S)
                self._has_past.set()
            while self._batches:
                await self._take(self._batches.pop(0))
            since_ns = round((time.monotonic() - self._newest_at_s) * NS_PER_S)
            if self.newest_ns:
                self._publish_derived(
                    self._deriver.derive(self.newest_ns + since_ns - UNDER_WAY_NS)
                )

    async def _take(self, batch: Batch) -> None:
        if self._expected != (batch.session, batch.first):
            self.whole_since_ns = None
            await self._learn_holds()
        self._expected = (batch.session, batch.end)
        if records := [record for record in batch.records if record.table == setup_record.TABLE]:
            self._setup_records += records
            await asyncio.to_thread(self._deriver.setups.add, records)
        now_s = time.monotonic()
        for reading in batch.readings:
            if reading.time_ns < self._last_ns.get(reading.channel, reading.time_ns):
                self._follow_clock_back()
            self._deriver.feed([reading])
            self._last_ns[reading.channel] = reading.time_ns
            self._heard_s[reading.channel] = now_s
            if reading.time_ns > self.newest_ns:
                self.newest_ns, self._newest_at_s = reading.time_ns, now_s
        if batch.readings and self.whole_since_ns is None:
            self.whole_since_ns = self.newest_ns

    async def _learn_holds(self) -> None:
        """A missed batch may have told of a new instrument, and the store may be down."""
        self._has_status.clear()
        while self._ask_for_status:
            self._ask_for_status()
            if await tasks.wait_for_event(self._has_status, ASK_AGAIN_S):
                return
            del self._batches[:-MOST_WAITING]  # the repairs derive these

    def _follow_clock_back(self) -> None:
        """Start again, since the buffered readings now lie in the future and must not be paired."""
        self._publish_derived(self._deriver.derive(LATEST_NS))
        self._deriver = Deriver(self._config, self._deriver.setups, self._deriver.active_periods)
        self._last_ns.clear()
        self.whole_since_ns, self.newest_ns, self.done_to_ns = None, 0, None

    def _publish_derived(self, derived: Derived) -> None:
        last_ns = {reading.channel: reading.time_ns for reading in derived.readings}
        for channel in last_ns:
            self._reasons.pop(channel, None)
        for channel, reasons in derived.refused.items():
            if max(reasons) > last_ns.get(channel, 0):
                self._reasons[channel] = reasons[max(reasons)]
        self.sample_count += derived.sample_count
        self.done_to_ns = min(derived.done_to_ns.values(), default=None)
        if derived.readings:
            self._publish(derived.readings)
