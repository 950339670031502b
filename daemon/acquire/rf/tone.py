"""The monitoring tone: made and kept if `[monitor]` has a field, and never touched otherwise."""

import asyncio
import math
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import msgspec

from temcal.daemon.acquire.instrument_thread import Owner
from temcal.daemon.acquire.pool import Fleet
from temcal.daemon.acquire.rf import levelling
from temcal.daemon.acquire.rf.instruments import Rig, together, use
from temcal.daemon.acquire.rf.interlock import TONE, Stage
from temcal.daemon.acquire.rf.levelling import LimitError
from temcal.daemon.acquire.rf.source import Source
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.api.steps import Drive, Stop
from temcal.daemon.config.bench import Config
from temcal.daemon.config.calibration import RfLimits
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import Reading
from temcal.drivers.driver import Driver
from temcal.drivers.faults import InstrumentFault, OutOfRange
from temcal.drivers.kinds import Generator

LOOK_EVERY_S = 1.0
LONGEST_RETRY_S = 8.0
LONGEST_UNGUARDED_S = 10.0
_PLANNER = "temcal.daemon.bench.drive"


@dataclass(frozen=True)
class Wish:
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


def wish_of(config: Config) -> Wish | None:
    if config.monitor.field_v_per_m is None:
        return None
    limits = {name: getattr(config.calibration, name) for name in vars(RfLimits())}
    return Wish(Setup(config.cell, config.reflectometer, config.monitor), RfLimits(**limits))


def _plan(setup: Setup) -> Drive:
    try:
        planned = subprocess.run(
            [sys.executable, "-P", "-m", _PLANNER],
            input=msgspec.json.encode(setup),
            capture_output=True,
            timeout=120,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise JobError(f"its power could not be computed: {error}") from None
    if planned.returncode:
        last_line = planned.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        failure = LimitError if planned.returncode > 0 else JobError  # else a signal ended it
        raise failure(last_line or "its power could not be computed")
    return msgspec.json.decode(planned.stdout, type=Drive)


async def _look_at(generator: Owner) -> _Output:
    def look(driver: Generator) -> _Output:
        on, session = driver.output_is_on(), generator.instrument.sessions
        return _Output(on, driver.read_frequency_hz(), driver.read_level_dbm(), session)

    return await use(generator, Generator, look)


class Tone:
    def __init__(self, stage: Stage, fleet: Fleet) -> None:
        self.wish: Wish | None = None
        self.failure: str | None = None
        self._stage = stage
        self._fleet = fleet
        self._planned: tuple[Setup, Drive] | None = None
        self._made: _Output | None = None
        self._checked: dict[str, Reading | None] = {}
        self._down_since_s: dict[str, float] = {}
        self._retry_s = LOOK_EVERY_S

    @property
    def is_on(self) -> bool:
        return self._made is not None and not (self._stage.left_off or self._stage.activity)

    async def run(self) -> None:
        """Never across a reload, which may replace the instruments under it."""
        stage = self._stage
        while True:
            generators = self._fleet.of_kind("generator")
            if generators and stage.activity is None:
                await self._tend(generators[0])
            if stage.awaits_tone:
                stage.awaits_tone = False
                stage.refresh()
            watching = generators and (self.wish or stage.left_off or stage.rf.on is not None)
            wait_s = self._retry_s if self.failure else LOOK_EVERY_S
            await tasks.wait_for_event(stage.changed, wait_s if watching else None)

    async def _tend(self, generator: Owner) -> None:
        stage = self._stage
        if not await stage.rf.wait(stage.rf.patience_s) or stage.activity:
            return
        try:
            if self.wish is None or stage.held_off:
                self.failure = None
                await self._notice_a_hand(generator)
            elif not (self.is_on and await self._still_holds(generator, self.wish)):
                await self._make(self.wish)
        except (LimitError, OutOfRange) as error:
            self.failure = None
            stage.hold_off(Stop(f"the monitoring tone failed: {error}", fault=True))
        except (InstrumentFault, JobError) as error:
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S) if self.failure else 1.0
            self.failure = str(error)
            stage.refresh()

    async def _notice_a_hand(self, generator: Owner) -> None:
        """Once somebody has switched RF on again, the readings count again."""
        stage = self._stage
        if stage.left_off or stage.rf.on is not None:
            with suppress(InstrumentFault):
                on = await use(generator, Generator, lambda driver: driver.output_is_on())
                if on != stage.rf.on and not (stage.activity or stage.rf.is_pending):
                    stage.rf.on, stage.left_off = on, stage.left_off and not on
                    stage.refresh()

    async def _still_holds(self, generator: Owner, wish: Wish) -> bool:
        made = self._made
        assert made is not None
        self._check_polled_powers(wish)
        self._check_meters()
        try:
            found = await _look_at(generator)
        except InstrumentFault:
            self._stage.rf.on = None
            return True  # nothing can be done, and the instrument's own state says so
        if not self.is_on:
            return True  # a procedure has begun meanwhile
        self._stage.rf.on = found.on
        if found.is_set_like(made) and found.on:
            self._made = found
        elif found.is_set_like(made) and found.session == made.session:
            self._stage.hold_off(Stop("it was switched off at the generator"))
        else:
            self._drop()
        return self._made is not None

    def _drop(self) -> None:
        """RF goes off at once, since making the tone again may fail before it gets that far."""
        self._made = None
        self._stage.switch_off()

    def _check_meters(self) -> None:
        """A meter that stays down guards nothing. The tone is made again once it is back."""
        rig, now_s = Rig.of(self._fleet), time.monotonic()
        self._down_since_s = {
            meter.health.name: self._down_since_s.get(meter.health.name, now_s)
            for meter in filter(None, (rig.forward, rig.reflected))
            if meter.describe()["state"] == "down"
        }
        for name, since_s in self._down_since_s.items():
            if now_s - since_s >= LONGEST_UNGUARDED_S:
                why = f"{name} is down, so the RF limits cannot be checked"
                self._drop()
                self._stage.note(f"The monitoring tone is switched off: {why}.", state="off")
                raise JobError(why)

    def _check_polled_powers(self, wish: Wish) -> None:
        assert self._planned is not None
        for channel, check in levelling.CHECKS.items():
            reading = self._fleet.latest.get(channel, (None, 0.0))[0]
            if reading is not None and reading is not self._checked.get(channel):
                self._checked[channel] = reading
                if reading.unit == "dBm":
                    check(reading.value, self._planned[1], wish.limits)
            if (fault := self._fleet.fault_of(channel)) and fault.startswith("overload"):
                raise LimitError(f"the {channel} sensor is overloaded")

    async def _make(self, wish: Wish) -> None:
        stage, rig = self._stage, Rig.of(self._fleet)
        self._made = None
        if self._planned is None or self._planned[0] != wish.setup:
            self._planned = (wish.setup, await asyncio.to_thread(_plan, wish.setup))
        drive = self._planned[1]
        levelling.check_drive(drive, wish.limits)
        # Nothing is disturbed unless all that the tone needs is there.
        needed = filter(None, (rig.generator, rig.forward, rig.reflected))
        await together(*(use(owner, Driver, lambda _: None) for owner in needed))
        if stage.activity or stage.held_off:
            return
        making = await stage.start(TONE, partial(self._level, rig, drive, wish.limits))
        await asyncio.wait([making])
        if not making.cancelled():
            making.result()

    async def _level(self, rig: Rig, drive: Drive, limits: RfLimits) -> None:
        assert rig.generator is not None
        source = Source(rig, self._stage.rf, limits)
        await source.level(await source.tune(drive))
        self._made, self.failure = await _look_at(rig.generator), None
        self._down_since_s = {}
        self._checked = {
            channel: reading for channel, (reading, _) in self._fleet.latest.copy().items()
        }
        self._stage.note(
            f"The monitoring tone is on at {drive.frequency_hz / 1e6:.9g} MHz, "
            f"with the generator at {self._made.level_dbm:.2f} dBm.",
            state="tone",
            frequency=drive.frequency_hz,
            generator_dbm=self._made.level_dbm,
        )

    async def wait_until_on(self, timeout_s: float) -> None:
        stage, deadline_s = self._stage, time.monotonic() + timeout_s
        self.failure = None
        while not self.is_on:
            if (why := stage.held_off or self.failure) or time.monotonic() > deadline_s:
                raise JobError(f"The tone is not on: {why or 'the instruments are slow'}.")
            await asyncio.sleep(0.05)
