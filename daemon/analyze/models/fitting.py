"""One refit: reads the window, fits it, and compares with the active model. It saves no model."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from temcal.analysis.drift import DriftModel, fit_drift, score, validates_better
from temcal.analysis.drift.compare import ModelComparison
from temcal.analysis.drift.search import NONE
from temcal.analysis.errors import InputError
from temcal.daemon.analyze.derive.setups import PreparedSetup, Setups, read_imports
from temcal.daemon.analyze.model_store import ModelKey, ModelStore, StoredModel
from temcal.daemon.analyze.models.fit_data import FitData
from temcal.daemon.analyze.targets import Target, targets_of
from temcal.daemon.bench.changes import Change, Changes
from temcal.daemon.bus.api.models import Scatter
from temcal.daemon.config.bench import Config
from temcal.daemon.core.times import DAY_NS, NS_PER_S
from temcal.daemon.store import open_in_present_units, store_identity
from temcal.daemon.store.base import Store

CACHE_DIR = "fit-cache"
FEWEST_ROWS = 30
SCATTER_POINTS = 300
STEP_EVENTS = ("alignment", "zero", "reset")

TRIAL_SHARE = 0.1
"""The new data needed before the active model is compared, as a fraction of its window."""
LONGEST_WAIT_S = 6 * 3600.0
RECENT_S = 6 * 3600.0
VAGUE_SHARE, HELPS_BELOW = 1 / 3, 0.9


@dataclass(frozen=True)
class RefitJob:
    config: Config
    prepared: PreparedSetup
    settled_ns: int | None = None
    """The store is complete before this time, so data up to it can be cached."""
    afresh: bool = False
    """Read the whole window, and fit even if no reading is new."""
    held: tuple[Change, ...] = ()
    """After an outage, live readings reach the store before the record of a change."""


@dataclass(frozen=True)
class Findings:
    """The result of a refit for one channel."""

    model_key: ModelKey
    note: str | None = None
    """Why nothing was fitted."""
    fitted: StoredModel | None = None
    scatter: Scatter | None = None
    active_id: str | None = None
    """The model that was active. The fields below refer to it."""
    comparison: ModelComparison | None = None
    recent_sd: float | None = None
    """The active model's residual SD on recent readings that it was not fitted on."""


def refit(job: RefitJob) -> list[Findings]:
    with open_in_present_units(job.config) as store:
        setups = Setups(job.config, job.prepared).read(store)
        for change in job.held:
            begun = tuple(each for each in job.held if each.since_ns <= change.since_ns)
            setups.holds.hear(Changes(time_ns=change.since_ns, held=begun))
        return [_Refit(job, store, setups, target).run() for target in targets_of(job.config)]


class _Refit:
    def __init__(self, job: RefitJob, store: Store, setups: Setups, target: Target) -> None:
        self._job, self._config = job, job.config
        self._store, self._setups, self._target = store, setups, target
        self._model_key = ModelKey(target.channel, job.config.monitor.configuration)
        self._window_ns = round(job.config.drift.window_s * NS_PER_S)
        inputs = {target.channel, "forward", *target.thermometers}
        imports = read_imports(store, job.config.name)
        self._imports = [each for each in imports if not inputs.isdisjoint(each.channels)]

    def run(self) -> Findings:
        model_store = ModelStore(self._config.data_dir)
        state = model_store.state(self._model_key)
        active = model_store.get(state.active) if state.active else None
        latest = model_store.get(state.latest) if state.latest else None
        last = self._store.latest(self._config.name, self._target.channel)
        if last is None:
            return Findings(self._model_key, note=no_readings(self._target))
        tone_hz = last.frequency_hz
        if self._target.in_cell:
            tone_hz = self._config.monitor.frequency_hz or tone_hz

        # One reading from a wrong clock must not carry the window into the future.
        data = self._read(tone_hz, min(last.time_ns + 1, time.time_ns() + DAY_NS))
        imported = any(latest is None or i.time_ns > latest.fitted_ns for i in self._imports)
        if latest and not (self._job.afresh or imported or self._needs_refit(data, latest)):
            return Findings(self._model_key)
        findings = self._findings(data, active)
        if active is None and not _is_usable(findings) and (imported or self._job.afresh):
            return self._from_old_import(data) or findings
        return findings

    def _needs_refit(self, data: FitData, latest: StoredModel) -> bool:
        newer = len(data.values) > 0 and data.values.time_s[-1] > latest.model.window.end_s
        return bool(newer) or why_outdated(latest, self._config, self._target) is not None

    def _read(self, tone_hz: float | None, end_ns: int) -> FitData:
        config, job = self._config, self._job
        data = FitData(config, self._target, tone_hz, end_ns - self._window_ns)
        file = config.data_dir / CACHE_DIR / f"{self._target.channel}.npz"
        drift = config.drift
        source = (config.name, store_identity(config), self._setups.revision)
        method = (self._target, job.prepared.id, tone_hz, drift.window_s, drift.tone_off_below_dbm)
        key = repr((source, method))
        if job.settled_ns is not None:
            settled_ns = min(job.settled_ns, end_ns)
            if not job.afresh:
                data.resume(file, key, settled_ns)
            data.read(self._store, self._setups, settled_ns)
            data.save(file, key)
        data.read(self._store, self._setups, end_ns)
        return data

    def _from_old_import(self, recent: FitData) -> Findings | None:
        """Fit a first model to an imported log that is older than the window."""
        if not self._imports or (end_ns := self._imports[-1].end_ns) >= recent.read_to_ns:
            return None
        data = FitData(self._config, self._target, recent.tone_hz, end_ns - self._window_ns)
        data.read(self._store, self._setups, end_ns)
        findings = self._findings(data, None)
        return findings if _is_usable(findings) else None

    def _findings(self, data: FitData, active: StoredModel | None) -> Findings:
        if len(data.values) < FEWEST_ROWS:
            note = f"Too few readings of `{self._target.channel}` to fit: {len(data.values)} so far"
            left_out = f". Others were left out: {data.refusal}" if data.refusal else ""
            return Findings(self._model_key, note=f"{note}{left_out}.")
        steps_s = self._steps_s(data)
        if (model := self._fit(data, steps_s)) is None:
            names = " or ".join(f"`{name}`" for name in self._target.thermometers)
            note = f"There are no readings of {names} beside those of `{self._target.channel}`."
            return Findings(self._model_key, note=note)
        averaged_away = data.averaged_away(model.noise_sd)
        model = _for_single_readings(model, averaged_away)
        fitted = StoredModel.of(
            model, self._model_key, time.time_ns(), data.tone_hz, data.simulated
        )
        findings = Findings(self._model_key, None, fitted, _scatter(fitted, data))
        if active is None:
            return findings
        findings = replace(findings, active_id=active.id)
        if not set(active.model.thermometers) <= data.thermometers.keys():
            return findings
        steps_s += model.steps_s
        recent_sd = _recent_sd(data, active.model, steps_s)
        return replace(
            findings,
            comparison=self._compare(data, active.model, steps_s) if model.usable else None,
            recent_sd=None if recent_sd is None else math.sqrt(recent_sd**2 + averaged_away),
        )

    def _fit(
        self, data: FitData, steps_s: list[float], rows: int | None = None
    ) -> DriftModel | None:
        try:
            model = fit_drift(
                data.values.time_s[:rows],
                data.values.value[:rows],
                data.thermometers,
                reference=self._config.drift.reference_c,
                steps_s=steps_s,
                unit=self._target.unit,
            )
        except InputError:
            return None
        return replace(model, channel=self._target.channel)

    def _steps_s(self, data: FitData) -> list[float]:
        first_s, last_s = data.values.time_s[[0, -1]].tolist()
        during_ns = (round(first_s * NS_PER_S), round(last_s * NS_PER_S))
        owner = self._config.instrument_of.get
        mine = [self._target.channel, *(["forward"] if self._target.in_cell else [])]
        instruments = {None, *map(owner, mine)} if self._target.in_cell else set(map(owner, mine))
        steps_s = [
            record.time_ns / NS_PER_S
            for kind in STEP_EVENTS
            for record in self._store.records(
                self._config.name, "event", *during_ns, {"kind": kind}
            )
            if record.data.get("instrument") in instruments
        ]
        changes_s = self._setups.holds.steps_s(self._target.inputs())
        if self._target.in_cell:
            changes_s.update(self._setups.changes_s())
        return sorted(steps_s + [at_s for at_s in changes_s if first_s < at_s < last_s])

    def _compare(
        self, data: FitData, active: DriftModel, steps_s: list[float]
    ) -> ModelComparison | None:
        """Fit again without the latest readings, and validate both models on those."""
        time_s, window = data.values.time_s, active.window
        unseen = int((time_s > window.end_s).sum())
        wait_s = min(TRIAL_SHARE * (window.end_s - window.start_s), LONGEST_WAIT_S)
        if unseen < 2 * FEWEST_ROWS or time_s[-1] - window.end_s < wait_s:
            return None
        split = len(time_s) - max(min(unseen // 2, len(time_s) // 4), FEWEST_ROWS)
        if (trial := self._fit(data, steps_s, split)) is None:
            return None
        return validates_better(
            trial,
            active,
            time_s,
            data.values.value,
            data.thermometers,
            from_s=time_s[split],
            steps_s=steps_s,
        )


def no_readings(target: Target) -> str:
    return f"There are no readings of `{target.channel}` to fit yet."


def why_outdated(stored: StoredModel, config: Config, target: Target) -> str | None:
    """Why the model no longer suits the settings, or None if it does."""
    if not target.suits(stored.model.unit):
        return f"it is in {stored.model.unit}, not {target.unit}"
    if stored.model.reference != config.drift.reference_c:
        return f"it corrects to {stored.model.reference:g} °C, not {config.drift.reference_c:g} °C"
    if lacking := set(stored.model.thermometers) - set(target.thermometers):
        return f"it needs the thermometer `{min(lacking)}`"
    return None


def why_not_adopted(stored: StoredModel) -> str | None:
    """Stricter than `usable`, since repeated refits would sooner or later pass by chance."""
    model = stored.model
    if not model.usable:
        return model.verdict
    low, high = model.interval
    is_vague = (high - low) / 2 > VAGUE_SHARE * abs(model.coefficient)
    if is_vague and model.scores[model.shape] >= HELPS_BELOW * model.scores[NONE]:
        return (
            f"Model {stored.id} is not proven: it has not helped on unseen readings, and its "
            f"coefficient lies between {low:+.2g} and {high:+.2g} {model.unit}/°C. "
            "Let the temperature swing a few more times."
        )
    return None


def _is_usable(findings: Findings) -> bool:
    return findings.fitted is not None and why_not_adopted(findings.fitted) is None


def _for_single_readings(model: DriftModel, averaged_away: float) -> DriftModel:
    """Add back the variance that binning removed, so that the SDs describe single readings."""

    def widened(sd: float) -> float:
        return math.sqrt(sd**2 + averaged_away)

    return replace(
        model,
        noise_sd=widened(model.noise_sd),
        residual_sd=widened(model.residual_sd),
        scores={shape: widened(sd) for shape, sd in model.scores.items()},
    )


def _recent_sd(data: FitData, active: DriftModel, steps_s: list[float]) -> float | None:
    time_s = data.values.time_s
    from_s = max(active.window.end_s, time_s[-1] - RECENT_S)
    if (time_s > from_s).sum() < 2 * FEWEST_ROWS:
        return None
    residual_sd = score(
        active, time_s, data.values.value, data.thermometers, from_s=from_s, steps_s=steps_s
    )
    return residual_sd if math.isfinite(residual_sd) else None


def _scatter(stored: StoredModel, data: FitData) -> Scatter:
    """The paper's plot. Points keep their times between fits, so new records replace old ones."""
    model, line = stored.model, stored.model.line
    time_s = data.values.time_s
    step_s = 2.0 ** math.ceil(math.log2(max(np.ptp(time_s), 1.0) / (SCATTER_POINTS - 1)))
    slots, picked = np.unique(np.floor(time_s / step_s), return_index=True)
    within = (time_s[picked] >= model.window.start_s) & (time_s[picked] <= model.window.end_s)
    slots, picked = slots[within], picked[within]
    felt = None
    if model.usable and model.coefficient:
        drift = model.drift(time_s[picked], data.thermometers).drift
        degc = np.round(model.reference + drift / model.coefficient, 4).tolist()
        felt = [each if math.isfinite(each) else None for each in degc]
    temperature = np.interp(time_s[picked], *data.thermometers[line.thermometer])
    return Scatter(
        model=stored.id,
        channel=stored.channel,
        unit=model.unit,
        thermometer=line.thermometer,
        reference=model.reference,
        slope=line.slope,
        intercept=line.intercept,
        r_squared=line.r_squared,
        time_s=(slots * step_s).tolist(),
        temperature=np.round(temperature, 4).tolist(),
        value=data.values.value[picked].tolist(),
        felt=felt,
    )
