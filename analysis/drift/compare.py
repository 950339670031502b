"""Set two models side by side: on later data, and by their slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, inf

import numpy as np
from numpy.typing import ArrayLike

from temcal.analysis.drift.model import DriftModel
from temcal.analysis.drift.series import Temperature, as_floats, as_readings
from temcal.analysis.drift.validation import about_levels


@dataclass(frozen=True)
class Contest:
    better: bool
    challenger_sd: float
    holder_sd: float


@dataclass(frozen=True)
class SlopeDifference:
    difference: float
    interval: tuple[float, float]  # 95 %

    @property
    def significant(self) -> bool:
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
    """The standard deviation of the corrected values from `from_s` on, without spikes and steps.

    Earlier temperatures warm the lags. Infinite if fewer than three values can be corrected.
    """
    times = as_floats(time_s, "time_s")
    corrected = as_floats(value, "value", like=times) - model.drift(times, temperature).drift
    readings = as_readings(times, corrected)
    later = readings.where(readings.time_s >= from_s).without_spikes()
    if len(later) < 3:
        return inf
    return float(about_levels(later.value, np.searchsorted(later.time_s, steps_s).tolist()).std())


def validates_better(
    challenger: DriftModel,
    holder: DriftModel,
    time_s: ArrayLike,
    value: ArrayLike,
    temperature: Temperature,
    *,
    from_s: float,
    steps_s: Sequence[float] = (),
) -> Contest:
    """Score both on the data from `from_s` on, which is fair if neither was fitted on them."""
    steps_s = [*steps_s, *challenger.steps_s, *holder.steps_s]
    challenger_sd, holder_sd = (
        score(model, time_s, value, temperature, from_s=from_s, steps_s=steps_s)
        for model in (challenger, holder)
    )
    return Contest(challenger.usable and challenger_sd < holder_sd, challenger_sd, holder_sd)


def compare_slopes(first: DriftModel, second: DriftModel) -> SlopeDifference:
    """The second coefficient less the first, for models fitted on different data.

    The intervals need not be symmetric, so each end combines the two sides that lead to it.
    """
    difference = second.coefficient - first.coefficient
    down = hypot(second.coefficient - second.interval[0], first.interval[1] - first.coefficient)
    up = hypot(second.interval[1] - second.coefficient, first.coefficient - first.interval[0])
    return SlopeDifference(difference, (difference - down, difference + up))
