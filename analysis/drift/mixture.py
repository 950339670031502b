"""The coefficient's posterior: a mixture of normal distributions, one for each set of lags."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot
from statistics import NormalDist

import numpy as np

from temcal.analysis.drift.line import student_95
from temcal.analysis.drift.series import Floats

COMPONENTS = 200
# The coefficient depends on the slowest few cycles of the record, where the noise is estimated with
# only about this many degrees of freedom.
WANDER_DOF = 10
LEAST_HALF_WIDTH = 0.01  # of the coefficient: for the grid, the bins and the thermometer's noise
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((rank + 0.5) / 200) for rank in range(200)])


def log_sum_exp(logs: Floats) -> float:
    largest = logs.max()
    return float(largest + np.log(np.exp(np.maximum(logs - largest, -50.0)).sum()))


@dataclass(frozen=True)
class Mixture:
    """Components of equal weight."""

    means: Floats
    variances: Floats

    @staticmethod
    def of(log_weights: Floats, means: Floats, variances: Floats) -> "Mixture":
        """Resample at evenly spaced quantiles, not at random, so that a fit is reproducible."""
        likely = log_weights > log_weights.max() - 20
        order = np.argsort(means[likely])
        total = np.cumsum(np.exp(log_weights[likely][order] - log_weights.max()))
        picks = order[
            np.searchsorted(total, (np.arange(COMPONENTS) + 0.5) / COMPONENTS * total[-1])
        ]
        return Mixture(means[likely][picks], np.maximum(variances[likely][picks], 0.0))

    @staticmethod
    def pooled(mixtures: Sequence["Mixture"], log_weights: Sequence[float]) -> "Mixture":
        return Mixture.of(
            np.repeat(log_weights, COMPONENTS),
            np.concatenate([mixture.means for mixture in mixtures]),
            np.concatenate([mixture.variances for mixture in mixtures]),
        )

    def quantiles(self, *probabilities: float) -> list[float]:
        values = self.means[:, None] + np.sqrt(self.variances)[:, None] * _NORMAL_QUANTILES
        return [float(value) for value in np.quantile(values, probabilities, method="hazen")]

    def interval(self) -> tuple[float, float]:
        """The 95 % interval, widened for the uncertainty of the noise estimate."""
        low, middle, high = self.quantiles(0.025, 0.5, 0.975)
        widening, least = student_95(WANDER_DOF) / 1.96, LEAST_HALF_WIDTH * middle
        return (
            middle - hypot(widening * (middle - low), least),
            middle + hypot(widening * (high - middle), least),
        )
