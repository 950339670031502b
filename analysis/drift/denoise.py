"""Remove a thermometer's own noise, which the instrument does not follow, before a fit.

With a noisy regressor, least squares shrinks the gain, or tunes two lags to the air conditioner's
cycle, and the steady-state coefficient is biased. Fitting to the expected temperature, given all
the readings, avoids that bias (regression calibration).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from temcal.analysis.drift.noise import cosine_transform, frequencies
from temcal.analysis.drift.series import MAD_TO_SD, Floats, Series

FEWEST_READINGS = 50
LEAST_NOISE_DEGC = 1e-6
NORMAL_90 = 1.645  # standard deviations that hold 90 %
CHANCE_EXCESS = 12.0  # over √n: two standard deviations of the ratio of the octaves' medians
NEIGHBOURS = 7  # on each side of a frequency
CLEAR_OF_NOISE, STANDS_OUT = 3.0, 10.0  # times the noise's power


def denoised(thermometer: Series) -> Series:
    """Apply a Wiener filter. It is not causal, so use it for fitting and never for correcting."""
    degc = thermometer.value
    if len(degc) < FEWEST_READINGS:
        return thermometer
    squares = cosine_transform(degc) ** 2
    # A few sharp changes also have a flat spectrum, but only noise raises the second differences
    # throughout the record.
    roughness = float(np.quantile(np.diff(degc, 2) ** 2, 0.9)) / (6 * NORMAL_90**2)
    white = min(_white_power(squares), roughness)
    if white < LEAST_NOISE_DEGC**2:
        return thermometer

    around = sliding_window_view(np.pad(squares, NEIGHBOURS, "symmetric"), 2 * NEIGHBOURS + 1)
    # A narrow peak keeps its own power. Elsewhere use the local median, which a peak cannot raise.
    power = np.where(squares > STANDS_OUT * white, squares, _robust_mean(around))
    real_share = (power > CLEAR_OF_NOISE * white) * (1 - white / np.maximum(power, white))
    # The spectrum of the mirrored series is its cosine transform, with the level and a zero added.
    spectrum = np.fft.rfft(np.append(degc, degc[::-1]))
    spectrum[1:-1] *= real_share
    return Series(thermometer.time_s, np.fft.irfft(spectrum)[: len(degc)])


def _robust_mean(squares: Floats) -> Floats:
    """An outlier-resistant estimate of the mean along the last axis, from the median."""
    return np.asarray(MAD_TO_SD**2 * np.median(squares, axis=-1))


def _white_power(squares: Floats) -> float:
    """The white noise power: that of the top octave, less the room's random walk (1/f²)."""
    octaves = slice(len(squares) // 4, len(squares) // 2), slice(len(squares) // 2, None)
    walk = frequencies(len(squares) + 1) ** -2.0
    lower, top = (float(_robust_mean(squares[octave])) for octave in octaves)
    lower_walk, top_walk = (float(np.median(walk[octave])) for octave in octaves)
    # Removing too little noise does far more harm than too much, so count only a significant
    # excess.
    excess = lower - top * (1 + CHANCE_EXCESS / len(squares) ** 0.5)
    return top - max(excess, 0.0) * top_walk / (lower_walk - top_walk)
