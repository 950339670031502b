"""Finding a higher mode's resonance in a measured curve.

A probe's response is smooth over hundreds of megahertz, and a resonance is not. Each point is
compared with what the others predict under a smooth Gaussian process, which suits any spacing
and knows when a sweep is too coarse to tell.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Frequencies are in units of the lowest cut-off.
_LOWEST_CONTEXT = 0.25
_LOWEST_FEATURE = 0.9
_SMOOTH_OVER = (0.8, 0.55, 0.35)
_SKIRT = 0.06  # of the frequency of a feature
_SWING_DB = 1.5
_TREND_DB = 10.0
_LEAST_NOISE_DB = 0.03
_SIGMAS = 4.0
_LEAST_POINTS = 5


def find_features(
    frequency_hz: Array, c_r_db: Array, error_db: Array, cutoff_hz: float, least_db: float
) -> dict[float, float] | None:
    """Each disturbed frequency, with its departure in dB. None if the points are too few."""
    near = frequency_hz >= _LOWEST_CONTEXT * cutoff_hz
    frequency_hz, y = frequency_hz[near], c_r_db[near]
    x = frequency_hz / cutoff_hz
    suspect = x >= _LOWEST_FEATURE
    if not suspect.any():
        return {}
    if x.size < _LEAST_POINTS:
        return None
    y = y - np.median(y)
    noise_db = max(_LEAST_NOISE_DB, float(np.median(error_db[near])))
    smooth, noise_db = _probe_roughness(x, y, noise_db, ~suspect)

    kept = np.ones(x.size, dtype=bool)
    while True:
        departure, sigma = _left_out(smooth, y, noise_db, kept)
        score = np.abs(departure) / sigma * (kept & suspect & (np.abs(departure) > least_db))
        if score.max() < _SIGMAS:
            break
        kept &= ~(suspect & (np.abs(x / x[score.argmax()] - 1) < _SKIRT))

    # The skirts were set aside so as not to bend the curve. Those that lie on it are sound.
    departure, _ = _left_out(smooth, y, noise_db, kept)
    found = ~kept & (np.abs(departure) > least_db)
    return dict(zip(frequency_hz[found].tolist(), departure[found].tolist(), strict=True))


def _probe_roughness(
    x: Array, y: Array, noise_db: float, clean: NDArray[np.bool_]
) -> tuple[Array, float]:
    """The covariance and the noise that suit the points below the cut-off, where no mode exists."""
    trend = _TREND_DB**2 * (1 + np.outer(x - 1, x - 1))
    candidates = [
        trend + _SWING_DB**2 * np.exp(-0.5 * ((x[:, None] - x) / span) ** 2)
        for span in _SMOOTH_OVER
    ]
    if clean.sum() < _LEAST_POINTS - 1:
        return candidates[1], noise_db

    def surprise(choice: tuple[Array, float]) -> float:
        covariance = choice[0][np.ix_(clean, clean)] + choice[1] ** 2 * np.eye(clean.sum())
        misfit = y[clean] @ np.linalg.solve(covariance, y[clean])
        return float(misfit + np.linalg.slogdet(covariance)[1])

    noises_db = [noise_db * 1.5**step for step in range(8)]
    return min(product(candidates, noises_db), key=surprise)


def _left_out(
    smooth: Array, y: Array, noise_db: float, kept: NDArray[np.bool_]
) -> tuple[Array, Array]:
    """Each point less its prediction from the other kept points, and the spread to expect."""
    inverse = np.linalg.inv(smooth[np.ix_(kept, kept)] + noise_db**2 * np.eye(kept.sum()))
    weights = inverse @ y[kept]
    departure, sigma = y - smooth[:, kept] @ weights, np.full(y.size, np.inf)
    departure[kept], sigma[kept] = weights / inverse.diagonal(), inverse.diagonal() ** -0.5
    return departure, sigma
