"""Changes of the value that temperature does not cause: noise, warm-up, ageing, steps, spikes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from temcal.analysis.drift.noise import Noise, cosine_transform, fit_noise, frequencies
from temcal.analysis.drift.record import Record
from temcal.analysis.drift.series import MAD_TO_SD, Floats

PRIOR_SD = 3.0  # of each disturbance, in standard deviations of the value: a weak prior
SLOWEST_WARM_UP = 1 / 8  # of the record
WARM_UP_RATIO = 3.0
SLOW_DECAYS = 2
FIRST_STATE_ALONE = 0.02  # scales the slow decays when warm-up is ruled out
STEP_SIGMAS = 5.5
STEPS_PER_PASS = 4
MOST_GAPS = 40
SPIKE_SIGMAS = 5.0
SPIKE_WINDOW = 11
MOST_SPIKES = 100  # smaller ones are subtracted, but their bins stay in the fit
SLOW_COEFFICIENTS = 24
DISAGREEMENT_SIGMAS = 3.0
LEAST_DISAGREEMENT = 0.02  # of the drift
TIMING_BINS = 2
# Share of the drift. No set of lags is exact, so smaller residuals must not decide between them.
MODEL_ERROR = 0.003
NOISE_FLOOR = 1e-7  # of the value's variance; keeps a noiseless record within float precision


@dataclass(frozen=True)
class Background:
    noise: Noise
    scale: float
    warm_ups_s: Floats
    span_s: float
    steps: tuple[int, ...]  # the first bin of each new level
    spikes: tuple[int, ...] = ()  # bins that a fit leaves out
    ageing: bool = True
    warm_up: bool = True
    band: float = 1.0  # the share of the frequencies, from the lowest up, that a fit may use

    def weights(self, bins: int) -> Floats:
        """The weight (1/SD) of each cosine coefficient, and zero above `band`."""
        return self.noise.variances(bins) ** -0.5 * (np.arange(1, bins) <= self.band * bins)

    def columns(self, record: Record) -> Floats:
        """One row for each disturbance, scaled so that its size has a standard normal prior.

        The decays stand for the instrument's warm-up and for the lags' unknown first state.
        """
        elapsed_s = record.elapsed_s
        warm_ups = np.exp(-elapsed_s / self.warm_ups_s[:, None])
        steps = np.arange(len(record)) >= np.array(self.steps)[:, None]
        spikes = np.arange(len(record)) == np.array(self.spikes)[:, None]
        if not self.warm_up:
            warm_ups[:SLOW_DECAYS] *= FIRST_STATE_ALONE
        ageing = self.ageing * elapsed_s / self.span_s
        rows: Floats = np.vstack([warm_ups, ageing, steps, spikes])
        return self.scale * rows


class Whitened:
    """Inner products under the background's covariance, with its disturbances integrated out."""

    def __init__(self, record: Record, background: Background) -> None:
        self.weights = background.weights(len(record))
        disturbances = cosine_transform(background.columns(record)) * self.weights
        precision = disturbances @ disturbances.T + np.eye(len(disturbances))
        root = np.linalg.cholesky(precision)
        self._absorbed = np.linalg.inv(root) @ disturbances
        self.absorbed_freedom = float(np.sum(self._absorbed**2))
        self.log_determinant = 2 * float(np.log(np.diag(root)).sum())

    def whiten(self, rows: Floats) -> Floats:
        return cosine_transform(rows) * self.weights

    def products(self, left: Floats, right: Floats) -> Floats:
        """The inner products of rows that are already whitened."""
        return left @ right.T - (left @ self._absorbed.T) @ (self._absorbed @ right.T)

    def chi_squared(self, corrected: Floats) -> float:
        """χ² of a corrected record."""
        whitened = self.whiten(corrected)
        return float(self.products(whitened, whitened))


def first_background(record: Record, steps_s: Sequence[float]) -> Background:
    """The initial guess: all variation counts as noise, and each long gap may hide a step."""
    slowest_s = SLOWEST_WARM_UP * record.span_s
    decays = np.arange(np.clip(np.log(slowest_s / record.bin_s) / np.log(WARM_UP_RATIO), 1, 5))
    gaps_s = np.diff(record.time_s)
    longest = np.argsort(gaps_s)[-MOST_GAPS:]
    after_gaps = longest[gaps_s[longest] > 20 * np.median(gaps_s)] + 1
    steps = {*after_gaps.tolist(), *np.searchsorted(record.time_s, steps_s).tolist()}
    coefficients = cosine_transform(record.value)
    return Background(
        noise=fit_noise(coefficients, np.zeros_like(coefficients), _floor(record)),
        scale=PRIOR_SD * float(record.value.std()),
        warm_ups_s=slowest_s / WARM_UP_RATIO**decays,
        span_s=record.span_s,
        steps=tuple(sorted(steps - {0, len(record)})),
    )


def learn_background(
    record: Record, background: Background, lagged_degc: Sequence[Floats], corrected: Floats
) -> tuple[Background, Floats]:
    """Estimate the background from a response's residuals. Also returns each bin's spike.

    `lagged_degc` holds the response's lagged temperatures, whose gains are fitted again here.
    """
    drift = record.value - corrected
    floor = _floor(record) + (MODEL_ERROR * float(drift.std())) ** 2
    # A sudden change of temperature can come anywhere between two readings. The residual from a
    # timing error of half a bin must not be taken for a step.
    changes = np.pad(np.abs(np.diff(drift)), TIMING_BINS)
    mistimed = sliding_window_view(changes, 2 * TIMING_BINS + 1).max(axis=1) / 2
    least_steps = np.maximum(mistimed, 1.5 * record.resolution)

    def with_noise(background: Background, values: Floats) -> tuple[Background, Floats]:
        residual, leverage = _regress(record, background, lagged_degc, values)
        noise = fit_noise(cosine_transform(residual), leverage, floor)
        return replace(background, noise=noise), residual

    def spikes_under(background: Background) -> Floats:
        residual, _ = _regress(record, background, lagged_degc, corrected)
        return _spikes(residual, max(np.sqrt(floor), record.resolution / 2))

    background = replace(background, spikes=())
    despiked = corrected - spikes_under(background)
    for _ in range(STEPS_PER_PASS):
        background, residual = with_noise(background, despiked)
        step = _likeliest_step(residual, background.noise, least_steps)
        if step is None or step in background.steps:
            break
        background = replace(background, steps=tuple(sorted({*background.steps, step})))

    # A bin with its spike subtracted fits this response by construction, so leave it out.
    spikes = spikes_under(background)
    largest = np.argsort(-np.abs(spikes))[: min(np.count_nonzero(spikes), MOST_SPIKES)]
    background = replace(background, spikes=tuple(largest.tolist()))
    return with_noise(background, corrected - spikes)[0], spikes


def low_frequencies_disagree(record: Record, background: Background, drift: Floats) -> bool:
    """Whether the lowest frequencies alone give a significantly different gain for this drift."""
    space = Whitened(record, replace(background, band=SLOW_COEFFICIENTS / len(record)))
    rows = space.whiten(np.vstack([drift, record.value - drift]))
    (xx, xy), (_, yy) = space.products(rows, rows)
    explained = xy**2 / xx if xx > 0 else 0.0
    freedom = SLOW_COEFFICIENTS - space.absorbed_freedom - 1
    clearly = freedom > 1 and explained * freedom > DISAGREEMENT_SIGMAS**2 * (yy - explained)
    return bool(clearly and abs(xy) > LEAST_DISAGREEMENT * xx)


def _floor(record: Record) -> float:
    return NOISE_FLOOR * float(record.value.var())


def _regress(
    record: Record, background: Background, lagged_degc: Sequence[Floats], corrected: Floats
) -> tuple[Floats, Floats]:
    """The residual in time, and the leverage of each cosine coefficient."""
    free = [background.scale * (x - x.mean()) / (x.std() or 1.0) for x in lagged_degc]
    columns = np.vstack([background.columns(record), *free])
    weights = background.weights(len(record))
    design = cosine_transform(columns) * weights
    solver = np.linalg.inv(design @ design.T + np.eye(len(design))) @ design
    sizes = solver @ (cosine_transform(corrected) * weights)
    return corrected - sizes @ columns, np.clip(np.sum(solver * design, axis=0), 0.0, 1.0)


def _spikes(residual: Floats, least_sd: float) -> Floats:
    """Each bin's deviation from the median of its neighbours if it is an outlier, else zero."""
    padded = np.pad(residual, SPIKE_WINDOW // 2, mode="reflect")
    excess = residual - np.median(sliding_window_view(padded, SPIKE_WINDOW), axis=1)
    sd = max(MAD_TO_SD * float(np.median(np.abs(np.diff(residual)))) / np.sqrt(2), least_sd)
    return np.where(np.abs(excess) > SPIKE_SIGMAS * sd, excess, 0.0)


def _likeliest_step(residual: Floats, noise: Noise, least_sizes: Floats) -> int | None:
    """The bin that follows the most significant step, by a matched filter. None if none is."""
    bins = len(residual)
    variances, frequency = noise.variances(bins), frequencies(bins)
    # Coefficient k of a step before bin j is −√(2/n)·sin(πjk/n) / frequency[k].
    weighted = np.append(0.0, cosine_transform(residual) / (variances * frequency))
    match = np.fft.rfft(weighted, 2 * bins).imag[1:bins]
    strength = np.append(0.0, 1 / (variances * frequency**2))
    norm = (strength.sum() - np.fft.fft(strength).real[1:]) / 2
    sizes = np.abs(match) / (norm * np.sqrt(2 / bins))
    sigmas = np.where(sizes > least_sizes, np.abs(match) / np.sqrt(norm), 0.0)
    return int(sigmas.argmax()) + 1 if sigmas.max() > STEP_SIGMAS else None
