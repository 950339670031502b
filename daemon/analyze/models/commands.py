"""The commands about models. `analyze` serves them; without it they run on the model file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec

from temcal.daemon.analyze.model_store import ActivePeriod, ModelKey, ModelState, ModelStore
from temcal.daemon.analyze.models.decisions import Decision, require_suitable
from temcal.daemon.analyze.models.fitting import Findings
from temcal.daemon.analyze.targets import find_target, targets_of
from temcal.daemon.bus.api.command import Command
from temcal.daemon.bus.api.models import (
    MODEL,
    MODELS,
    PIN,
    UNPIN,
    ChannelModel,
    ListModels,
    ModelFile,
    ModelList,
    ModelSummary,
    OneChannel,
    OneModel,
    Refitted,
    Scatter,
    Unpinned,
)
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import Record

A = TypeVar("A", bound=msgspec.Struct)
R = TypeVar("R")

ACTIVE = "active"
NOT_FITTED_YET = "No model has been fitted yet."


class ForRange(msgspec.Struct):
    start_ns: int
    end_ns: int
    model: str | None = None
    """An id, or "active". Without it: a pinned model, or else the one in use at each time."""


# Declared here and not in `bus.api`, since its reply holds whole models.
ACTIVE_PERIODS = Command[ForRange, list[ActivePeriod]]("analyze", "tenures", recorded=False)


@dataclass(frozen=True)
class ModelCommands:
    """Every call blocks. Those that change something need the lock of `analyze`."""

    config: Config
    now_ns: Callable[[], int]
    """The time from which a change holds."""
    announce: Callable[[Sequence[Record]], None]

    @property
    def _model_store(self) -> ModelStore:
        return ModelStore(self.config.data_dir)

    def _model_key(self, channel: str | None) -> ModelKey:
        target = find_target(self.config, channel)
        return ModelKey(target.channel, self.config.monitor.configuration)

    def serve(self, command: Command[A, R], request: A) -> R:
        """Carry out a command without the bus."""
        handlers: dict[Command[Any, Any], Callable[[Any], Any]] = {
            MODELS: self.models,
            MODEL: self.model,
            ACTIVE_PERIODS: self.active_periods,
            PIN: self.pin,
            UNPIN: self.unpin,
        }
        reply: R = handlers[command](request)
        return reply

    def models(self, asked: ListModels) -> ModelList:
        """The newest models, plus each configuration's active model, or else its latest."""
        model_store = self._model_store
        states = model_store.states()
        found = {stored.id: stored for stored in model_store.newest(asked.limit, asked.channel)}
        for model_key, state in states.items():
            model_id = state.active or state.latest
            if model_id and model_id not in found and asked.channel in (None, model_key.channel):
                found[model_id] = model_store.get(model_id)
        newest_first = sorted(found.values(), key=lambda stored: -stored.fitted_ns)
        return ModelList(
            models=[k.summary(states.get(k.model_key, ModelState())) for k in newest_first],
            configuration=self.config.monitor.configuration,
            channels=self.channels(),
        )

    def model(self, asked: OneModel) -> ModelFile:
        stored = self._model_store.get(asked.id)
        summary = stored.summary(self._model_store.state(stored.model_key))
        return ModelFile(summary=summary, file=stored.model.to_json())

    def scatter(self, asked: OneChannel) -> Scatter | None:
        if asked.channel is None and not targets_of(self.config):
            return None
        return self._model_store.state(self._model_key(asked.channel)).scatter

    def active_periods(self, asked: ForRange) -> list[ActivePeriod]:
        """The models that `reprocess` corrects with."""
        model_store = self._model_store
        active_periods = model_store.active_periods(asked.start_ns, asked.end_ns)
        for state in model_store.states().values():
            if state.active and (state.pinned or asked.model == ACTIVE):
                active_periods = active_periods.only(model_store.get(state.active))
        if asked.model is not None and asked.model != ACTIVE:
            active_periods = active_periods.only(stored := model_store.get(asked.model))
            require_suitable(stored, self.config)
        return [active_period for each in active_periods.of.values() for active_period in each]

    def pin(self, asked: OneModel) -> ModelSummary:
        stored = self._model_store.get(asked.id)
        decision = Decision(self.config, stored.model_key, self.now_ns())
        decision.pin(stored)
        self.announce(decision.records)
        return stored.summary(self._model_store.state(stored.model_key))

    def unpin(self, asked: OneChannel) -> Unpinned:
        decision = Decision(self.config, self._model_key(asked.channel), self.now_ns())
        decision.unpin()
        self.announce(decision.records)
        return Unpinned(bool(decision.records))

    def weigh(self, all_findings: Sequence[Findings]) -> Refitted:
        """Save the results of a refit, and decide which models become active."""
        for findings in all_findings:
            decision = Decision(self.config, findings.model_key, self.now_ns())
            decision.weigh(findings)
            self.announce(decision.records)
        fitted = [findings.fitted for findings in all_findings if findings.fitted]
        return Refitted(
            fitted=[stored.summary(self._model_store.state(stored.model_key)) for stored in fitted],
            notes=[findings.note for findings in all_findings if findings.note],
            channels=self.channels(),
        )

    def channels(self) -> dict[str, ChannelModel]:
        """Each corrected channel's active model and warnings, in the present configuration."""
        states = self._model_store.states()
        described = {}
        for target in targets_of(self.config):
            state = states.get(self._model_key(target.channel), ModelState())
            stored = self._model_store.get(state.active) if state.active else None
            described[target.channel] = ChannelModel(
                model=stored.summary(state) if stored else None,
                note=None if stored else state.note or NOT_FITTED_YET,
                misfit=state.misfit,
                change=state.change,
            )
        return described
