"""Validate each candidate on later data that it was not fitted on, and choose one."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from temcal.analysis.drift.background import Background, Whitened
from temcal.analysis.drift.candidates import (
    COMPLEXITY_PENALTY,
    Candidate,
    best_of,
    find_candidates,
    make_lag_grids,
)
from temcal.analysis.drift.record import Record
from temcal.analysis.drift.response import Response
from temcal.analysis.drift.search import LINE, NONE
from temcal.analysis.drift.series import Floats

CUTS = (0.5, 0.75, 1.0)  # fit up to each, and predict up to the next
# A fold counts only if its training data cover this share of the temperature range up to its end.
# With less, it says little about the final fit.
FAIR_SWING = 0.4
WARM_UP_SHARE = 0.15  # of the record
HARMFUL_SD = 1.4
MUCH_BETTER_SD = 0.5
CLEARLY_WORSE_SD = 1.1
CLEARLY_BETTER_CHI_SQUARED = 6.0


@dataclass(frozen=True)
class ValidationScore:
    """A candidate's errors on held-out data, with one entry for each fold."""

    variances: Floats  # of the corrected bins, as a user would measure it
    chi_squares: Floats  # χ² under the noise model, which gives slow wander little weight
    final_variances: Floats  # of the same bins, corrected by the fit to the whole record

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.variances.mean()))

    def clearly_better_than(self, other: "ValidationScore") -> bool:
        return (
            CLEARLY_WORSE_SD * self.sd < other.sd
            and self.chi_squares.sum() < other.chi_squares.sum()
        )

    def clearly_worse_than(self, simpler: "ValidationScore") -> bool:
        """Whether it is worse overall and in the last fold, which is most like the final fit."""
        variances = np.maximum(self.variances, self.final_variances)
        return all(
            variances[part].sum() > CLEARLY_WORSE_SD**2 * simpler.variances[part].sum()
            and self.chi_squares[part].sum()
            > simpler.chi_squares[part].sum() - CLEARLY_BETTER_CHI_SQUARED
            for part in (slice(None), slice(-1, None))
        )


@dataclass(frozen=True)
class Validation:
    scores: dict[str, ValidationScore]  # by shape
    fair: bool  # whether the temperature varied enough in the training data
    harmful: set[str]  # shapes that add scatter even to the record that they were fitted on


def validate(
    record: Record, background: Background, candidates: list[Candidate], reference: float
) -> Validation:
    """Fit each candidate afresh on the earlier data, lags included, and predict the later data."""
    first = candidates[-1].response.thermometers[0]
    degc = record.sample(first, np.empty(0), 0.0, 0.0)
    folds = list(pairwise(round(cut * len(record)) for cut in CUTS))
    fair = [(a, b) for a, b in folds if np.ptp(degc[:a]) >= FAIR_SWING * np.ptp(degc[:b])]
    results: dict[str, list[tuple[float, float, float]]] = {each.shape: [] for each in candidates}
    for known, end in fair or folds[-1:]:
        earlier, both = record.head(known), record.head(end)
        refitted = find_candidates(earlier, make_lag_grids(earlier), background, reference)
        before, after = Whitened(earlier, background), Whitened(both, background)
        steps = [step - known for step in background.steps]
        for candidate in candidates:
            predicted = both.corrected(_counterpart(candidate, refitted), reference)
            final = both.corrected(candidate.response, reference)
            results[candidate.shape].append(
                (
                    float(subtract_segment_means(predicted[known:], steps).var()),
                    after.chi_squared(predicted) - before.chi_squared(predicted[:known]),
                    float(subtract_segment_means(final[known:], steps).var()),
                )
            )
    scores = {shape: ValidationScore(*np.transpose(rows)) for shape, rows in results.items()}
    return Validation(scores, bool(fair), _harmful(record, background, candidates, reference))


def _harmful(
    record: Record, background: Background, candidates: list[Candidate], reference: float
) -> set[str]:
    """The shapes whose correction clearly increases the record's standard deviation.

    One sharp event can determine a gain that is wrong for slow changes, and the noise model then
    takes the resulting error for wander.
    """

    def scatter(response: Response, first: int) -> float:
        steps = [step - first for step in background.steps]
        trend = subtract_segment_means(record.elapsed_s[first:], steps) * background.ageing
        residual = subtract_segment_means(record.corrected(response, reference)[first:], steps)
        return float((residual - trend * (trend @ residual) / (trend @ trend or 1.0)).std())

    # Also without the start, since a warm-up there may happen to cancel a true drift.
    firsts = (0, round(WARM_UP_SHARE * len(record)))
    limits = {first: HARMFUL_SD * scatter(Response(), first) for first in firsts}
    return {
        each.shape
        for each in candidates
        if all(scatter(each.response, first) > limit for first, limit in limits.items())
    }


def _counterpart(candidate: Candidate, refitted: list[Candidate]) -> Response:
    if candidate.extra:
        alike = [other for other in refitted if other.extra == candidate.extra]
    else:
        alike = [other for other in refitted if other.shape == candidate.shape]
    return best_of(alike or refitted).response


def subtract_segment_means(values: Floats, steps: list[int]) -> Floats:
    """Subtract the mean of each segment between steps."""
    stretches = np.split(values, sorted(step for step in steps if 0 < step < len(values)))
    return np.concatenate([stretch - stretch.mean() for stretch in stretches if len(stretch)])


def choose(candidates: list[Candidate], validation: Validation) -> Candidate:
    """The best by evidence, leaving out any that is harmful or validates worse than a simpler."""
    nothing, *others = candidates
    scores, accepted = validation.scores, [nothing]
    best = best_of([each for each in others if each.excludes_zero] or others)
    for candidate in others:
        score = scores[candidate.shape]
        beaten = validation.fair and any(
            score.clearly_worse_than(scores[each.shape]) for each in accepted
        )
        # With curvature, or a transient effect, the coefficient may rightly be near zero.
        much_better = validation.fair and score.sd < MUCH_BETTER_SD * scores[NONE].sd
        definite = candidate.excludes_zero or candidate.response.curvature or much_better
        # A shape that is too simple can even get the sign wrong, and is then no fallback.
        definite = definite and (much_better or candidate.response.gain * best.response.gain > 0)
        if definite and not beaten and candidate.shape not in validation.harmful:
            accepted.append(candidate)

    def penalised_evidence(candidate: Candidate) -> float:
        proven = validation.fair and scores[candidate.shape].clearly_better_than(scores[NONE])
        return candidate.penalised_evidence + proven * COMPLEXITY_PENALTY[LINE]

    return max(accepted, key=penalised_evidence)
