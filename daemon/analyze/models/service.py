"""Refits in the running role, and serves the commands about models."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from temcal.daemon.analyze.derive.live import LiveDeriver
from temcal.daemon.analyze.derive.setups import PreparedSetup
from temcal.daemon.analyze.model_store import ActivePeriods, ModelStore
from temcal.daemon.analyze.models.commands import (
    ACTIVE_PERIODS,
    ModelCommands,
)
from temcal.daemon.analyze.models.fitting import FEWEST_ROWS, Findings, RefitJob, no_readings, refit
from temcal.daemon.analyze.targets import find_target, targets_of
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.api.models import (
    MODEL,
    MODELS,
    PIN,
    REFIT,
    SCATTER,
    UNPIN,
    ChannelModel,
    Refitted,
)
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.child import AWAITED_NICE, BACKGROUND_NICE, JobTimeoutError, run_in_child
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import Throttle
from temcal.daemon.core.readings import Record
from temcal.daemon.core.times import NS_PER_S, DistinctTimes
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store.base import Store

A = TypeVar("A")
T = TypeVar("T")

RETRY_S = 10.0
FIRST_TIMEOUT_S, LONGEST_TIMEOUT_S = 600.0, 4800.0
"""A fit takes seconds. Each timeout doubles the next, in case the PC is only slow."""
REST_PER_WORK = 3.0
"""However short `refit` is, fitting takes no more than a quarter of the time."""
LEAST_NEW_DATA = 5e-4
"""The least new data to refit for, as a fraction of the last window. Less changes no model."""
CHANGE_DELAY_NS = NS_PER_S // 2
"""A change of model applies this far ahead, so that no live value after it uses the old model."""


class ModelService:
    def __init__(
        self,
        context: RoleContext,
        store: Store,
        prepared: PreparedSetup,
        live: LiveDeriver,
        on_new_models: Callable[[], None],
        settled_ns: Callable[[], int | None],
    ) -> None:
        self.problem: str | None = None
        self.has_tried = asyncio.Event()
        self._context, self._store, self._live = context, store, live
        self._config, self._prepared = context.config, prepared
        self._on_new_models, self._settled_ns = on_new_models, settled_ns
        self.channels: dict[str, ChannelModel] = {}
        self._active_periods: ActivePeriods | None = None
        self._asked = asyncio.Event()
        self._fitting, self._deciding = asyncio.Lock(), asyncio.Lock()
        self._throttle = Throttle()
        self._fitted_count = 0
        self._fit_again_s = 0.0
        self._timeout_s = FIRST_TIMEOUT_S
        self._times = DistinctTimes()
        offer = context.commands.offer
        offer(MODELS, self._reading(ModelCommands.models))
        offer(MODEL, self._reading(ModelCommands.model))
        offer(SCATTER, self._reading(ModelCommands.scatter))
        offer(ACTIVE_PERIODS, self._reading(ModelCommands.active_periods))
        offer(PIN, lambda asked: self._decide(ModelCommands.pin, asked))
        offer(UNPIN, lambda asked: self._decide(ModelCommands.unpin, asked))
        offer(REFIT, self._refit_on_command)

    async def begin(self, config: Config, prepared: PreparedSetup) -> None:
        """Call at the start, and on a reload."""
        async with self._deciding:
            self._config, self._prepared = config, prepared
            self.channels, self._active_periods = await asyncio.to_thread(self._look)
            self._live.begin(config, prepared, self._active_periods)
        self.fit_soon()

    def fit_soon(self) -> None:
        self._asked.set()

    async def run(self) -> None:
        while True:
            wait_s = self._config.drift.refit_s
            wait_s = min(wait_s, RETRY_S) if self.problem else wait_s
            asked = await tasks.wait_for_event(self._asked, max(wait_s, 1.0))
            if not (asked or self.problem or self._has_new_data()):
                continue
            began_s = time.monotonic()
            try:
                await self._refit(afresh=False, is_awaited=asked)
                self.problem = None
            except (JobError, UsageError) as error:
                self.problem = f"No model can be fitted: {error}"
                if self._throttle.allows():
                    self._context.log.warning("refit failed", problem=str(error))
            self.has_tried.set()
            self._context.status_changed()
            if not asked:
                rest_s = REST_PER_WORK * (time.monotonic() - began_s)
                await asyncio.sleep(min(rest_s, FIRST_TIMEOUT_S) if self.problem else rest_s)

    def _has_new_data(self) -> bool:
        enough = self._live.sample_count - self._fitted_count >= FEWEST_ROWS
        return enough and time.monotonic() >= self._fit_again_s

    async def _refit_on_command(self, _: NoArguments) -> Refitted:
        find_target(self._config, None)
        return await self._refit(afresh=True)

    async def _refit(self, *, afresh: bool, is_awaited: bool = True) -> Refitted:
        async with self._fitting:
            self._require_own_history()
            config, count = self._config, self._live.sample_count
            findings = []
            if await asyncio.to_thread(self._has_readings):
                job = RefitJob(config, self._prepared, self._settled_ns(), afresh, self._live.held)
                findings = await self._fit(job, AWAITED_NICE if is_awaited else BACKGROUND_NICE)
            self._require_own_history()
            if config is not self._config:
                findings = []
            outcome = await self._decide(ModelCommands.weigh, findings)
            if not findings:
                outcome.notes[:] = [no_readings(target) for target in targets_of(config)]
            windows = [each.fitted.model.window for each in findings if each.fitted]
            span_s = min((window.end_s - window.start_s for window in windows), default=0.0)
            self._fitted_count = count
            self._fit_again_s = time.monotonic() + LEAST_NEW_DATA * span_s
            return outcome

    async def _fit(self, job: RefitJob, nice: int) -> list[Findings]:
        try:
            return await run_in_child(partial(refit, job), nice=nice, timeout_s=self._timeout_s)
        except JobTimeoutError as error:
            self._timeout_s = min(2 * self._timeout_s, LONGEST_TIMEOUT_S)
            raise JobError(f"The fit was stopped, and will be tried again. {error}") from None
        except UsageError as error:  # the caller's request is not at fault
            raise JobError(f"The fit failed: {error}") from None

    def _require_own_history(self) -> None:
        if self._context.sender.name_is_taken:
            raise JobError("The stored readings may be those of another PC with this bench's name.")

    def _has_readings(self) -> bool:
        targets = targets_of(self._config)
        return any(self._store.span(self._config.name, target.channel) for target in targets)

    def _model_commands(self) -> ModelCommands:
        return ModelCommands(self._config, lambda: self._now_ns() + CHANGE_DELAY_NS, self._announce)

    def _now_ns(self) -> int:
        return self._times.next_ns(max(time.time_ns(), self._live.newest_ns))

    def _announce(self, records: Sequence[Record]) -> None:
        self._context.outbox.record(*records)
        for record in records:
            if record.table == "event":
                self._context.log.info("model", detail=record.fields["text"])

    def _reading(self, command: Callable[[ModelCommands, A], T]) -> Callable[[A], Awaitable[T]]:
        return lambda asked: asyncio.to_thread(command, self._model_commands(), asked)

    async def _decide(self, command: Callable[[ModelCommands, A], T], given: A) -> T:
        async with self._deciding:
            try:
                return await asyncio.to_thread(command, self._model_commands(), given)
            finally:
                before = self._active_periods
                self.channels, self._active_periods = await asyncio.to_thread(self._look)
                if before is None or before.latest != self._active_periods.latest:
                    self._live.use(self._active_periods)
                    self._on_new_models()
                self._context.status_changed()

    def _look(self) -> tuple[dict[str, ChannelModel], ActivePeriods]:
        since_ns = min(self._live.done_to_ns or time.time_ns(), time.time_ns()) - 60 * NS_PER_S
        channels = self._model_commands().channels()
        return channels, ModelStore(self._config.data_dir).active_periods(since_ns)
