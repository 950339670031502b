"""Switches the monitoring tone on and watches it, but only if `monitor.field` is set."""

import asyncio
import math
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.acquire.pool import InstrumentPool
from temcal.daemon.acquire.rf import levelling
from temcal.daemon.acquire.rf.instruments import RfInstruments, together, use
from temcal.daemon.acquire.rf.interlock import TONE, RfInterlock
from temcal.daemon.acquire.rf.levelling import LimitError
from temcal.daemon.acquire.rf.source import Source
from temcal.daemon.bench.drive import Drive, drive_for_tone
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.api.acquire import Stop
from temcal.daemon.config.bench import Config
from temcal.daemon.config.calibration import RfLimits
from temcal.daemon.core import tasks
from temcal.daemon.core.child import AWAITED_NICE, run_in_child
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import Reading
from temcal.drivers.driver import Driver
from temcal.drivers.faults import InstrumentFault, OutOfRange
from temcal.drivers.kinds import Generator
from temcal.drivers.units import hertz_text

CHECK_EVERY_S = 1.0
LONGEST_RETRY_S = 8.0
LONGEST_UNGUARDED_S = 10.0


@dataclass(frozen=True)
class ToneSettings:
    """All that a tone depends on."""

    setup: Setup
    limits: RfLimits


@dataclass(frozen=True)
class _Output:
    on: bool
    frequency_hz: float
    level_dbm: float
    session: int

    def is_set_like(self, other: "_Output") -> bool:
        same_level = math.isclose(self.level_dbm, other.level_dbm, abs_tol=0.005)
        return same_level and math.isclose(self.frequency_hz, other.frequency_hz, rel_tol=1e-9)


def tone_settings(config: Config) -> ToneSettings | None:
    if config.monitor.field_v_per_m is None:
        return None
    limits = {name: getattr(config.calibration, name) for name in vars(RfLimits())}
    return ToneSettings(
        Setup(config.cell, config.reflectometer.recorded, config.monitor), RfLimits(**limits)
    )


async def _plan(setup: Setup) -> Drive:
    try:
        return await run_in_child(partial(drive_for_tone, setup), nice=AWAITED_NICE, timeout_s=120)
    except UsageError as error:  # trying again would not help
        raise LimitError(str(error)) from None
    except JobError as error:
        raise JobError(f"its power could not be computed: {error}") from None


async def _read_output(generator: InstrumentThread) -> _Output:
    def read(driver: Generator) -> _Output:
        on, session = driver.output_is_on(), generator.instrument.sessions
        return _Output(on, driver.read_frequency_hz(), driver.read_level_dbm(), session)

    return await use(generator, Generator, read)


class Tone:
    def __init__(self, interlock: RfInterlock, pool: InstrumentPool) -> None:
        self.settings: ToneSettings | None = None
        self.failure: str | None = None
        self._interlock = interlock
        self._pool = pool
        self._planned: tuple[Setup, Drive] | None = None
        self._output: _Output | None = None
        self._checked: dict[str, Reading | None] = {}
        self._down_since_s: dict[str, float] = {}
        self._disagree_since_s = math.inf
        self._retry_s = CHECK_EVERY_S

    @property
    def is_on(self) -> bool:
        return self._output is not None and not (
            self._interlock.left_off or self._interlock.activity
        )

    async def run(self) -> None:
        """Must be cancelled before a reload, which may replace the instruments."""
        interlock = self._interlock
        while True:
            generators = self._pool.of_kind("generator")
            if generators and interlock.activity is None:
                await self._maintain(generators[0])
            if interlock.awaits_tone:
                interlock.awaits_tone = False
                interlock.refresh()
            watching = generators and (
                self.settings or interlock.left_off or interlock.rf.on is not None
            )
            wait_s = self._retry_s if self.failure else CHECK_EVERY_S
            await tasks.wait_for_event(interlock.changed, wait_s if watching else None)

    async def _maintain(self, generator: InstrumentThread) -> None:
        interlock = self._interlock
        if not await interlock.rf.wait(interlock.rf.patience_s) or interlock.activity:
            return
        try:
            if self.settings is None or interlock.held_off:
                self.failure = None
                await self._detect_manual_switch(generator)
            elif not (self.is_on and await self._is_unchanged(generator, self.settings)):
                await self._switch_on(self.settings)
        except (LimitError, OutOfRange) as error:
            self.failure = None
            interlock.hold_off(Stop(f"the monitoring tone failed: {error}", fault=True))
        except (InstrumentFault, JobError) as error:
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S) if self.failure else 1.0
            self.failure = str(error)
            interlock.refresh()

    async def _detect_manual_switch(self, generator: InstrumentThread) -> None:
        """Follow RF being switched by hand. Once it is on again, readings are no longer marked."""
        interlock = self._interlock
        if interlock.left_off or interlock.rf.on is not None:
            with suppress(InstrumentFault):
                on = await use(generator, Generator, lambda driver: driver.output_is_on())
                if on != interlock.rf.on and not (interlock.activity or interlock.rf.is_pending):
                    interlock.rf.on, interlock.left_off = on, interlock.left_off and not on
                    interlock.refresh()

    async def _is_unchanged(self, generator: InstrumentThread, settings: ToneSettings) -> bool:
        expected = self._output
        assert expected is not None
        self._check_polled_powers(settings)
        self._compare_polled_powers(settings)
        self._check_meters()
        try:
            found = await _read_output(generator)
        except InstrumentFault:
            self._interlock.rf.on = None
            return True  # nothing can be done, and the instrument's own state says so
        if not self.is_on:
            return True  # a procedure has begun meanwhile
        self._interlock.rf.on = found.on
        if found.is_set_like(expected) and found.on:
            self._output = found
        elif found.is_set_like(expected) and found.session == expected.session:
            self._interlock.hold_off(Stop("it was switched off at the generator"))
        else:
            self._switch_off()
        return self._output is not None

    def _switch_off(self) -> None:
        """RF goes off at once, since restoring the tone may fail before it switches RF off."""
        self._output = None
        self._interlock.switch_off()

    def _check_meters(self) -> None:
        """Switch the tone off while a meter stays down, since RF limits cannot be checked."""
        instruments, now_s = RfInstruments.of(self._pool), time.monotonic()
        self._down_since_s = {
            meter.health.name: self._down_since_s.get(meter.health.name, now_s)
            for meter in filter(None, (instruments.forward, instruments.reflected))
            if meter.status().state == "down"
        }
        for name, since_s in self._down_since_s.items():
            if now_s - since_s >= LONGEST_UNGUARDED_S:
                why = f"{name} is down, so the RF limits cannot be checked"
                self._switch_off()
                self._interlock.note(f"The monitoring tone is switched off: {why}.", state="off")
                raise JobError(why)

    def _check_polled_powers(self, settings: ToneSettings) -> None:
        assert self._planned is not None
        for channel, check in levelling.CHECKS.items():
            reading = self._pool.latest.get(channel, (None, 0.0))[0]
            if reading is not None and reading is not self._checked.get(channel):
                self._checked[channel] = reading
                if reading.unit == "dBm":
                    check(reading.value, self._planned[1], settings.limits)
            if (fault := self._pool.fault_of(channel)) and fault.startswith("overload"):
                raise LimitError(f"the {channel} sensor is overloaded")

    def _compare_polled_powers(self, settings: ToneSettings) -> None:
        """The meters are polled apart, so a disagreement counts once both have been read again."""
        assert self._planned is not None
        latest, drive = self._pool.latest, self._planned[1]
        if not {"forward", "through"} <= latest.keys():
            return
        (forward, forward_s), (through, through_s) = latest["forward"], latest["through"]
        try:
            # The tone was levelled by the forward sensor, so noise is no excuse for it now.
            levelling.check_agreement(
                forward.value, through.value, -math.inf, drive, settings.limits
            )
        except LimitError:
            self._disagree_since_s = min(self._disagree_since_s, time.monotonic())
            if min(forward_s, through_s) > self._disagree_since_s:
                raise
        else:
            self._disagree_since_s = math.inf

    async def _switch_on(self, settings: ToneSettings) -> None:
        interlock, instruments = self._interlock, RfInstruments.of(self._pool)
        self._output = None
        if self._planned is None or self._planned[0] != settings.setup:
            self._planned = (settings.setup, await _plan(settings.setup))
        drive = self._planned[1]
        levelling.check_drive(drive, settings.limits)
        # Change no setting unless every instrument that the tone needs answers.
        needed = filter(None, (instruments.generator, *instruments.meters))
        await together(*(use(thread, Driver, lambda _: None) for thread in needed))
        if interlock.activity or interlock.held_off:
            return
        task = await interlock.start(
            TONE, partial(self._level, instruments, drive, settings.limits)
        )
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    async def _level(self, instruments: RfInstruments, drive: Drive, limits: RfLimits) -> None:
        assert instruments.generator is not None
        source = Source(instruments, self._interlock.rf, limits)
        await source.level(await source.tune(drive))
        self._output, self.failure = await _read_output(instruments.generator), None
        self._down_since_s, self._disagree_since_s = {}, math.inf
        self._checked = {
            channel: reading for channel, (reading, _) in self._pool.latest.copy().items()
        }
        self._interlock.note(
            f"The monitoring tone is on at {hertz_text(drive.frequency_hz)}, "
            f"with the generator at {self._output.level_dbm:.2f} dBm.",
            state="tone",
            frequency=drive.frequency_hz,
            generator_dbm=self._output.level_dbm,
        )

    async def wait_until_on(self, timeout_s: float) -> None:
        interlock, deadline_s = self._interlock, time.monotonic() + timeout_s
        self.failure = None
        while not self.is_on:
            if (why := interlock.held_off or self.failure) or time.monotonic() > deadline_s:
                raise JobError(f"The tone is not on: {why or 'the instruments are slow'}.")
            await asyncio.sleep(0.05)
