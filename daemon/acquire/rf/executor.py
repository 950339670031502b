"""`acquire`'s part in procedures: its commands, the tone, and what a reload does to them."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeVar

from msgspec.structs import replace

from temcal.daemon.acquire.pool import RF_KINDS, Fleet
from temcal.daemon.acquire.rf import survey, zero_align
from temcal.daemon.acquire.rf.instruments import Rig
from temcal.daemon.acquire.rf.interlock import Stage
from temcal.daemon.acquire.rf.lease import Lease
from temcal.daemon.acquire.rf.tone import Tone, wish_of
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.api.steps import Begin, Busy, Outcome, Step, Stop, Survey
from temcal.daemon.bus.commands import NoArguments
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.runtime.scheduler import Scheduler
from temcal.drivers.faults import InstrumentFault

T = TypeVar("T")

TONE_WITHIN_S = 50.0


class Executor:
    def __init__(self, context: RoleContext, fleet: Fleet) -> None:
        self._context = context
        self._config = config = context.config
        self._fleet = fleet
        self._stage = Stage(context, fleet)
        self._tone = Tone(self._stage, fleet)
        self._lease: Lease | None = None
        self._tending: asyncio.Task[None] | None = None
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
        commands.offer("survey", NoArguments, self._survey, recorded=False)
        commands.offer("begin", Begin, self._begin)
        commands.offer("step", Step, self._step, recorded=False)
        commands.offer("rf-off", Stop, self._rf_off)
        commands.offer("tone", NoArguments, self._allow_tone)
        commands.offer("zero", NoArguments, self._zero)
        commands.offer("align", NoArguments, self._align)
        try:
            async with asyncio.TaskGroup() as self._group:
                self._group.create_task(self._stage.run())
                self._group.create_task(self._scheduler.run())
                self._tending = self._group.create_task(self._tone.run())
        finally:
            self._group = None

    @asynccontextmanager
    async def following(self, config: Config) -> AsyncIterator[None]:
        """Around a change of the fleet. RF goes off while its old instruments are still there."""
        stage, old = self._stage, self._config
        async with self._reloading:
            if self._tending is not None:
                await tasks.end_task(self._tending, grace_s=0.1)
            replaced = {
                owner.instrument.kind
                for name, owner in self._fleet.owners.items()
                if config.instruments.get(name) != owner.settings
            } & RF_KINDS
            wish = wish_of(config)
            tone_changes = wish != self._tone.wish or "generator" in replaced
            rules_change = (Setup.of(old), old.calibration) != (
                Setup.of(config),
                config.calibration,
            )
            if stage.procedure and (replaced or rules_change):
                stage.hold_off(Stop(f"bench.toml was changed during a {stage.procedure}"))
                await stage.clear()
            elif not stage.procedure:
                await stage.clear()
                if tone_changes and stage.marker.owed.rf_on:
                    stage.switch_off()
            if replaced:
                await asyncio.gather(stage.rf.wait(stage.rf.patience_s), stage.alignment.wait(2.0))
            stage.awaits_tone = tone_changes and wish is not None
            stage.refresh()
            self._config, self._tone.wish = config, wish
            self._scheduler.follow(config.schedule)
            try:
                yield
            finally:
                if self._group is not None:
                    self._tending = self._group.create_task(self._tone.run())

    def describe(self) -> dict[str, Any]:
        stage, failure = self._stage, self._tone.failure
        tone_problem = failure and f"The monitoring tone cannot be made: {failure}"
        tripped = f"RF is held off: {stage.held_off}" if stage.hold and stage.hold.fault else None
        problem = stage.rf.problem or tripped or stage.alignment.problem or tone_problem
        return {
            "rf": {
                "on": stage.rf.on,
                "why": stage.rf.problem or self._why() or tone_problem or "the tone is being made",
                "held_off": stage.held_off is not None,
                "procedure": stage.procedure,
            },
            "problem": problem and f"{problem.rstrip('.')}.",
        }

    def _why(self) -> str | None:
        stage = self._stage
        if stage.procedure:
            return f"a procedure ({stage.procedure}) is running"
        if not self._fleet.of_kind("generator"):
            return "the file has no generator"
        if stage.held_off and stage.rf.on and not stage.left_off:
            return "it was switched on at the generator"
        if stage.held_off:
            remedy = ". `temcal calibrate --tone` brings the tone back" if self._tone.wish else ""
            return f"held off: {stage.held_off}{remedy}"
        if self._tone.wish is None:
            return "the file asks for no tone, so monitoring only reads"
        return "the monitoring tone" if self._tone.is_on else None

    async def _survey(self, _: NoArguments) -> Survey:
        stage, config = self._stage, self._config
        return Survey(
            parts={} if stage.procedure else await survey.parts(self._fleet, config),
            temperatures=survey.temperatures(self._fleet, config),
            setup=Setup.of(config).id,
            procedure=stage.procedure,
            held_off=stage.held_off,
            max_power_dbm=config.calibration.max_power_dbm,
            amplifier_gain_db=config.calibration.amplifier_gain_db,
        )

    async def _begin(self, begin: Begin) -> None:
        async with self._reloading:
            if begin.scheduled and self._stage.held_off:
                raise JobError(f"RF is held off: {self._stage.held_off}.")
            lease = Lease(begin, self._stage, Rig.of(self._fleet), self._config.calibration)
            held_before = self._stage.hold
            await lease.start()
            self._lease = lease
            if (hold := self._stage.hold) in (None, held_before):
                self._stage.release()
            elif hold is not None:  # an abort came while the tone was giving way
                self._stage.hold_off(hold)

    async def _step(self, step: Step) -> Outcome:
        if self._lease is None or self._lease.id != step.lease:
            return Outcome(state="failed", reason="`acquire` was restarted")
        outcome = await self._lease.take(step)
        return replace(outcome, temperatures=survey.temperatures(self._fleet, self._config))

    async def _rf_off(self, stop: Stop) -> dict[str, Any]:
        stage = self._stage
        stopped = stage.procedure
        if stopped and self._lease is not None:
            self._lease.was_aborted = True
        stage.hold_off(stop)
        await stage.clear()
        await stage.rf.now()
        return {"stopped": stopped is not None, "on": stage.rf.on}

    async def _allow_tone(self, _: NoArguments) -> dict[str, Any]:
        if self._stage.procedure:
            raise Busy(self._stage.procedure)
        self._stage.release()
        if self._tone.wish is None or Rig.of(self._fleet).generator is None:
            return {"on": False}
        await self._tone.wait_until_on(TONE_WITHIN_S)
        return {"on": True}

    async def _zero(self, _: NoArguments | None = None) -> dict[str, Any]:
        if not (rig := Rig.of(self._fleet)).meters:
            raise UsageError(
                "There is no sensor to zero. It needs a power meter's own driver, with the "
                "channel forward, reflected or through."
            )
        work = partial(zero_align.zero, rig, self._stage, self._config.calibration.zero_settle_s)
        return {"channels": await self._with_rf_off("zero", work), "left_off": self._stays_off}

    async def _align(self, _: NoArguments | None = None) -> dict[str, Any]:
        if (analyzer := Rig.of(self._fleet).probe) is None:
            raise UsageError(
                "There is no analyzer to align. It needs its own driver, with the channel probe."
            )
        await self._with_rf_off("align", partial(zero_align.align, analyzer))
        return {"instrument": analyzer.health.name, "left_off": self._stays_off}

    @property
    def _stays_off(self) -> bool:
        return self._stage.left_off and (self._tone.wish is None or bool(self._stage.held_off))

    async def _with_rf_off(self, name: str, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        async with self._reloading:
            task = await self._stage.start(name, work)
        await asyncio.wait([task])
        if task.cancelled():
            raise JobError(f"`{name}` was stopped: {self._stage.held_off or 'the daemon ends'}.")
        try:
            return task.result()
        except (InstrumentFault, JobError) as error:
            raise JobError(f"`{name}` failed: {error}.") from None
