"""Decides which model is active: take-overs, pins, and the events that report them.

Each decision is saved in the model store, and returned as records for the store.
"""

import math

from msgspec.structs import replace

from temcal.analysis.drift import compare_slopes
from temcal.analysis.drift.tone import is_other_tone
from temcal.daemon.analyze.model_store import (
    ActivePeriod,
    ModelKey,
    ModelState,
    ModelStore,
    StoredModel,
)
from temcal.daemon.analyze.models.fitting import Findings, why_not_adopted, why_outdated
from temcal.daemon.analyze.targets import find_target
from temcal.daemon.bus.api.models import Scatter
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.readings import Record, event
from temcal.daemon.core.text import (
    time_s_text,
)
from temcal.daemon.core.times import NS_PER_S

WINNING_MARGIN = 0.02
"""A new model's residual SD must be this fraction lower, so that chance changes no model."""
MISFIT_RATIO, FITS_AGAIN_RATIO = 2.5, 2.0
HARMLESS_DEGC = 0.02
"""A residual equivalent to this temperature change is no misfit, however good the fit was."""
LEAST_CHANGE = 0.1
"""The least relative change of a coefficient to report. A 95 % test alone, repeated at every
refit, would give many false alarms."""


def coefficient_text(stored: StoredModel) -> str:
    model = stored.model
    low, high = model.interval
    return f"{model.coefficient:+.4g} {model.unit}/°C ({low:+.4g} to {high:+.4g})"


def require_suitable(stored: StoredModel, config: Config) -> None:
    """Raise UsageError if a model that the user has chosen is unusable or out of date."""
    if not stored.model.usable:
        raise UsageError(f"Model {stored.id} is not usable. {stored.model.verdict}")
    if reason := why_outdated(stored, config, find_target(config, stored.channel)):
        raise UsageError(f"Model {stored.id} does not suit {config.file.name}: {reason}.")


class Decision:
    """One decision for one channel and configuration. Its changes apply from `from_ns` on."""

    def __init__(self, config: Config, model_key: ModelKey, from_ns: int) -> None:
        self.records: list[Record] = []
        self.active_period: ActivePeriod | None = None
        self._config, self._model_key, self._from_ns = config, model_key, from_ns
        self._model_store = ModelStore(config.data_dir)
        self._state = self._model_store.state(model_key)
        self._active = self._stored(self._state.active)

    def _stored(self, model_id: str | None) -> StoredModel | None:
        return None if model_id is None else self._model_store.get(model_id)

    def weigh(self, findings: Findings) -> None:
        if (fitted := findings.fitted) is None:
            if findings.note not in (None, self._state.note):
                self._model_store.save(self._model_key, replace(self._state, note=findings.note))
            return
        note = why_not_adopted(fitted)
        self._state = replace(self._state, latest=fitted.id, note=note, scatter=findings.scatter)
        if note is None:
            self._watch_coefficient(fitted)
        if reason := self._reason_to_take_over(fitted, findings):
            text = f"Model {fitted.id} now corrects `{fitted.channel}`, with "
            self._activate(fitted, "take-over", f"{text}{coefficient_text(fitted)}: {reason}.")
        elif self._active is not None and findings.active_id == self._active.id:
            self._watch_fit(self._active, findings.recent_sd)
        self._model_store.save(self._model_key, self._state, [fitted], self.active_period)
        self.records += [self._model_record(fitted), *self._scatter_records(findings.scatter)]

    def pin(self, stored: StoredModel) -> None:
        require_suitable(stored, self._config)
        self._state = replace(self._state, pinned=True)
        text = (
            f"Model {stored.id} is pinned for `{stored.channel}`, with {coefficient_text(stored)}."
        )
        if self._state.active == stored.id:
            self._event("pin", stored, text)
        else:
            self._activate(stored, "pin", text)
        self._model_store.save(self._model_key, self._state, active_period=self.active_period)
        self.records.append(self._model_record(stored))

    def unpin(self) -> None:
        if self._active is None or not self._state.pinned:
            return
        self._state = replace(self._state, pinned=False)
        self._model_store.save(self._model_key, self._state)
        text = f"Model {self._active.id} is unpinned. It stays until another validates better."
        self._event("unpin", self._active, text)
        self.records.append(self._model_record(self._active))

    def _reason_to_take_over(self, fitted: StoredModel, findings: Findings) -> str | None:
        if why_not_adopted(fitted) or self._state.pinned:
            return None
        if self._active is None:
            return "it is the first usable one"
        if outdated := self._why_outdated(self._active):
            return f"model {self._active.id} is out of date, as {outdated}"
        comparison = findings.comparison
        if findings.active_id != self._active.id or comparison is None or not comparison.better:
            return None
        if comparison.challenger_sd > (1 - WINNING_MARGIN) * comparison.holder_sd:
            return None
        return (
            f"on unseen readings it left {comparison.challenger_sd:.3g} {fitted.model.unit}, "
            f"and model {self._active.id} left {comparison.holder_sd:.3g}"
        )

    def _why_outdated(self, stored: StoredModel) -> str | None:
        return why_outdated(stored, self._config, find_target(self._config, stored.channel))

    def _activate(self, stored: StoredModel, what: str, text: str) -> None:
        self._active, self.active_period = stored, ActivePeriod(self._from_ns, stored)
        self._state = replace(self._state, active=stored.id, misfit=None)
        self._event(what, stored, text)

    def _watch_fit(self, active: StoredModel, recent_sd: float | None) -> None:
        was_misfit = self._state.misfit is not None
        harmless_sd = HARMLESS_DEGC * abs(active.model.coefficient)
        expected_sd, excess_sd = max(active.model.residual_sd, harmless_sd), 0.0
        if (reason := self._why_outdated(active)) is None:
            if recent_sd is None:
                return
            if recent_sd > (FITS_AGAIN_RATIO if was_misfit else MISFIT_RATIO) * expected_sd:
                excess_sd = math.sqrt(recent_sd**2 - expected_sd**2)
                reason = (
                    f"it has lately left {recent_sd:.3g} {active.model.unit}, against "
                    f"{active.model.residual_sd:.3g} when it was fitted"
                )
        misfit = reason and f"Model {active.id} no longer fits `{active.channel}`: {reason}."
        self._state = replace(self._state, misfit=misfit)
        if misfit and not was_misfit:
            self._event("misfit", active, misfit)
        elif was_misfit and not misfit:
            self._event("fits", active, f"Model {active.id} fits `{active.channel}` again.")
        before = self._model_store.active_periods(self._from_ns).at(self._model_key, self._from_ns)
        if before is None or not math.isclose(before.misfit_sd, excess_sd, rel_tol=0.2):
            self.active_period = ActivePeriod(self._from_ns, active, excess_sd)

    def _watch_coefficient(self, fitted: StoredModel) -> None:
        baseline = self._stored(self._state.baseline)
        if baseline is not None and not is_other_tone(baseline.tone_hz, fitted.tone_hz):
            found = compare_slopes(baseline.model, fitted.model)
            large = abs(found.difference) > LEAST_CHANGE * abs(baseline.model.coefficient)
            if found.significant and large:
                change = (
                    f"The coefficient of `{fitted.channel}` has changed: "
                    f"{coefficient_text(baseline)} up to {_data_end(baseline)}, and "
                    f"{coefficient_text(fitted)} up to {_data_end(fitted)}."
                )
                self._state = replace(self._state, change=change)
                self._event("change", fitted, change)
            elif 2 * fitted.model.u_coefficient > baseline.model.u_coefficient:
                return
        self._state = replace(self._state, baseline=fitted.id)

    def _event(self, what: str, stored: StoredModel, text: str) -> None:
        self.records.append(event("model", text, what=what, channel=stored.channel, id=stored.id))

    def _model_record(self, stored: StoredModel) -> Record:
        fields = _model_fields(stored, self._state)
        if (active := self._active) is not None:
            fields["active_id"] = active.id
            fields["active_coefficient"] = active.model.coefficient
            fields["active_low"], fields["active_high"] = active.model.interval
        return Record("model", self._from_ns, self._model_key._asdict(), fields)

    def _scatter_records(self, scatter: Scatter | None) -> list[Record]:
        if scatter is None:
            return []
        records = []
        felt = scatter.felt or [None] * len(scatter.value)
        points = zip(scatter.time_s, scatter.temperature, scatter.value, felt, strict=True)
        for time_s, degc, value, felt_degc in points:
            line = scatter.intercept + scatter.slope * (degc - scatter.reference)
            fields: dict[str, bool | float | str] = {
                "model": scatter.model,
                "temperature": degc,
                "value": value,
                "line": line,
            }
            if felt_degc is not None:
                fields["felt"] = felt_degc
            time_ns = round(time_s * 1000) * (NS_PER_S // 1000)
            records.append(Record("scatter", time_ns, self._model_key._asdict(), fields))
        return records


def _model_fields(stored: StoredModel, state: ModelState) -> dict[str, bool | float | str]:
    model, active = stored.model, state.active == stored.id
    fields: dict[str, bool | float | str] = {
        "id": stored.id,
        "usable": model.usable,
        "active": active,
        "pinned": active and state.pinned,
        "coefficient": model.coefficient,
        "low": model.interval[0],
        "high": model.interval[1],
        "reference": model.reference,
        "slope": model.line.slope,
        "intercept": model.line.intercept,
        "r_squared": model.line.r_squared,
        "thermometer": model.thermometer or model.line.thermometer,
        "shape": model.shape,
        "residual_sd": model.residual_sd,
        "rows": float(model.window.rows),
        "verdict": model.verdict,
        "simulated": stored.simulated,
    }
    return fields if stored.tone_hz is None else {**fields, "tone": stored.tone_hz}


def _data_end(stored: StoredModel) -> str:
    return time_s_text(stored.model.window.end_s, "minute")
