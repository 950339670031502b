"""Sweeps as a service of `analyze`: the commands that start, follow and stop them."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from temcal.analysis.storage import DamagedFileError
from temcal.daemon.analyze.derive.drift_source import DriftSource, HeldModel
from temcal.daemon.analyze.sweep import coupling
from temcal.daemon.analyze.sweep.archive_commands import offer_archive
from temcal.daemon.analyze.sweep.planner import Planner
from temcal.daemon.analyze.sweep.run import Run, RunProgress, SweepJob
from temcal.daemon.bench.changes import Change, why_held
from temcal.daemon.bench.probe import bench_probe, is_bench_probe, is_same_name
from temcal.daemon.bus.api.acquire import (
    HELD_WITH,
    MOUNT_PROBE,
    RF_OFF,
    AcquireDetail,
    NamedProbe,
    Stop,
    Stopped,
)
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.api.steps import SURVEY, Busy, Survey
from temcal.daemon.bus.api.sweeps import (
    ABORT,
    CALIBRATE,
    COUPLING,
    PROGRESS,
    REFLECTOMETER,
    AbortRequest,
    CalibrateRequest,
    CouplingTable,
    FetchRequest,
    ProgressRequest,
    ReflectometerRequest,
    SweepPlan,
    SweepProgress,
    SweepRequest,
)
from temcal.daemon.config.bench import Config
from temcal.daemon.config.lab import Lab
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.runtime.scheduler import Scheduler
from temcal.daemon.store.base import Store

ACQUIRE_STARTS_WITHIN_S = 5.0


def _why_not_its_probe(lab: Lab, probe: str) -> str:
    own = f"is {bench_probe(lab)}" if bench_probe(lab) else "is unnamed"
    return (
        f"this run is of {probe}, and the drift model is of the bench's probe, which {own}. "
        "If they are the same, set its `serial` and `item` in [lab]"
    )


class SweepService:
    def __init__(self, context: RoleContext, store: Store, drift_source: DriftSource) -> None:
        self._context = context
        self._drift_source = drift_source
        self._planner = Planner(context.config, store, context.outbox.record)
        self._recent: deque[RunProgress] = deque(maxlen=8)
        self._running: tuple[Run, asyncio.Task[None]] | None = None
        self._starting = False
        self._aborts = 0
        self._client_heard_s: float | None = None
        self._started = asyncio.Event()
        self._scheduler = Scheduler(
            context.config.data_dir / "schedule-analyze.json",
            {"calibrate": self._calibrate_on_schedule},
            context.config.schedule,
            context.outbox.record,
        )
        _ = context.caller  # subscribes to replies before the first call needs them
        context.feed.on_statuses()
        offer_archive(context.commands, self._planner.archive)
        offer = context.commands.offer
        offer(CALIBRATE, self._calibrate)
        offer(REFLECTOMETER, self._reflectometer)
        offer(ABORT, self._abort)
        offer(PROGRESS, self._progress)
        offer(COUPLING, self._coupling)

    async def run(self) -> None:
        # `--resume` says what is wrong with an unreadable logbook.
        with suppress(UsageError, DamagedFileError, OSError):
            if (book := await asyncio.to_thread(self._planner.unfinished)) and not self._recent:
                self._recent.append(stopped := RunProgress("calibration", book, "interrupted"))
                stopped.reason = "it had not ended when the daemon stopped"
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._scheduler.run())
                group.create_task(self._watch_clients())
        finally:
            if self._running is not None:
                await tasks.end_task(self._running[1], grace_s=1.5)

    def describe(self) -> SweepProgress | None:
        return self._recent[-1].describe() if self._recent else None

    async def reload(self, config: Config) -> None:
        """A run keeps the settings that it began with. `acquire` ends it if they matter."""
        self._planner = Planner(config, self._planner.store, self._planner.record)
        self._scheduler.follow(config.schedule)

    @property
    def _active(self) -> Run | None:
        return self._running[0] if self._running and not self._running[1].done() else None

    async def _calibrate(self, request: CalibrateRequest, scheduled: bool = False) -> SweepPlan:
        return await self._start(request, partial(self._plan_calibration, request, scheduled))

    async def _plan_calibration(
        self, request: CalibrateRequest, scheduled: bool, survey: Survey
    ) -> tuple[SweepJob, SweepPlan]:
        planner = self._planner
        lab = planner.config.lab
        item, serial = lab.item_and_serial(request.item, request.serial)
        if request.resume and (book := await asyncio.to_thread(planner.unfinished)):
            item, serial = book.heading.plan.item, book.heading.plan.serial
        is_own = is_bench_probe(lab, item, serial)
        probe = bench_probe(lab) if is_own else serial or item
        # Nobody is there to say which probe a scheduled run measures.
        mounted = NamedProbe("" if scheduled or is_own is None else probe)
        held = await self._held_with(mounted)
        for change in held or ():
            if scheduled and not change.instrument and not is_same_name(change.new, probe):
                raise JobError(f"{change.text}, so the run would name the wrong one.")
        model: HeldModel | str | None = self._drift_source.hold()
        if isinstance(model, HeldModel):
            other = None if is_own else _why_not_its_probe(lab, probe)
            model = other or why_held(held or (), model.inputs) or model
        planned = await asyncio.to_thread(planner.calibration, request, survey, model, scheduled)
        if mounted.name and held is not None and not request.dry_run:
            await self._context.caller.call(MOUNT_PROBE, mounted)
        return planned

    async def _held_with(self, probe: NamedProbe) -> list[Change] | None:
        """None if `acquire` is of a release that does not remember instruments."""
        status = self._context.feed.status("acquire")
        if status and (detail := status.detail_as(AcquireDetail)) and detail.changes is None:
            return None
        return await self._context.caller.call(HELD_WITH, probe)

    async def _reflectometer(self, request: ReflectometerRequest) -> SweepPlan:
        plan = self._planner.reflectometer
        return await self._start(request, lambda survey: asyncio.to_thread(plan, request, survey))

    async def _start(
        self, request: SweepRequest, plan: Callable[[Survey], Awaitable[tuple[SweepJob, SweepPlan]]]
    ) -> SweepPlan:
        if self._starting or self._active:
            raise Busy(self._active.progress.id if self._active else "a sweep")
        self._starting, aborts, config = True, self._aborts, self._planner.config
        try:
            survey = await self._survey()
            if survey.procedure:
                raise Busy(survey.procedure)
            job, summary = await plan(survey)
        finally:
            self._starting = False
        if aborts != self._aborts:
            raise JobError("The run was aborted before it began.")
        if not request.dry_run:
            run = Run(self._context, config, job)
            self._running = (run, asyncio.create_task(run.carry_out()))
            self._recent.append(run.progress)
            self._client_heard_s = time.monotonic() if request.attached else None
            self._started.set()
            self._context.status_changed()
        return summary

    async def _survey(self) -> Survey:
        deadline_s = time.monotonic() + ACQUIRE_STARTS_WITHIN_S
        while not ((status := self._context.feed.status("acquire")) and status.ready):
            if time.monotonic() > deadline_s:
                raise JobError("`acquire` is not running. Start it with `temcal run`.")
            await asyncio.sleep(0.1)
        return await self._context.caller.call(SURVEY, NoArguments())

    async def _calibrate_on_schedule(self) -> None:
        # Before planning, which would archive the stopped run that a person may want to resume.
        if held_off := (await self._survey()).held_off:
            raise JobError(f"RF is held off: {held_off}.")
        await self._calibrate(CalibrateRequest(label="scheduled"), scheduled=True)
        assert self._running is not None
        run, task = self._running
        await asyncio.wait([task])
        if run.progress.state != "done":
            raise JobError(f"{run.progress.id}: {run.progress.reason or run.abort_reason}.")

    async def _abort(self, request: AbortRequest) -> Stopped:
        self._aborts += 1
        stopping = None
        if (run := self._active) and self._running and run.progress.state != "evaluating":
            run.abort_reason, stopping = request.reason, run
            self._running[1].cancel()
        try:
            reply = await self._context.caller.call(RF_OFF, Stop(request.reason))
        finally:
            if stopping is not None:
                stopping.note_abort()
        return Stopped(stopped=stopping is not None or reply.stopped, on=reply.on)

    async def _watch_clients(self) -> None:
        while True:
            await tasks.wait_for_event(self._started, None)
            while (run := self._active) and (heard_s := self._client_heard_s) is not None:
                is_silent = time.monotonic() - heard_s > self._planner.config.calibration.lease_s
                if is_silent and run.progress.state != "evaluating":
                    with suppress(JobError, UsageError):  # the lease runs out by itself
                        await self._abort(AbortRequest("the client that started it went away"))
                await asyncio.sleep(0.5)

    async def _progress(self, request: ProgressRequest) -> SweepProgress | None:
        found = next((p for p in reversed(self._recent) if request.id in (None, p.id)), None)
        if request.attached and found and found.is_active and self._client_heard_s is not None:
            self._client_heard_s = time.monotonic()
        return found.describe() if found else None

    async def _coupling(self, request: FetchRequest) -> CouplingTable:
        data_dir = self._planner.config.data_dir
        return CouplingTable(await asyncio.to_thread(coupling.read_table, data_dir, request.id))
