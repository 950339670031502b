"""The best fit of each candidate model, from no correction to two thermometers."""

from dataclasses import dataclass, replace

import numpy as np

from temcal.analysis.drift.background import Background, Whitened
from temcal.analysis.drift.lag_grid import LagGrid
from temcal.analysis.drift.line import LEAST_SPREAD_DEGC
from temcal.analysis.drift.mixture import Mixture
from temcal.analysis.drift.record import Record
from temcal.analysis.drift.response import Curvature, Response, Term
from temcal.analysis.drift.search import (
    LINE,
    NONE,
    ONE_LAG,
    TWO_LAGS,
    ExtraRegressor,
    ShapeFit,
    search,
)

CURVATURE, SECOND_THERMOMETER = "curvature", "a second thermometer"
# Subtracted from each shape's log evidence, so that the simpler one wins when two are close.
COMPLEXITY_PENALTY = {NONE: 0.0, LINE: 2.0, ONE_LAG: 2.5, TWO_LAGS: 3.0}
EXTRA_PENALTY = 3.0
# Share of the sum of |gain|. Where the gains nearly cancel, there is no effective temperature.
LEAST_NET_GAIN = 0.25


@dataclass(frozen=True)
class Candidate:
    lags: str
    extra: str | None
    response: Response
    log_evidence: float
    coefficient: Mixture

    @property
    def shape(self) -> str:
        return f"{self.lags} with {self.extra}" if self.extra else self.lags

    @property
    def excludes_zero(self) -> bool:
        low, high = self.coefficient.interval()
        return not low <= 0 <= high

    @property
    def penalised_evidence(self) -> float:
        return (
            self.log_evidence
            - COMPLEXITY_PENALTY[self.lags]
            - (EXTRA_PENALTY if self.extra else 0.0)
        )


def best_of(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.penalised_evidence)


def make_lag_grids(record: Record) -> dict[str, LagGrid]:
    return {name: LagGrid(record.denoised, name) for name in record.thermometers}


def find_candidates(
    record: Record, lag_grids: dict[str, LagGrid], background: Background, reference: float
) -> list[Candidate]:
    """The candidates, simplest first, all fitted to the thermometer that explains most."""
    space = Whitened(record, background)
    by_thermometer = {}
    for name, lag_grid in lag_grids.items():
        shapes, log_evidence = search(lag_grid, space, record.value)
        by_thermometer[name] = [
            Candidate(lags, None, Response(found.terms), found.log_evidence, found.coefficient)
            for lags, found in shapes.items()
        ]
    first = max(by_thermometer, key=lambda name: best_of(by_thermometer[name]).penalised_evidence)
    if best_of(by_thermometer[first]).penalised_evidence < log_evidence:
        # No thermometer has an effect. The one that varied most bounds the coefficient best.
        first = max(lag_grids, key=lambda name: lag_grids[name].spreads.max())
    plain = by_thermometer[first]
    nothing = Candidate(NONE, None, Response(), log_evidence, Mixture(np.zeros(1), np.zeros(1)))

    base = best_of(plain)
    seconds = [
        _with_second(record, lag_grids[first], lag_grid, space, base)
        for name, lag_grid in lag_grids.items()
        if name != first
    ]
    curved = _with_curvature(record, lag_grids[first], space, base, reference)
    if curved and curved[0].penalised_evidence > base.penalised_evidence:
        # Curvature depends on the effective temperature, which the linear fit had slightly wrong.
        # So fit once more.
        curved = _with_curvature(record, lag_grids[first], space, curved[0], reference) or curved
    return [nothing, *plain, *curved, *([best_of(seconds)] if seconds else [])]


def _simplest(shapes: dict[str, ShapeFit]) -> tuple[str, ShapeFit]:
    return max(shapes.items(), key=lambda item: item[1].log_evidence - COMPLEXITY_PENALTY[item[0]])


def _with_curvature(
    record: Record, lag_grid: LagGrid, space: Whitened, base: Candidate, reference: float
) -> list[Candidate]:
    if not _has_effective_temperature(base.response):
        return []
    felt = base.response.felt([record.follow(term) for term in base.response.terms])
    curvature = Curvature(0.0, float(felt.min()), float(felt.max()))
    # One prior SD: the slope changes by half from the middle of the range to its end.
    prior_sd = abs(base.response.gain) / 2 / max(float(np.ptp(felt)), LEAST_SPREAD_DEGC)
    extra = ExtraRegressor(curvature.bend(felt), prior_sd, curvature.quoted_slope(reference))
    lags, found = _simplest(search(lag_grid, space, record.value, [extra])[0])
    response = Response(found.terms, replace(curvature, gain=found.extra_gains[0]))
    if not _has_effective_temperature(response):
        return []
    return [Candidate(lags, CURVATURE, response, found.log_evidence, found.coefficient)]


def _has_effective_temperature(response: Response) -> bool:
    return abs(response.gain) > LEAST_NET_GAIN * sum(abs(term.gain) for term in response.terms)


def _with_second(
    record: Record, first: LagGrid, second: LagGrid, space: Whitened, base: Candidate
) -> Candidate:
    """Search each thermometer's lags in turn, with the other's lags held fixed."""

    def held(terms: tuple[Term, ...]) -> list[ExtraRegressor]:
        columns = [record.follow(term) for term in terms]
        scale = float(record.value.std())
        return [
            ExtraRegressor(x, scale / max(float(x.std()), LEAST_SPREAD_DEGC), 1.0) for x in columns
        ]

    shapes, log_evidence_without = search(second, space, record.value, held(base.response.terms))
    added = shapes[ONE_LAG]
    lags, found = _simplest(search(first, space, record.value, held(added.terms))[0])
    second_term = replace(added.terms[0], gain=found.extra_gains[0])
    return Candidate(
        lags,
        SECOND_THERMOMETER,
        Response((*found.terms, second_term)),
        base.log_evidence + added.log_evidence - log_evidence_without,
        Mixture.pooled([added.coefficient, found.coefficient], [0.0, 0.0]),
    )
