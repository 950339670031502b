"""A thermal lag, lag·dx/dt = T − x, solved exactly for a T that is linear between readings."""

import numpy as np

from temcal.analysis.drift.series import Floats, Series

_FULL_DECAY = 40.0  # time constants after which the earlier state is below float precision
_LARGEST_EXPONENT = 600.0
_LONGEST_CHUNK = 16_384


def lag_offset(thermometer: Series, lag_s: float, first: float = 0.0) -> Floats:
    """x − T at each reading, starting from `first`."""
    result = np.zeros(len(thermometer))
    if lag_s == 0 or len(thermometer) == 0:
        return result
    result[0] = first
    steps = np.diff(thermometer.time_s) / lag_s
    increments = -np.diff(thermometer.value) * _mean_decay(steps)
    steps = np.minimum(steps, _FULL_DECAY)
    # The recurrence s[i] = exp(−step)·s[i−1] + kick is a running sum once its decay is divided
    # out, which works for as long as the exponential fits a float.
    elapsed = np.cumsum(steps)
    start = 0
    while start < len(steps):
        fits = int(np.searchsorted(elapsed, elapsed[start] + _LARGEST_EXPONENT))
        stop = min(fits, start + _LONGEST_CHUNK)
        growth = np.exp(np.cumsum(steps[start:stop]))
        total = result[start] + np.cumsum(increments[start:stop] * growth)
        result[start + 1 : stop + 1] = total / growth
        start = stop
    return result


def _mean_decay(steps: Floats) -> Floats:
    """The mean of exp(−s) from 0 to each step."""
    steps = np.maximum(steps, 1e-300)
    return -np.expm1(-steps) / steps


def lagged(
    thermometer: Series,
    lag_offsets: Floats,
    lag_s: float | Floats,
    at_s: Floats,
    known_until_s: Floats | float = np.inf,
) -> Floats:
    """The lagged temperature x at the times `at_s`.

    For several lags, give `lag_s` as a column, and one row of `lag_offsets` for each. T is
    interpolated towards its next reading if that is no later than `known_until_s`, and otherwise
    held.
    """
    time_s, degc = thermometer.time_s, thermometer.value
    last = np.maximum(np.searchsorted(time_s, at_s, side="right") - 1, 0)
    following = np.minimum(last + 1, len(time_s) - 1)
    since_s = np.maximum(at_s - time_s[last], 0.0)
    step_s = time_s[following] - time_s[last]
    known = (step_s > 0) & (time_s[following] <= known_until_s)
    rate = np.divide(degc[following] - degc[last], step_s, out=np.zeros(len(last)), where=known)
    now: Floats = degc[last] + rate * since_s
    if np.all(lag_s == 0):
        return now
    start = np.take(lag_offsets, last, axis=-1)
    trailing: Floats = now + start + (start + rate * lag_s) * np.expm1(-since_s / lag_s)
    return trailing
