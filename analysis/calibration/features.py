"""Find a higher mode's resonance in a measured curve.

A probe's response is smooth over hundreds of megahertz, and a resonance is not. Each run of points
is compared with what the others predict under a smooth Gaussian process. That works for any
spacing, and its variance grows where the sweep is too coarse to decide.
"""

from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Frequencies are in units of the lowest cut-off.
_LOWEST_CONTEXT = 0.25
SEARCH_FROM = 0.9
_SMOOTH_OVER = (0.8, 0.5)
_RIPPLE_OVER = 0.17
_RIPPLE_DB = (0.15, 0.4)  # as a standing wave in the cell or the cable leaves it
_SWING_DB = 1.5
_TREND_DB = 10.0
_LEAST_NOISE_DB = 0.03
_WIDEST = 1.3  # ratio of a feature's highest frequency to its lowest
# A strong feature's flanks look like ripple, so points within this share of its frequency are
# marked too.
_STRONG_DB, _FLANK = 2.0, 0.06
_MOST_ENDS = 30
# Reduction in χ² that a feature must give. For one point, the two add up to four standard
# deviations.
_LEAST_GAIN = 12.0
_GAIN_PER_POINT = 4.0
_LEAST_POINTS = 5


def find_features(
    frequency_hz: Array, c_r_db: Array, error_db: Array, cutoff_hz: float, least_db: float
) -> dict[float, float] | None:
    """Each disturbed frequency, with its departure in dB. None if the points are too few."""
    near = frequency_hz >= _LOWEST_CONTEXT * cutoff_hz
    frequency_hz, y = frequency_hz[near], c_r_db[near]
    x = frequency_hz / cutoff_hz
    suspect = x >= SEARCH_FROM
    if not suspect.any():
        return {}
    if x.size < _LEAST_POINTS:
        return None
    y = y - np.median(y)
    noise_db = max(_LEAST_NOISE_DB, float(np.median(error_db[near])))
    smooth, noise_db = _fit_covariance(x, y, noise_db, ~suspect)

    kept, stretches = np.ones(x.size, dtype=bool), []
    while (stretch := _worst_stretch(x, smooth, y, noise_db, kept, least_db)) is not None:
        kept[stretch] = False
        stretches.append(stretch)

    departure = y - smooth[:, kept] @ _inverse(smooth, noise_db, kept) @ y[kept]
    found = np.zeros(x.size, dtype=bool)
    for stretch in stretches:
        # End points on the smooth curve are valid; points where the feature crosses it are not.
        if (off := stretch[np.abs(departure[stretch]) > least_db]).size:
            found[off[0] : off[-1] + 1] = True
        peak = stretch[np.abs(departure[stretch]).argmax()]
        if abs(departure[peak]) > _STRONG_DB:
            found |= np.abs(x / x[peak] - 1) < _FLANK
    return dict(zip(frequency_hz[found].tolist(), departure[found].tolist(), strict=True))


def _fit_covariance(
    x: Array, y: Array, noise_db: float, clean: NDArray[np.bool_]
) -> tuple[Array, float]:
    """The covariance and the noise that suit the points below the cut-off, where no mode exists."""

    def kernel(size_db: float, span: float) -> Array:
        return np.asarray(size_db**2 * np.exp(-0.5 * ((x[:, None] - x) / span) ** 2))

    trend = _TREND_DB**2 * (1 + np.outer(x - 1, x - 1))
    candidates = [
        trend + kernel(_SWING_DB, span) + kernel(ripple_db, _RIPPLE_OVER)
        for span, ripple_db in product(_SMOOTH_OVER, _RIPPLE_DB)
    ]
    if clean.sum() < _LEAST_POINTS - 1:
        return candidates[0], noise_db

    def deviance(choice: tuple[Array, float]) -> float:
        covariance = choice[0][np.ix_(clean, clean)] + choice[1] ** 2 * np.eye(clean.sum())
        chi_squared = y[clean] @ np.linalg.solve(covariance, y[clean])
        return float(chi_squared + np.linalg.slogdet(covariance)[1])

    noises_db: list[float] = [noise_db * 2**step for step in range(5)]
    return min(product(candidates, noises_db), key=deviance)


def _inverse(smooth: Array, noise_db: float, kept: NDArray[np.bool_]) -> Array:
    return np.asarray(np.linalg.inv(smooth[np.ix_(kept, kept)] + noise_db**2 * np.eye(kept.sum())))


def _worst_stretch(
    x: Array, smooth: Array, y: Array, noise_db: float, kept: NDArray[np.bool_], least_db: float
) -> NDArray[np.intp] | None:
    """The run of points whose removal most improves the fit, or None if none does enough.

    Removing single points would fail: a broad feature pulls the curve towards itself, and
    its valid neighbours then have the largest residuals.
    """
    inverse = _inverse(smooth, noise_db, kept)
    weights, x = inverse @ y[kept], x[kept]
    suspects = np.flatnonzero(x >= SEARCH_FROM).tolist()
    ends = suspects[:: len(suspects) // _MOST_ENDS + 1] + suspects[-1:]
    stretches = {(each, each) for each in suspects} | {
        (first, last) for first, last in combinations(ends, 2) if x[last] < _WIDEST * x[first]
    }
    best, best_gain = None, _LEAST_GAIN
    for first, last in sorted(stretches):
        inside = slice(first, last + 1)
        departure = np.linalg.solve(inverse[inside, inside], weights[inside])
        gain = float(departure @ weights[inside]) - _GAIN_PER_POINT * departure.size
        if gain > best_gain and np.abs(departure).max() > least_db and departure.size < x.size - 2:
            best, best_gain = np.flatnonzero(kept)[inside], gain
    return best
