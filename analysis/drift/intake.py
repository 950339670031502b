"""Decide which readings and thermometers a fit can use."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from temcal.analysis.drift.model import Seen
from temcal.analysis.drift.series import (
    Flags,
    Floats,
    Series,
    Temperature,
    as_floats,
    as_readings,
    as_thermometers,
    subsampled,
)
from temcal.analysis.errors import InputError

STEPS_TO_STALE = 5
SOONEST_STALE_S = 60.0
LEAST_GLITCH_DEGC = 10.0
LEAST_COVER = 0.5  # of the readings that the most complete thermometer covers


@dataclass(frozen=True)
class FitInput:
    readings: Series  # those during which every thermometer ran
    first_degc: Floats  # the first thermometer at those times, as it was given
    thermometers: dict[str, Series]  # without spikes
    seen: dict[str, Seen]


def select_input(time_s: ArrayLike, value: ArrayLike, temperature: Temperature) -> FitInput:
    times = as_floats(time_s, "time_s")
    readings = as_readings(times, value)
    given = {name: each for name, each in as_thermometers(times, temperature).items() if len(each)}
    covered = {name: covered_by(readings.time_s, each) for name, each in given.items()}

    keep = np.full(len(readings), bool(given))
    most = max((int(cover.sum()) for cover in covered.values()), default=0)
    for name in sorted(covered, key=lambda name: -covered[name].sum()):
        if (keep & covered[name]).sum() >= LEAST_COVER * most:
            keep &= covered[name]
        else:
            del given[name]
    if keep.sum() < 3:
        raise InputError(
            f"A fit needs at least 3 values with a temperature at their time; of {len(readings)} "
            f"values, {keep.sum()} have one. Check that both cover the same hours, on one clock."
        )

    readings = readings.where(keep)
    first = next(iter(given.values()))
    same_clock = np.array_equal(first.time_s, readings.time_s)
    degc = first.value if same_clock else np.interp(readings.time_s, first.time_s, first.value)
    thermometers = {name: _during(each, readings).without_spikes() for name, each in given.items()}
    seen = {name: _seen(each, readings) for name, each in thermometers.items()}
    return FitInput(readings, degc, thermometers, seen)


def _stale_after_s(thermometer: Series) -> float:
    steps_s = subsampled(np.diff(thermometer.time_s))
    # A logger that writes in bursts, or only on a change, has many long steps that are no gaps.
    long_step_s = float(np.quantile(steps_s, 0.95, method="lower")) if len(steps_s) else 0.0
    return max(STEPS_TO_STALE * thermometer.usual_step_s(), 2 * long_step_s, SOONEST_STALE_S)


def covered_by(time_s: Floats, thermometer: Series) -> Flags:
    """Whether the thermometer was recording at each time, that is, not in a gap."""
    gaps = np.flatnonzero(np.diff(thermometer.time_s) > _stale_after_s(thermometer))
    slack_s = thermometer.usual_step_s() / 2
    starts = np.searchsorted(time_s, thermometer.time_s[np.append(0, gaps + 1)] - slack_s)
    ends = np.searchsorted(time_s, thermometer.time_s[np.append(gaps, -1)] + slack_s, side="right")
    covered = np.zeros(len(time_s), dtype=bool)
    for start, end in zip(starts, ends, strict=True):
        covered[start:end] = True
    return covered


def _during(thermometer: Series, readings: Series, lead_in: float = 1.0) -> Series:
    """The part that spans the readings, and `lead_in` times as long before for lags to settle."""
    start_s, end_s = readings.time_s[0], readings.time_s[-1]
    first = np.searchsorted(thermometer.time_s, start_s - lead_in * (end_s - start_s))
    last = np.searchsorted(thermometer.time_s, end_s, side="right")
    part = slice(max(int(first) - 1, 0), int(last) + 1)
    return Series(thermometer.time_s[part], thermometer.value[part])


def _seen(thermometer: Series, readings: Series) -> Seen:
    degc = _during(thermometer, readings, lead_in=0.0).value
    return Seen(
        low=float(degc.min()),
        high=float(degc.max()),
        stale_after_s=_stale_after_s(thermometer),
        largest_jump=max(LEAST_GLITCH_DEGC, 3 * float(np.abs(np.diff(degc)).max(initial=0.0))),
    )
