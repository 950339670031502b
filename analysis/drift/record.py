"""A log reduced to a bounded number of bins, so that the cost of a fit hardly grows with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.drift.denoise import denoised
from temcal.analysis.drift.lag import lag_offset, lagged
from temcal.analysis.drift.response import Response, Term
from temcal.analysis.drift.series import Floats, Series

FEWEST_BINS, MOST_BINS = 1500, 6000
WANTED_BIN_S = 60.0  # fine enough for the cycles of an air conditioner
THERMOMETER_BINS_PER_BIN = 4
MOST_GAPS_CUT = 200


@dataclass(frozen=True)
class Record:
    """Bin means of the value. Each thermometer keeps its own, finer time axis."""

    time_s: Floats
    spread_s: Floats  # standard deviation of the times within each bin
    value: Floats
    thermometers: dict[str, Series]
    bin_s: float
    resolution: float  # of a coarse value: a change of one count is no spike or step

    def __len__(self) -> int:
        return len(self.time_s)

    @cached_property
    def elapsed_s(self) -> Floats:
        return np.append(0.0, np.cumsum(_capped_steps_s(self.time_s, self.bin_s)))

    @property
    def span_s(self) -> float:
        return float(self.elapsed_s[-1])

    @cached_property
    def denoised(self) -> "Record":
        """A copy with denoised thermometers, for fitting gains. Validation uses the originals."""
        thermometers = {name: denoised(each) for name, each in self.thermometers.items()}
        return replace(self, thermometers=thermometers)

    def head(self, bins: int) -> "Record":
        return replace(
            self, time_s=self.time_s[:bins], spread_s=self.spread_s[:bins], value=self.value[:bins]
        )

    def sample(
        self, name: str, lag_offsets: Floats, lag_s: float | Floats, dead_s: float
    ) -> Floats:
        """Bin means of a lagged temperature, by Gauss's two-point rule."""
        thermometer, at_s = self.thermometers[name], self.time_s - dead_s
        if not self.spread_s.any():
            return lagged(thermometer, lag_offsets, lag_s, at_s)
        early = lagged(thermometer, lag_offsets, lag_s, at_s - self.spread_s)
        late = lagged(thermometer, lag_offsets, lag_s, at_s + self.spread_s)
        return (early + late) / 2

    def follow(self, term: Term) -> Floats:
        lag_offsets = lag_offset(self.thermometers[term.thermometer], term.lag_s)
        return self.sample(term.thermometer, lag_offsets, term.lag_s, term.dead_s)

    def corrected(self, response: Response, reference: float) -> Floats:
        lagged_degc = [self.follow(term) for term in response.terms]
        return self.value - response.drift(lagged_degc, reference)


def make_record(
    readings: Series, thermometers: dict[str, Series], steps_s: Sequence[float]
) -> Record:
    step_s = readings.usual_step_s()
    covered_s = float(_capped_steps_s(readings.time_s, step_s).sum())
    bins = min(max(covered_s / WANTED_BIN_S, FEWEST_BINS), MOST_BINS)
    # A whole number of readings to a bin keeps the noise of all bins alike.
    bin_s = step_s * max(round(covered_s / bins / step_s), 1)

    starts = _bin_starts(readings.time_s, bin_s, step_s)
    cuts = np.searchsorted(readings.time_s, steps_s)
    starts = np.union1d(starts, cuts[cuts < len(readings)])
    time_s = _means(readings.time_s, starts)
    offsets_s = readings.time_s - np.repeat(time_s, np.diff(starts, append=len(readings)))
    spread_s = np.sqrt(_means(offsets_s**2, starts))
    finer = {
        name: block_means(thermometer, bin_s / THERMOMETER_BINS_PER_BIN)
        for name, thermometer in thermometers.items()
    }
    return Record(
        time_s, spread_s, _means(readings.value, starts), finer, bin_s, readings.resolution()
    )


def _capped_steps_s(time_s: Floats, usual_step_s: float) -> Floats:
    """The time steps, with the longest gaps capped, since a gap adds no information."""
    steps_s = np.diff(time_s)
    rank = max(len(steps_s) - MOST_GAPS_CUT, 0)
    return np.minimum(steps_s, max(100 * usual_step_s, np.partition(steps_s, rank)[rank]))


def block_means(series: Series, block_s: float) -> Series:
    starts = _bin_starts(series.time_s, block_s, min(series.usual_step_s(), block_s))
    return Series(_means(series.time_s, starts), _means(series.value, starts))


def _bin_starts(time_s: Floats, bin_s: float, step_s: float) -> NDArray[np.intp]:
    """The first row of each bin that holds any. Edges fall between readings, not on them."""
    number = np.floor((time_s - (time_s[0] - step_s / 2)) / bin_s)
    return np.flatnonzero(np.diff(number, prepend=-1.0))


def _means(values: Floats, starts: NDArray[np.intp]) -> Floats:
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
