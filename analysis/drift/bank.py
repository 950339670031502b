"""One thermometer filtered by a geometric grid of lags. Lags in between are interpolated."""

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.drift.lag import shortfall
from temcal.analysis.drift.line import LEAST_SPREAD_DEGC
from temcal.analysis.drift.noise import cosine_transform
from temcal.analysis.drift.record import Record
from temcal.analysis.drift.response import Term
from temcal.analysis.drift.series import Floats

RUNG_RATIO = 1.6
INTERPOLATION_POINTS = 6
SHORTEST_LAG = 1 / 8  # of a bin
# A longer lag never settles within the record, and cannot be told from ageing.
LONGEST_LAG = 1 / 3  # of the record
LONGEST_LAG_S = 12 * 3600.0
SLOW_LAG_S, SLOW_LAG = 5400.0, 1 / 20  # the prior falls off for lags longer than both
LONGEST_DEAD_TIME = 1 / 20  # of the record
LONGEST_DEAD_TIME_S = 1800.0


class Bank:
    """A lag is given by its position on the grid, and a dead time by a number from 0 to 1."""

    NO_LAG = -1.0

    def __init__(self, record: Record, thermometer: str) -> None:
        self._record, self._thermometer = record, thermometer
        longest_s = min(LONGEST_LAG * record.span_s, max(LONGEST_LAG_S, 48 * record.bin_s))
        self._shortest_s = min(
            SHORTEST_LAG * record.bin_s, longest_s / RUNG_RATIO**INTERPOLATION_POINTS
        )
        self._rungs = round(np.log(longest_s / self._shortest_s) / np.log(RUNG_RATIO)) + 1
        self._longest_dead_s = min(
            LONGEST_DEAD_TIME * record.span_s, max(LONGEST_DEAD_TIME_S, 4 * record.bin_s)
        )
        self._ladder_s = self.lags_s(np.arange(float(self._rungs)))
        readings = record.thermometers[thermometer]
        self._shortfalls = np.array([shortfall(readings, lag_s) for lag_s in self._ladder_s])
        self._coefficients: dict[float, NDArray[np.float32]] = {}
        variances = np.sum(self.coefficients(0.0) ** 2, axis=1, dtype=float) / len(record)
        self.spreads: Floats = np.maximum(np.sqrt(variances), LEAST_SPREAD_DEGC)

    def first_places(self) -> Floats:
        return np.linspace(0, self._rungs - 1, 2 * self._rungs - 1)

    def lags_s(self, places: Floats) -> Floats:
        return np.where(places == self.NO_LAG, 0.0, self._shortest_s * RUNG_RATIO**places)

    def log_prior(self, places: Floats) -> Floats:
        slow_s = max(SLOW_LAG_S, SLOW_LAG * self._record.span_s)
        return -np.log1p((self.lags_s(places) / slow_s) ** 2)

    def _dead_s(self, dead: float) -> float:
        return self._longest_dead_s * dead**3  # short dead times are the likelier

    def term(self, gain: float, place: float, dead: float) -> Term:
        lag_s = float(self.lags_s(np.array(place)))
        return Term(self._thermometer, float(gain), lag_s, float(self._dead_s(dead)))

    def coefficients(self, dead: float) -> NDArray[np.float32]:
        """The cosine transform of the temperature at each grid lag. The last row has no lag."""
        if dead not in self._coefficients:
            name, dead_s = self._thermometer, self._dead_s(dead)
            rungs = self._record.sample(name, self._shortfalls, self._ladder_s[:, None], dead_s)
            at_once = self._record.sample(name, self._shortfalls, 0.0, dead_s)
            transformed = cosine_transform(np.vstack([rungs, at_once]))
            self._coefficients[dead] = transformed.astype(np.float32)
        return self._coefficients[dead]

    def blend(self, places: Floats) -> Floats:
        """For each position, the weights of the grid lags: Lagrange interpolation in log(lag)."""
        points = np.arange(INTERPOLATION_POINTS)
        first = np.floor(places).astype(int) + 1 - INTERPOLATION_POINTS // 2
        first = np.clip(first, 0, self._rungs - INTERPOLATION_POINTS)
        weights = np.zeros((len(places), self._rungs + 1))
        for point in points:
            others = points[points != point]
            factors = ((places - first)[:, None] - others) / (point - others)
            weights[np.arange(len(places)), first + point] = factors.prod(axis=1)
        weights[places == self.NO_LAG] = np.eye(self._rungs + 1)[-1]
        return weights
