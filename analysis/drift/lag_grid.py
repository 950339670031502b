"""One thermometer filtered by a geometric grid of lags. Lags in between are interpolated."""

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.drift.lag import lag_offset
from temcal.analysis.drift.line import LEAST_SPREAD_DEGC
from temcal.analysis.drift.noise import cosine_transform
from temcal.analysis.drift.record import Record
from temcal.analysis.drift.response import Term
from temcal.analysis.drift.series import Floats

GRID_RATIO = 1.6
INTERPOLATION_POINTS = 6
SHORTEST_LAG = 1 / 8  # of a bin
# A longer lag never settles within the record, and cannot be told from ageing.
LONGEST_LAG = 1 / 3  # of the record
LONGEST_LAG_S = 12 * 3600.0
SLOW_LAG_S, SLOW_LAG = 5400.0, 1 / 20  # the prior falls off for lags longer than both
LONGEST_DEAD_TIME = 1 / 20  # of the record
LONGEST_DEAD_TIME_S = 1800.0


class LagGrid:
    """A lag is given by its position on the grid, and a dead time by a number from 0 to 1."""

    NO_LAG = -1.0

    def __init__(self, record: Record, thermometer: str) -> None:
        self._record, self._thermometer = record, thermometer
        longest_s = min(LONGEST_LAG * record.span_s, max(LONGEST_LAG_S, 48 * record.bin_s))
        self._shortest_s = min(
            SHORTEST_LAG * record.bin_s, longest_s / GRID_RATIO**INTERPOLATION_POINTS
        )
        self._size = round(np.log(longest_s / self._shortest_s) / np.log(GRID_RATIO)) + 1
        self._longest_dead_s = min(
            LONGEST_DEAD_TIME * record.span_s, max(LONGEST_DEAD_TIME_S, 4 * record.bin_s)
        )
        self._grid_lags_s = self.lags_s(np.arange(float(self._size)))
        readings = record.thermometers[thermometer]
        self._lag_offsets = np.array([lag_offset(readings, lag_s) for lag_s in self._grid_lags_s])
        self._coefficients: dict[float, NDArray[np.float32]] = {}
        variances = np.sum(self.coefficients(0.0) ** 2, axis=1, dtype=float) / len(record)
        self.spreads: Floats = np.maximum(np.sqrt(variances), LEAST_SPREAD_DEGC)

    def initial_positions(self) -> Floats:
        return np.linspace(0, self._size - 1, 2 * self._size - 1)

    def lags_s(self, positions: Floats) -> Floats:
        return np.where(positions == self.NO_LAG, 0.0, self._shortest_s * GRID_RATIO**positions)

    def log_prior(self, positions: Floats) -> Floats:
        slow_s = max(SLOW_LAG_S, SLOW_LAG * self._record.span_s)
        return -np.log1p((self.lags_s(positions) / slow_s) ** 2)

    def _dead_s(self, dead: float) -> float:
        return self._longest_dead_s * dead**3  # short dead times are the likelier

    def term(self, gain: float, position: float, dead: float) -> Term:
        lag_s = float(self.lags_s(np.array(position)))
        return Term(self._thermometer, float(gain), lag_s, float(self._dead_s(dead)))

    def coefficients(self, dead: float) -> NDArray[np.float32]:
        """The cosine transform of the temperature at each grid lag. The last row has no lag."""
        if dead not in self._coefficients:
            name, dead_s = self._thermometer, self._dead_s(dead)
            on_grid = self._record.sample(
                name, self._lag_offsets, self._grid_lags_s[:, None], dead_s
            )
            at_once = self._record.sample(name, self._lag_offsets, 0.0, dead_s)
            transformed = cosine_transform(np.vstack([on_grid, at_once]))
            self._coefficients[dead] = transformed.astype(np.float32)
        return self._coefficients[dead]

    def interpolation(self, positions: Floats) -> Floats:
        """For each position, the weights of the grid lags: Lagrange interpolation in log(lag)."""
        points = np.arange(INTERPOLATION_POINTS)
        first = np.floor(positions).astype(int) + 1 - INTERPOLATION_POINTS // 2
        first = np.clip(first, 0, self._size - INTERPOLATION_POINTS)
        weights = np.zeros((len(positions), self._size + 1))
        for point in points:
            others = points[points != point]
            factors = ((positions - first)[:, None] - others) / (point - others)
            weights[np.arange(len(positions)), first + point] = factors.prod(axis=1)
        weights[positions == self.NO_LAG] = np.eye(self._size + 1)[-1]
        return weights
