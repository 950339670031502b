"""Estimate the response and the background by iteration, since each depends on the other."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from temcal.analysis.drift.background import Background, learn_background, low_frequencies_disagree
from temcal.analysis.drift.candidates import Candidate, best_of, find_candidates, make_lag_grids
from temcal.analysis.drift.excitation import Excitation, excitation
from temcal.analysis.drift.lag_grid import LagGrid
from temcal.analysis.drift.record import Record

FEWEST_BINS = 24
MOST_PASSES = 6
NOISE_TOLERANCE = 0.3  # largest change of any log variance from one pass to the next
NARROWING = 4
RAMP_PENALTY = 7.0  # the log evidence that ageing or a warm-up needs during a deliberate ramp


@dataclass(frozen=True)
class Estimate:
    record: Record  # with its spikes subtracted
    background: Background
    lag_grids: dict[str, LagGrid]
    candidates: list[Candidate]
    alternatives: list[Candidate]  # the same shapes on every background that was tried

    @property
    def moved(self) -> Excitation:
        """How much the thermometer that explains most varied."""
        return excitation(self.record, self.candidates[-1].response.thermometers[0])


def estimate(record: Record, background: Background, reference: float) -> Estimate:
    fit = _iterate(record, background, reference)
    fit = _limit_bandwidth(fit, record, reference)
    return _drop_unsupported_terms(fit, reference)


def _iterate(record: Record, background: Background, reference: float) -> Estimate:
    """Fit the response, and the background to its residuals, in turn until both converge."""
    lag_grids = make_lag_grids(record)
    candidates = find_candidates(record, lag_grids, background, reference)
    for _ in range(MOST_PASSES):
        response = best_of(candidates[1:]).response
        lagged_degc = [record.denoised.follow(term) for term in response.terms]
        corrected = record.corrected(response, reference)
        before = background
        background, spikes = learn_background(record, background, lagged_degc, corrected)
        despiked = replace(record, value=record.value - spikes)
        candidates = find_candidates(despiked, lag_grids, background, reference)
        change = background.noise.variances(len(record)) / before.noise.variances(len(record))
        if background.steps == before.steps and np.abs(np.log(change)).max() < NOISE_TOLERANCE:
            break
    return Estimate(despiked, background, lag_grids, candidates, candidates)


def _limit_bandwidth(fit: Estimate, record: Record, reference: float) -> Estimate:
    """Narrow the fit to lower frequencies for as long as the lowest ones contradict its gain.

    A coarse, noisy or draughty thermometer errs most at high frequencies. These are many and would
    dominate the fit, although the steady-state coefficient depends on the low ones.
    """
    while (band := fit.background.band / NARROWING) * len(fit.record) >= FEWEST_BINS:
        drift = fit.record.value - fit.record.corrected(best_of(fit.candidates).response, reference)
        if not low_frequencies_disagree(fit.record, fit.background, drift):
            break
        fit = _iterate(record, replace(fit.background, band=band), reference)
    return fit


def _drop_unsupported_terms(fit: Estimate, reference: float) -> Estimate:
    """Drop the terms for ageing or a slow warm-up where the evidence is against them.

    Either can absorb the slow part of the temperature, which determines the coefficient.
    """
    moved = fit.moved
    if not moved.outweighs_ageing:
        return fit
    fits, evidences, alternatives = [], [], []
    for ageing, warm_up in product((True, False), repeat=2):
        background = replace(fit.background, ageing=ageing, warm_up=warm_up)
        candidates = fit.candidates
        if not (ageing and warm_up):
            candidates = find_candidates(fit.record, fit.lag_grids, background, reference)
        cost = RAMP_PENALTY * (ageing + warm_up) if moved.deliberate_ramp else 0.0
        fits.append(replace(fit, background=background, candidates=candidates))
        evidences.append(best_of(candidates).penalised_evidence - cost)
        alternatives += [
            replace(each, log_evidence=each.log_evidence - cost) for each in candidates
        ]
    return replace(fits[int(np.argmax(evidences))], alternatives=alternatives)
