"""The instruments' threads, which are started and stopped to match `bench.toml`."""

import asyncio
import time
from collections.abc import Iterable
from functools import partial

from msgspec.structs import replace

from temcal.daemon.acquire.clock import Clock
from temcal.daemon.acquire.health import InstrumentHealth
from temcal.daemon.acquire.identities import Identities
from temcal.daemon.acquire.instrument_thread import RF_CHANNELS, InstrumentThread
from temcal.daemon.acquire.stamping import Stamper
from temcal.daemon.bench.head_factors import external_factors
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import HIDDEN, WRONG_CLOCK, Reading
from temcal.daemon.runtime.context import RoleContext
from temcal.drivers.instrument import Instrument

RF_KINDS = frozenset({"generator", "analyzer", "power", "counter"})


class InstrumentPool:
    def __init__(self, context: RoleContext, clock: Clock) -> None:
        self.threads: dict[str, InstrumentThread] = {}
        self.clock = clock
        self.identities = Identities(context, self.threads, clock.now_ns)
        self.latest: dict[str, tuple[Reading, float]] = {}
        """Each channel's last reading, and when it came on the monotonic clock."""
        self._rf_quality: str | None = None
        self._paused = False
        self._context = context
        self._tuned_hz: float | None = None

    @property
    def clock_problem(self) -> str | None:
        return self._context.outbox.journal.clock.why_behind(time.time_ns())

    def of_kind(self, kind: str) -> list[InstrumentThread]:
        return [thread for thread in self.threads.values() if thread.instrument.kind == kind]

    def fault_of(self, channel: str) -> str | None:
        thread = next((t for t in self.threads.values() if channel in t.instrument.inputs), None)
        return thread.health.faults.get(channel) if thread else None

    def mark_rf_readings(self, rf_quality: str | None, *, paused: bool) -> None:
        """Give RF readings this quality, and pause the instruments that procedures drive."""
        if (rf_quality, paused) != (self._rf_quality, self._paused):
            self._rf_quality, self._paused = rf_quality, paused
            for thread in self.threads.values():
                self._mark_instrument(thread)

    def _mark_instrument(self, thread: InstrumentThread) -> None:
        kind, inputs = thread.instrument.kind, thread.instrument.inputs
        if kind != "generator" and RF_CHANNELS.isdisjoint(inputs):
            return
        thread.paused = self._paused and kind in RF_KINDS
        if self._rf_quality is not None:
            thread.rf_quality = self._rf_quality
        else:  # queued, so that a poll which is under way keeps the old quality
            thread.submit(lambda _: setattr(thread, "rf_quality", self._rf_quality))

    def _deliver(self, readings: list[Reading]) -> None:
        for reading in readings:
            self.latest[reading.channel] = (reading, time.monotonic())
        outbox = self._context.outbox
        if outbox.journal.clock.is_behind(readings[0].time_ns):
            readings = [
                r if r.quality in HIDDEN else replace(r, quality=WRONG_CLOCK) for r in readings
            ]
        outbox.add(readings)

    async def follow(self, config: Config) -> None:
        """Start, stop and replace threads. One whose settings are unchanged is not disturbed."""
        changed = [n for n, t in self.threads.items() if config.instruments.get(n) != t.settings]
        await _stop([self.threads.pop(name) for name in changed], wait_s=2.0)
        if (frequency_hz := config.monitor.frequency_hz) != self._tuned_hz:
            self._tuned_hz = frequency_hz
            for thread in self.threads.values():
                thread.submit(partial(Instrument.tune, frequency_hz=frequency_hz))
        external = external_factors(config.reflectometer)
        for thread in self.threads.values():
            thread.submit(partial(Instrument.set_external_factors, channels=external))
        for name in config.instruments:
            if name not in self.threads:
                self.threads[name] = thread = self._new_thread(name, config)
                self._mark_instrument(thread)
                thread.start()

    def _new_thread(self, name: str, config: Config) -> InstrumentThread:
        context, settings = self._context, config.instruments[name]
        check = partial(self.identities.check, name, settings)
        instrument = Instrument(settings.spec(name), check_identity=check)
        instrument.tune(self._tuned_hz)
        instrument.set_external_factors(external_factors(config.reflectometer))
        corrections = {
            channel: given.correction
            for channel, given in settings.channels.items()
            if given.correction is not None
        }
        health = InstrumentHealth(
            name,
            list(config.instrument_units[name]),
            context.outbox.record,
            partial(asyncio.get_running_loop().call_soon_threadsafe, context.status_changed),
            context.log,
        )
        stamper = Stamper(self.clock.now_ns, corrections, config.bench.simulated)
        return InstrumentThread(instrument, settings, stamper, health, self._deliver)

    def is_progressing(self) -> bool:
        """False only if every instrument hangs, since only then may a restart help."""
        threads = self.threads.values()
        return not threads or any(thread.is_alive and not thread.overdue_s for thread in threads)

    async def stop(self) -> None:
        # A counter with no signal is in a long poll, and must then put its timeout back.
        await asyncio.gather(_stop(self.threads.values(), 0.5), _stop(self.of_kind("counter"), 2.0))


async def _stop(threads: Iterable[InstrumentThread], wait_s: float) -> None:
    """Wait briefly, so that a link is closed before it is opened again."""
    for thread in threads:
        thread.stop()
    deadline_s = time.monotonic() + wait_s
    while any(thread.is_alive for thread in threads) and time.monotonic() < deadline_s:
        await asyncio.sleep(0.01)
