"""The Allan deviation: how much the means of consecutive intervals differ."""

import numpy as np

from temcal.analysis.drift.series import Floats, Series

POINTS = 30
LEAST_STRETCHES = 4


def allan_deviation(series: Series) -> tuple[Floats, Floats]:
    """Averaging times in s, and the overlapping deviation at each. Spans with gaps are skipped."""
    step_s, count = series.usual_step_s(), len(series)
    if count < LEAST_STRETCHES or not step_s:
        return np.empty(0), np.empty(0)
    sums = np.append(0.0, np.cumsum(series.value - series.value.mean()))
    times_s, deviations = [], []
    for rows in np.unique(np.geomspace(1, count // LEAST_STRETCHES, POINTS).astype(int)):
        change = (sums[2 * rows :] - 2 * sums[rows:-rows] + sums[: -2 * rows]) / rows
        took_s = series.time_s[2 * rows - 1 :] - series.time_s[: count - 2 * rows + 1]
        unbroken = took_s < 2 * (2 * rows - 1) * step_s
        if unbroken.any():
            times_s.append(rows * step_s)
            deviations.append(np.sqrt(np.mean(change[unbroken] ** 2) / 2))
    return np.array(times_s), np.array(deviations)
