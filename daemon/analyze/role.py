"""`analyze`: derives field and C_r, corrects them for temperature, and hosts calibrations."""

import asyncio
import time
from contextlib import suppress

from temcal.daemon.analyze.derive.live import LiveDeriver
from temcal.daemon.analyze.derive.repair import Repairer
from temcal.daemon.analyze.derive.setups import PreparedSetup, prepare_present_setup
from temcal.daemon.analyze.model_store import ModelStore
from temcal.daemon.analyze.models.service import ModelService
from temcal.daemon.analyze.sweep.service import SweepService
from temcal.daemon.analyze.targets import NOTHING_TO_CORRECT, targets_of
from temcal.daemon.bench import setup_record
from temcal.daemon.bench.head_factors import C_R_IN_DOUBT, factor_problems
from temcal.daemon.bus.api.command import NoArguments, refill_command
from temcal.daemon.bus.api.status import AnalyzeDetail, RoleStatus
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import Throttle
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import iso
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import open_in_present_units
from temcal.daemon.store.base import Store

LOOK_EVERY_S = 3.0
CHECK_EVERY_S = 30.0
REST_PER_WORK = 0.25
FIRST_FIT_FIRST_S = 10.0


def _prepare(config: Config) -> PreparedSetup:
    """Raises UsageError for what the user must mend."""
    prepared = prepare_present_setup(config)
    with suppress(OSError):  # a full disk: only a later set-up would miss them
        setup_record.keep_files(config)
    return prepared


class AnalyzeRole:
    def __init__(
        self, context: RoleContext, store: Store, prepared: PreparedSetup, repairer: Repairer
    ) -> None:
        self._context, self._store = context, store
        self._config, self._prepared = context.config, prepared
        self._live = LiveDeriver(
            context.config,
            prepared,
            context.outbox.add,
            lambda: context.sender.name_is_taken,
            context.feed.ask_for_statuses,
        )
        self._models = ModelService(
            context, store, prepared, self._live, self._plan_repairs_soon, lambda: self._settled_ns
        )
        self._sweeps = SweepService(context, store, self._live)
        self._repairer = repairer
        self._needs_planning = True
        self._wake = asyncio.Event()
        self._checked_s = float("-inf")
        self._history_revision = 0
        self._store_problem: str | None = None
        self._settings_problem: str | None = None
        self._throttle = Throttle()

    async def run(self) -> None:
        context = self._context
        if moved := await asyncio.to_thread(ModelStore(self._config.data_dir).set_aside_if_damaged):
            text = f"The file of drift models is damaged, and was moved to {moved}."
            context.log.error("models lost", problem=text)
            context.outbox.record(event("model", text, what="damaged"))
        await self._models.begin(self._config, self._prepared)
        context.commands.offer(refill_command("analyze"), self._refill)
        context.describe = self._describe
        context.on_reload = self._reload
        context.needs_restart = lambda config: config.influxdb != self._config.influxdb
        context.feed.on_batches(self._live.receive, source="acquire", backlog=False)
        context.feed.on_statuses(self._hear)
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._live.run())
                group.create_task(
                    self._live.load_missed_history(self._store, self._stored_through_ns)
                )
                group.create_task(self._models.run())
                group.create_task(self._keep_repairing())
                group.create_task(self._sweeps.run())
                context.ready()
        finally:
            await asyncio.to_thread(self._repairer.save)

    async def _reload(self, config: Config) -> None:
        try:
            prepared = await asyncio.to_thread(_prepare, config)
        except UsageError as error:
            # `acquire` has recorded the new set-up, so nothing is derived with the old one.
            self._settings_problem = f"The new settings cannot be used: {error}"
            self._context.log.error("settings refused", problem=str(error))
            return
        self._config, self._prepared, self._settings_problem = config, prepared, None
        await self._models.begin(config, prepared)
        self._plan_repairs_soon()
        await self._sweeps.reload(config)

    async def _refill(self, _: NoArguments) -> int:
        await asyncio.to_thread(self._repairer.expect_refill)
        return await self._context.sender.send_again()

    def _hear(self, status: RoleStatus) -> None:
        before = self._live.why_held
        self._live.hear(status)
        if self._live.why_held != before:
            self._context.status_changed()

    def _stored_through_ns(self) -> int | None:
        status = self._context.feed.status("acquire")
        return None if status is None else status.stored_through_ns

    @property
    def _settled_ns(self) -> int | None:
        return self._repairer.progress.cursor_ns

    def _has_checked(self, time_ns: int | None) -> bool:
        return time_ns is not None and self._settled_ns is not None and self._settled_ns > time_ns

    def _plan_repairs_soon(self) -> None:
        self._needs_planning = True
        self._wake.set()

    async def _keep_repairing(self) -> None:
        # The first model spares a second pass over the history, and needs the processor.
        with suppress(TimeoutError):
            await asyncio.wait_for(self._models.has_tried.wait(), FIRST_FIT_FIRST_S)
        reported = 0
        while True:
            began_s = time.monotonic()
            try:
                # If another PC owns this bench's name, the stored history is that PC's.
                wanted = bool(targets_of(self._config)) and not self._context.sender.name_is_taken
                more = wanted and await self._repair_a_piece()
                self._store_problem = None
            except JobError as error:
                more = False
                self._store_problem = f"Derived history cannot be completed now: {error}"
                if self._throttle.allows():
                    self._context.log.warning("history not derived", problem=str(error))
            if more:
                await asyncio.sleep(REST_PER_WORK * (time.monotonic() - began_s))
                continue
            if count := self._repairer.written - reported:
                self._report_repairs(count)
                reported = self._repairer.written
            await tasks.wait_for_event(self._wake, LOOK_EVERY_S)

    async def _repair_a_piece(self) -> bool:
        repairer = self._repairer
        if self._needs_planning:
            self._needs_planning = False
            try:
                await asyncio.to_thread(repairer.plan_repairs, self._config, self._prepared)
            except JobError:
                self._needs_planning = True
                raise
        if generations := self._context.outbox.journal.generations:
            await asyncio.to_thread(repairer.note_generation, generations[-1])
        if await asyncio.to_thread(repairer.find_imports):
            self._models.fit_soon()
        more = False
        live = self._live
        in_doubt = live.whole_since_ns is not None and not self._has_checked(live.exact_since_ns)
        is_due = in_doubt or time.monotonic() - self._checked_s > CHECK_EVERY_S
        # Live values that are still on their way to the store would replace the repairs.
        if is_due and not self._context.sender.backlog:
            more = await asyncio.to_thread(repairer.follow, self._stored_through_ns())
            if not more:
                self._checked_s = time.monotonic()
        return (bool(repairer.progress.ranges) and await asyncio.to_thread(repairer.fill)) or more

    def _report_repairs(self, count: int) -> None:
        self._history_revision += 1
        self._context.status_changed()
        self._context.log.info("history derived", values=count)
        text = f"{count:,} derived values were made from stored readings."
        self._context.outbox.record(event("reprocess", text, values=count, automatic=True))

    def _describe(self) -> AnalyzeDetail:
        ranges, channels = list(self._repairer.progress.ranges), self._models.channels
        first = next(iter(channels.values()), None)
        is_whole = self._has_checked(self._live.whole_since_ns)
        held = self._live.why_held
        return AnalyzeDetail(
            model=first.model if first else None,
            model_note=first.note if first else NOTHING_TO_CORRECT,
            model_misfit=" ".join(c.misfit for c in channels.values() if c.misfit) or None,
            coefficient_change=" ".join(c.change for c in channels.values() if c.change) or None,
            model_held=held and f"{held[0].upper()}{held[1:]}.",
            models=channels,
            not_derived=self._live.not_derived,
            derived_through_ns=self._live.done_to_ns if is_whole else self._settled_ns,
            checked_through_ns=self._settled_ns,
            catching_up=iso(ranges[0][0]) if ranges else None,
            history_revision=self._history_revision,
            calibration=self._sweeps.describe(),
            problem=self._settings_problem
            or self._store_problem
            or self._models.problem
            or self._factor_problem(),
        )

    def _factor_problem(self) -> str | None:
        acquire, physics = self._context.feed.statuses().acquire, self._prepared.physics
        if acquire is None or physics is None:
            return None
        meters = [each.own_factors for each in acquire.instruments.values()]
        problems = factor_problems(self._config.reflectometer, physics.reflectometer, meters)
        return next((f"{C_R_IN_DOUBT}: {problem}." for problem in problems), None)


async def run(context: RoleContext) -> None:
    prepared = await asyncio.to_thread(_prepare, context.config)
    with open_in_present_units(context.config) as store:
        repairer = await asyncio.to_thread(Repairer, context.config, prepared, store)
        await AnalyzeRole(context, store, prepared, repairer).run()
