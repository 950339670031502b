"""Finding a higher mode's resonance in a measured curve.

A probe's response is smooth over hundreds of megahertz, and a resonance is not. Each point is
compared with what the others predict under a smooth Gaussian process, which suits any spacing
and knows when a sweep is too coarse to tell.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Frequencies are in units of the lowest cut-off.
_LOWEST_CONTEXT = 0.25
_LOWEST_FEATURE = 0.9
_SMOOTH_OVER = 0.8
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
    smooth = _SWING_DB**2 * np.exp(-0.5 * ((x[:, None] - x) / _SMOOTH_OVER) ** 2)
    smooth += _TREND_DB**2 * (1 + np.outer(x - 1, x - 1))
    noise_db = max(_LEAST_NOISE_DB, float(np.median(error_db[near])))

    # Below the cut-off no mode exists, so what is rough there, such as ripple, is the probe's own.
    if (clean := ~suspect).sum() >= _LEAST_POINTS:
        departure, sigma = _left_out(smooth, y, noise_db, clean)
        noise_db *= max(1.0, float(np.sqrt(np.mean((departure / sigma)[clean] ** 2))))

    kept = np.ones(x.size, dtype=bool)
    while kept.sum() >= _LEAST_POINTS:
        departure, sigma = _left_out(smooth, y, noise_db, kept)
        score = np.abs(departure) / sigma * (kept & suspect & (np.abs(departure) > least_db))
        if score.max() < _SIGMAS:
            break
        kept[score.argmax()] = False

    # A point may have stood out only because the feature beside it bent the curve.
    departure, _ = _left_out(smooth, y, noise_db, kept)
    found = ~kept & (np.abs(departure) > least_db)
    return dict(zip(frequency_hz[found].tolist(), departure[found].tolist(), strict=True))


def _left_out(
    smooth: Array, y: Array, noise_db: float, kept: NDArray[np.bool_]
) -> tuple[Array, Array]:
    """Each point less its prediction from the other kept points, and the spread to expect."""
    inverse = np.linalg.inv(smooth[np.ix_(kept, kept)] + noise_db**2 * np.eye(kept.sum()))
    weights = inverse @ y[kept]
    departure, sigma = y - smooth[:, kept] @ weights, np.full(y.size, np.inf)
    departure[kept], sigma[kept] = weights / inverse.diagonal(), inverse.diagonal() ** -0.5
    return departure, sigma
