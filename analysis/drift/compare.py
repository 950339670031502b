"""Compare two models, by their residuals on later data and by their coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, inf

import numpy as np
from numpy.typing import ArrayLike

from temcal.analysis.drift.model import DriftModel
from temcal.analysis.drift.series import Temperature, as_floats, as_readings
from temcal.analysis.drift.validation import subtract_segment_means


@dataclass(frozen=True)
class ModelComparison:
    """The residual SD of each model, and whether the challenger is usable and has the lower."""

    better: bool
    challenger_sd: float
    holder_sd: float


@dataclass(frozen=True)
class SlopeDifference:
    """The difference of two coefficients per °C, with its 95 % interval."""

    difference: float
    interval: tuple[float, float]  # 95 %

    @property
    def significant(self) -> bool:
        """Whether the interval excludes zero."""
        return not self.interval[0] <= 0 <= self.interval[1]


def score(
    model: DriftModel,
    time_s: ArrayLike,
    value: ArrayLike,
    temperature: Temperature,
    *,
    from_s: float = -inf,
    steps_s: Sequence[float] = (),
) -> float:
    """Return the standard deviation of the corrected values, in the value's unit.

    `time_s`, `value` and `temperature` are as for `fit_drift`. Only values from `from_s` on count;
    earlier temperatures let the lags settle. Spikes, and level changes at the times `steps_s`, are
    removed first. The result is infinite if fewer than three values can be corrected.

    Raises `InputError` for malformed arrays, or if a thermometer of the model is missing.
    """
    times = as_floats(time_s, "time_s")
    corrected = as_floats(value, "value", like=times) - model.drift(times, temperature).drift
    readings = as_readings(times, corrected)
    later = readings.where(readings.time_s >= from_s).without_spikes()
    if len(later) < 3:
        return inf
    return float(
        subtract_segment_means(later.value, np.searchsorted(later.time_s, steps_s).tolist()).std()
    )


def validates_better(
    challenger: DriftModel,
    holder: DriftModel,
    time_s: ArrayLike,
    value: ArrayLike,
    temperature: Temperature,
    *,
    from_s: float,
    steps_s: Sequence[float] = (),
) -> ModelComparison:
    """Test whether `challenger` leaves a smaller residual SD than `holder`, the model in use.

    Both are scored as by `score`, with the same arguments and errors. The test is fair only if
    neither was fitted on the data from `from_s` on. Returns `challenger_sd`, `holder_sd` and
    `better`, which is never true for an unusable challenger.
    """
    steps_s = [*steps_s, *challenger.steps_s, *holder.steps_s]
    challenger_sd, holder_sd = (
        score(model, time_s, value, temperature, from_s=from_s, steps_s=steps_s)
        for model in (challenger, holder)
    )
    return ModelComparison(
        challenger.usable and challenger_sd < holder_sd, challenger_sd, holder_sd
    )


def compare_slopes(first: DriftModel, second: DriftModel) -> SlopeDifference:
    """Compare the coefficients of two models that were fitted on different data.

    Returns `difference` (second minus first, per °C), its 95 % `interval`, and `significant`. The
    models' intervals may be asymmetric, so the lower and upper bounds are propagated separately.
    """
    difference = second.coefficient - first.coefficient
    down = hypot(second.coefficient - second.interval[0], first.interval[1] - first.coefficient)
    up = hypot(second.interval[1] - second.coefficient, first.coefficient - first.interval[0])
    return SlopeDifference(difference, (difference - down, difference + up))
