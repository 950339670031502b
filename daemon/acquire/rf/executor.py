"""Serves `acquire`'s RF commands, runs the monitoring tone, and applies reloads to both."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeVar

from msgspec.structs import replace

from temcal.daemon.acquire.pool import RF_KINDS, InstrumentPool
from temcal.daemon.acquire.rf import survey, zero_align
from temcal.daemon.acquire.rf.instruments import RfInstruments
from temcal.daemon.acquire.rf.interlock import RfInterlock
from temcal.daemon.acquire.rf.lease import Lease
from temcal.daemon.acquire.rf.tone import Tone, tone_settings
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.api.acquire import (
    ALIGN,
    RF_OFF,
    TONE,
    ZERO,
    Aligned,
    RfStatus,
    Stop,
    Stopped,
    ToneState,
    Zeroed,
)
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.api.steps import BEGIN, STEP, SURVEY, Begin, Busy, Outcome, Step, Survey
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.runtime.scheduler import Scheduler
from temcal.drivers.faults import InstrumentFault

T = TypeVar("T")

TONE_WITHIN_S = 50.0


class Executor:
    def __init__(self, context: RoleContext, pool: InstrumentPool) -> None:
        self._context = context
        self._config = config = context.config
        self._pool = pool
        self._interlock = RfInterlock(context, pool)
        self._tone = Tone(self._interlock, pool)
        self._lease: Lease | None = None
        self._tone_task: asyncio.Task[None] | None = None
        self._reloading = asyncio.Lock()
        self._group: asyncio.TaskGroup | None = None
        self._scheduler = Scheduler(
            config.data_dir / "schedule-acquire.json",
            {"zero": self._zero, "align": self._align},
            config.schedule,
            context.outbox.record,
        )

    async def run(self) -> None:
        commands = self._context.commands
        commands.offer(SURVEY, self._survey)
        commands.offer(BEGIN, self._begin)
        commands.offer(STEP, self._step)
        commands.offer(RF_OFF, self._rf_off)
        commands.offer(TONE, self._allow_tone)
        commands.offer(ZERO, self._zero)
        commands.offer(ALIGN, self._align)
        try:
            async with asyncio.TaskGroup() as self._group:
                self._group.create_task(self._interlock.run())
                self._group.create_task(self._scheduler.run())
                self._tone_task = self._group.create_task(self._tone.run())
        finally:
            self._group = None

    @asynccontextmanager
    async def following(self, config: Config) -> AsyncIterator[None]:
        """Wraps a reload of the pool, so that RF goes off before instruments are replaced."""
        interlock, old = self._interlock, self._config
        async with self._reloading:
            if self._tone_task is not None:
                await tasks.end_task(self._tone_task, grace_s=0.1)
            replaced = {
                thread.instrument.kind
                for name, thread in self._pool.threads.items()
                if config.instruments.get(name) != thread.settings
            } & RF_KINDS
            settings = tone_settings(config)
            tone_changes = settings != self._tone.settings or "generator" in replaced
            rules_change = (Setup.of(old), old.calibration) != (
                Setup.of(config),
                config.calibration,
            )
            if interlock.procedure and (replaced or rules_change):
                interlock.hold_off(Stop(f"bench.toml was changed during a {interlock.procedure}"))
                await interlock.clear()
            elif not interlock.procedure:
                await interlock.clear()
                if tone_changes and interlock.state_file.pending.rf_on:
                    interlock.switch_off()
            if replaced:
                await asyncio.gather(
                    interlock.rf.wait(interlock.rf.patience_s), interlock.alignment.wait(2.0)
                )
            interlock.awaits_tone = tone_changes and settings is not None
            interlock.refresh()
            self._config, self._tone.settings = config, settings
            self._scheduler.follow(config.schedule)
            try:
                yield
            finally:
                if self._group is not None:
                    self._tone_task = self._group.create_task(self._tone.run())

    def rf_status(self) -> RfStatus:
        interlock = self._interlock
        return RfStatus(
            on=interlock.rf.on,
            why=interlock.rf.problem
            or self._why()
            or self._tone_problem
            or "the tone is being made",
            held_off=interlock.held_off is not None,
            procedure=interlock.procedure,
        )

    def problem(self) -> str | None:
        interlock, hold = self._interlock, self._interlock.hold
        tripped = f"RF is held off: {interlock.held_off}" if hold and hold.fault else None
        problem = (
            interlock.rf.problem or tripped or interlock.alignment.problem or self._tone_problem
        )
        return problem and f"{problem.rstrip('.')}."

    @property
    def _tone_problem(self) -> str | None:
        return self._tone.failure and f"The monitoring tone cannot be made: {self._tone.failure}"

    def _why(self) -> str | None:
        interlock = self._interlock
        if interlock.procedure:
            return f"a procedure ({interlock.procedure}) is running"
        if not self._pool.of_kind("generator"):
            return "the file has no generator"
        if interlock.held_off and interlock.rf.on and not interlock.left_off:
            return "it was switched on at the generator"
        if interlock.held_off:
            remedy = (
                ". `temcal calibrate --tone` brings the tone back" if self._tone.settings else ""
            )
            return f"held off: {interlock.held_off}{remedy}"
        if self._tone.settings is None:
            return "the file asks for no tone, so monitoring only reads"
        return "the monitoring tone" if self._tone.is_on else None

    async def _survey(self, _: NoArguments) -> Survey:
        interlock, config = self._interlock, self._config
        return Survey(
            parts={} if interlock.procedure else await survey.parts(self._pool, config),
            temperatures=survey.temperatures(self._pool, config),
            setup=Setup.of(config).id,
            procedure=interlock.procedure,
            held_off=interlock.held_off,
            max_power_dbm=config.calibration.max_power_dbm,
            amplifier_gain_db=config.calibration.amplifier_gain_db,
            clock_problem=self._pool.clock_problem,
        )

    async def _begin(self, begin: Begin) -> None:
        async with self._reloading:
            if begin.scheduled and self._interlock.held_off:
                raise JobError(f"RF is held off: {self._interlock.held_off}.")
            lease = Lease(
                begin, self._interlock, RfInstruments.of(self._pool), self._config.calibration
            )
            held_before = self._interlock.hold
            await lease.start()
            self._lease = lease
            if (hold := self._interlock.hold) in (None, held_before):
                self._interlock.release()
            elif hold is not None:  # an abort came while the tone was being stopped
                self._interlock.hold_off(hold)

    async def _step(self, step: Step) -> Outcome:
        if self._lease is None or self._lease.id != step.lease:
            return Outcome(state="failed", reason="`acquire` was restarted")
        outcome = await self._lease.take(step)
        return replace(outcome, temperatures=survey.temperatures(self._pool, self._config))

    async def _rf_off(self, stop: Stop) -> Stopped:
        interlock = self._interlock
        stopped = interlock.procedure
        if stopped and self._lease is not None:
            self._lease.was_aborted = True
        interlock.hold_off(stop)
        await interlock.clear()
        await interlock.rf.now()
        return Stopped(stopped=stopped is not None, on=interlock.rf.on)

    async def _allow_tone(self, _: NoArguments) -> ToneState:
        if self._interlock.procedure:
            raise Busy(self._interlock.procedure)
        self._interlock.release()
        if self._tone.settings is None or RfInstruments.of(self._pool).generator is None:
            return ToneState(on=False)
        await self._tone.wait_until_on(TONE_WITHIN_S)
        return ToneState(on=True)

    async def _zero(self, _: NoArguments | None = None) -> Zeroed:
        if not (instruments := RfInstruments.of(self._pool)).meters:
            raise UsageError(
                "There is no sensor to zero. It needs a power meter's own driver, with the "
                "channel forward, reflected or through."
            )
        work = partial(
            zero_align.zero, instruments, self._interlock, self._config.calibration.zero_settle_s
        )
        return Zeroed(channels=await self._with_rf_off("zero", work), left_off=self._stays_off)

    async def _align(self, _: NoArguments | None = None) -> Aligned:
        if (analyzer := RfInstruments.of(self._pool).probe) is None:
            raise UsageError(
                "There is no analyzer to align. It needs its own driver, with the channel probe."
            )
        await self._with_rf_off("align", partial(zero_align.align, analyzer))
        return Aligned(instrument=analyzer.health.name, left_off=self._stays_off)

    @property
    def _stays_off(self) -> bool:
        return self._interlock.left_off and (
            self._tone.settings is None or bool(self._interlock.held_off)
        )

    async def _with_rf_off(self, name: str, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        async with self._reloading:
            task = await self._interlock.start(name, work)
        await asyncio.wait([task])
        if task.cancelled():
            raise JobError(
                f"`{name}` was stopped: {self._interlock.held_off or 'the daemon ends'}."
            )
        try:
            return task.result()
        except (InstrumentFault, JobError) as error:
            raise JobError(f"`{name}` failed: {error}.") from None
