"""The noise of the residuals: white noise, plus wander on every time scale.

A cosine transform turns such noise into independent coefficients (exactly so for white noise and
a random walk). Generalised least squares is then weighted least squares, at any correlation.
"""

from dataclasses import dataclass

import numpy as np

from temcal.analysis.drift.series import Floats

CORNER_RATIO = 3.0
BANDS = 80
# A record holds few slow cycles, so slow wander is easily underestimated. Each noise component
# therefore gets this many degrees of freedom beyond what the residuals show.
EXTRA_DOF = 0.5


def cosine_transform(rows: Floats) -> Floats:
    """The orthonormal DCT-II along the last axis, without its constant term (the mean)."""
    count = rows.shape[-1]
    folded = np.concatenate([rows[..., ::2], rows[..., 1::2][..., ::-1]], axis=-1)
    half = np.fft.rfft(folded)[..., 1:]
    half *= np.sqrt(2 / count) * np.exp(-0.5j * np.pi * np.arange(1, count // 2 + 1) / count)
    return np.concatenate([half.real, -half.imag[..., : (count - 1) // 2][..., ::-1]], axis=-1)


def frequencies(bins: int) -> Floats:
    """For each coefficient, the gain of a first difference: radians per bin, while small."""
    return 2 * np.sin(np.pi * np.arange(1, bins) / (2 * bins))


@dataclass(frozen=True)
class Noise:
    corners: Floats
    levels: Floats

    def variances(self, bins: int) -> Floats:
        """The variance of each cosine coefficient, in a record of that many bins."""
        return self.levels @ _spectra(self.corners, frequencies(bins))


def _spectra(corners: Floats, frequency: Floats) -> Floats:
    """White noise, a random walk, and wander that dies away above each corner."""
    wander = 1 / (1 + (frequency / corners[:, None]) ** 2) ** 2
    return np.vstack([np.ones_like(frequency), frequency**-2.0, wander])


def fit_noise(residual: Floats, leverage: Floats, floor: float) -> Noise:
    """Restricted maximum likelihood, from the cosine coefficients of a fit's residual.

    `leverage` is the share of each coefficient that the fit absorbed. No variance is taken to be
    below `floor`.
    """
    frequency = frequencies(len(residual) + 1)
    corners = 1 / CORNER_RATIO ** np.arange(np.log(0.5 / frequency[0]) / np.log(CORNER_RATIO))
    edges = np.unique(np.geomspace(1, len(residual), BANDS).astype(int))[:-1] - 1
    sizes = np.diff(edges, append=len(residual))
    spectra = np.add.reduceat(_spectra(corners, frequency), edges, axis=1) / sizes
    power = np.add.reduceat(residual**2 + floor, edges)
    freedom = np.add.reduceat(1 - leverage, edges)

    levels = np.min((power / sizes + power.sum() / sizes.sum()) / spectra, axis=1)
    for _ in range(200):
        variance = levels @ spectra
        shown, expected = spectra @ (power / variance**2), spectra @ (freedom / variance)
        levels = (levels * shown + EXTRA_DOF) / expected
    return Noise(corners, levels)
