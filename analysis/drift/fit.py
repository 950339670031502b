"""Fit a drift model. `fit_drift` runs every step of the method in order."""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot, isfinite, sqrt

import numpy as np
from numpy.typing import ArrayLike

from temcal.analysis.drift import verdict
from temcal.analysis.drift.background import first_background
from temcal.analysis.drift.candidates import Candidate, best_of
from temcal.analysis.drift.estimate import FEWEST_BINS, Estimate, estimate
from temcal.analysis.drift.excitation import Excitation
from temcal.analysis.drift.intake import FitInput, select_input
from temcal.analysis.drift.line import fit_line, student_95
from temcal.analysis.drift.mixture import Mixture
from temcal.analysis.drift.model import DriftModel, Window
from temcal.analysis.drift.record import make_record
from temcal.analysis.drift.response import Response
from temcal.analysis.drift.search import NONE
from temcal.analysis.drift.series import Series, Temperature
from temcal.analysis.drift.validation import choose, subtract_segment_means, validate
from temcal.analysis.drift.verdict import UnusableReason
from temcal.analysis.errors import InputError

COARSEST_RESOLUTION_DEGC = 1.2  # larger jumps are real, such as those of a set point
ROUGH_HALF_WIDTH = 0.5  # of the coefficient
ROUNDING_HALF_WIDTH = 0.8  # 95 % of the difference of two rounding errors


def fit_drift(
    time_s: ArrayLike,
    value: ArrayLike,
    temperature: Temperature,
    *,
    reference: float = 23.0,
    steps_s: Sequence[float] = (),
    unit: str = "",
) -> DriftModel:
    """Fit how `value` depends on temperature, and return a `DriftModel`.

    `time_s` is in seconds. `temperature`, in °C, is an array with one entry for each time, a pair
    `(time_s, values)` on its own clock, or a mapping from thermometers' names to either. Rows may
    be in any order, and may hold NaN. `reference` is the temperature in °C that values are
    corrected to. `steps_s` are times at which the level is known to have changed. `unit` is the
    value's unit, and only labels the model.

    Data that do not determine the effect give a model with `usable` false, whose `verdict` says
    why. Raises `InputError` for malformed arrays, a reference that is not finite, or fewer than
    three values with a temperature.

    >>> time_s = np.arange(0, 6 * 3600, 60.0)
    >>> room = 23 + 2 * np.sin(time_s / 2000)
    >>> noise = np.random.default_rng(0).normal(0, 0.002, time_s.size)
    >>> model = fit_drift(time_s, -40 - 0.1 * (room - 23) + noise, {"room": room}, unit="dBm")
    >>> model.usable, model.thermometer, round(model.coefficient, 2)
    (True, 'room', -0.1)
    """
    if not isfinite(reference):
        raise InputError(f"The reference must be a temperature in °C, not {reference}.")
    intake = select_input(time_s, value, temperature)
    model = _line_alone(intake, float(reference), unit)
    readings = intake.readings.without_spikes()
    if len(readings) < FEWEST_BINS or not readings.usual_step_s():
        return model
    record = make_record(readings, intake.thermometers, steps_s)
    if len(record) < FEWEST_BINS:
        return model
    if np.ptp(readings.value) == 0 or np.ptp(record.value) == 0:
        return replace(model, verdict=verdict.unusable(UnusableReason.CONSTANT, 0.0))

    record = replace(record, value=record.value - record.value.mean())
    given = first_background(record, steps_s)
    fit = estimate(record, given, reference)
    found_steps = sorted(set(fit.background.steps) - set(given.steps))
    model = replace(
        model,
        steps_s=tuple(float(record.time_s[step - 1 : step + 1].mean()) for step in found_steps),
        spikes=len(intake.readings) - len(readings) + int((fit.record.value != record.value).sum()),
        noise_sd=_reading_noise(readings),
    )
    model = _conclude(model, fit, rows_per_bin=len(readings) / len(record))
    resolution = max(
        (intake.thermometers[name].resolution() for name in model.thermometers), default=0.0
    )
    if not 0 < resolution <= COARSEST_RESOLUTION_DEGC:
        return model
    return _widen_for_resolution(model, resolution / fit.moved.swing)


def _line_alone(intake: FitInput, reference: float, unit: str) -> DriftModel:
    """An unusable model with only the paper's straight line: the result for too few rows."""
    readings = intake.readings
    line = fit_line(next(iter(intake.seen)), intake.first_degc, readings.value, reference)
    half_width = student_95(line.dof) * line.u_slope
    return DriftModel(
        usable=False,
        verdict=verdict.unusable(UnusableReason.TOO_FEW, 0.0),
        shape=NONE,
        coefficient=line.slope,
        interval=(line.slope - half_width, line.slope + half_width),
        reference=reference,
        unit=unit,
        response=Response(),
        line=line,
        window=Window(float(readings.time_s[0]), float(readings.time_s[-1]), len(readings)),
        seen=intake.seen,
        scores={},
        residual_sd=float(readings.value.std()),
        noise_sd=0.0,
        steps_s=(),
        spikes=0,
    )


def _reading_noise(readings: Series) -> float:
    """The noise SD, from second differences, which a ramp or a few steps hardly affect."""
    squares = np.diff(readings.value, 2) ** 2
    return sqrt(float(np.minimum(squares, 20 * squares.mean()).mean()) / 6)


def _conclude(model: DriftModel, fit: Estimate, rows_per_bin: float) -> DriftModel:
    """Choose a shape by validation, and add its coefficient, interval and verdict to the model."""
    moved = fit.moved
    validation = validate(fit.record, fit.background, fit.candidates, model.reference)
    chosen = choose(fit.candidates, validation)
    averaged_away = model.noise_sd**2 * (1 - 1 / rows_per_bin)
    scores = {shape: sqrt(each.sd**2 + averaged_away) for shape, each in validation.scores.items()}

    # The shape is uncertain too, so the interval averages over all shapes by their evidence.
    alternatives = [
        c for c in fit.alternatives if c.shape != NONE and c.extra in (None, chosen.extra)
    ]
    pooled = Mixture.pooled(
        [c.coefficient for c in alternatives], [c.log_evidence for c in alternatives]
    )
    reason = _unusable_reason(chosen, best_of(fit.candidates), moved)
    response = Response() if reason else chosen.response
    corrected = fit.record.corrected(response, model.reference)
    residual_sd = sqrt(
        subtract_segment_means(corrected, list(fit.background.steps)).var() + averaged_away
    )
    if reason:
        return replace(
            model,
            verdict=verdict.unusable(reason, moved.swing),
            coefficient=pooled.quantiles(0.5)[0],
            interval=pooled.interval(),
            scores=scores,
            residual_sd=residual_sd,
        )

    coefficient = response.coefficient(model.reference)
    bounds = (*pooled.interval(), *chosen.coefficient.interval(), coefficient)
    sd_ratio = scores[chosen.shape] / scores[NONE] if validation.fair and scores[NONE] else None
    ramp = moved.deliberate_ramp and not fit.background.ageing
    rough = (max(bounds) - min(bounds)) / 2 > ROUGH_HALF_WIDTH * abs(coefficient)
    return replace(
        model,
        usable=True,
        verdict=verdict.usable(response, list(model.seen), sd_ratio, ramp=ramp, rough=rough),
        shape=chosen.shape,
        coefficient=coefficient,
        interval=(min(bounds), max(bounds)),
        response=response,
        scores=scores,
        residual_sd=max(residual_sd, scores[chosen.shape] if validation.fair else 0.0),
    )


def _widen_for_resolution(model: DriftModel, resolution_over_swing: float) -> DriftModel:
    """Widen the interval for a coarse thermometer, whose rounding error does not average out."""
    middle, (low, high) = model.coefficient, model.interval
    allowance = ROUNDING_HALF_WIDTH * resolution_over_swing * middle
    interval = middle - hypot(middle - low, allowance), middle + hypot(high - middle, allowance)
    return replace(model, interval=interval)


def _unusable_reason(
    chosen: Candidate, best_supported: Candidate, moved: Excitation
) -> UnusableReason | None:
    if moved.hardly_moved:
        return UnusableReason.HARDLY_MOVED
    if moved.only_a_trend:
        return UnusableReason.ONLY_A_TREND
    if chosen.shape != NONE:
        return None
    if moved.correlated_with_time and not moved.deliberate_ramp:
        return UnusableReason.ONLY_A_TREND
    if best_supported.excludes_zero:
        return UnusableReason.FAILED_VALIDATION
    return UnusableReason.NO_DEPENDENCE
