"""Compute the Bayesian evidence over all combinations of lags and dead time.

For given lags the response is linear in its gains, so they are integrated out in closed form. The
lags and the dead time are integrated on a grid that is refined where the probability is
concentrated. That gives each shape's evidence, and a distribution of the coefficient that allows
for unknown lags.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from temcal.analysis.drift.background import Whitened
from temcal.analysis.drift.lag_grid import LagGrid
from temcal.analysis.drift.mixture import Mixture, log_sum_exp
from temcal.analysis.drift.response import Term
from temcal.analysis.drift.series import Floats

NONE, LINE, ONE_LAG, TWO_LAGS = "none", "line", "one lag", "two lags"

FIRST_DEAD_TIMES = 9
REFINEMENTS = 6
REFINE_ABOVE = 0.3  # the grid is refined around a point that holds more probability
NO_DEAD_TIME = 0.3  # prior probability
DEAD_TIME_COST = 1.5  # log-likelihood that a dead time must gain to be kept
ATYPICAL_PENALTY = 8.0  # log-likelihood, at one standard deviation of the coefficient
THERMOMETER_LAG_S = 300.0  # its usual size, in air
LEAST_LAG_RATIO = 1.6  # closer lags cannot be told from one


@dataclass(frozen=True)
class ExtraRegressor:
    """A further regressor, fitted together with the lags."""

    column: Floats
    prior_sd: float
    share: float  # what a unit of its gain adds to the coefficient


@dataclass(frozen=True)
class ShapeFit:
    """The fit of one shape: its best terms, and its evidence and coefficient over all lags."""

    terms: tuple[Term, ...]
    extra_gains: tuple[float, ...]
    log_evidence: float
    coefficient: Mixture


class _Products(NamedTuple):
    """Inner products of lag columns x and the value y, with the extras integrated out."""

    xx: Floats
    xy: Floats
    share: Floats  # what a unit of each gain adds to the coefficient, net of the extras' change


class _Grid(NamedTuple):
    """One shape at every dead time (axis 0) and choice of lags (axis 1)."""

    lags: tuple[np.ndarray, ...]  # indices along the lag axis, one array for each term
    gains: tuple[Floats, ...]
    log_likelihood: Floats
    mean: Floats
    variance: Floats


class _Search:
    def __init__(
        self, lag_grid: LagGrid, space: Whitened, value: Floats, extras: Sequence[ExtraRegressor]
    ) -> None:
        self.lag_grid, self.space = lag_grid, space
        self.prior_sds = np.array([extra.prior_sd for extra in extras])
        self.shares = np.array([extra.share for extra in extras]) * self.prior_sds
        self.known = space.whiten(np.vstack([value, *(e.column * e.prior_sd for e in extras)]))
        products = space.products(self.known, self.known)
        self.extras_covariance = np.linalg.inv(products[1:, 1:] + np.eye(len(extras)))
        self.extras_alone = self.extras_covariance @ products[1:, 0]
        self.log_evidence_alone = 0.5 * float(
            products[0, 1:] @ self.extras_alone
            + np.linalg.slogdet(self.extras_covariance).logabsdet
            - products[0, 0]
            - space.log_determinant
        )
        self._cache: dict[float, tuple[_Products, Floats]] = {}

    def _at(self, dead: float) -> tuple[_Products, Floats]:
        """The products at the grid lags, and the fall in the extras' gains per unit of each."""
        if dead not in self._cache:
            columns = self.lag_grid.coefficients(dead) * self.space.weights
            with_known = self.space.products(columns, self.known)
            yields = with_known[:, 1:] @ self.extras_covariance
            products = _Products(
                xx=self.space.products(columns, columns) - yields @ with_known[:, 1:].T,
                xy=with_known[:, 0] - with_known[:, 1:] @ self.extras_alone,
                share=1 - yields @ self.shares,
            )
            self._cache[dead] = products, yields
        return self._cache[dead]

    def products(self, deads: Floats, interpolation: Floats) -> _Products:
        each = [self._at(dead)[0] for dead in deads]
        xx, xy, share = (np.array(part) for part in zip(*each, strict=True))
        return _Products(
            interpolation @ xx @ interpolation.T, xy @ interpolation.T, share @ interpolation.T
        )

    def found(self, grid: _Grid, deads: Floats, positions: Floats, log_prior: Floats) -> ShapeFit:
        log_weights = grid.log_likelihood + log_prior - log_sum_exp(log_prior)
        coefficient = Mixture.of(
            log_weights,
            grid.mean + self.shares @ self.extras_alone,
            grid.variance + self.shares @ self.extras_covariance @ self.shares,
        )
        # Many lags fit almost equally well. Of those, one with a typical coefficient predicts best.
        typical = np.median(coefficient.means) - self.shares @ self.extras_alone
        variance = coefficient.means.var() + coefficient.variances.mean()
        preferred = (
            grid.log_likelihood
            - DEAD_TIME_COST * (deads > 0)[:, None]
            - ATYPICAL_PENALTY * (grid.mean - typical) ** 2 / variance
        )
        row, column = np.unravel_index(preferred.argmax(), preferred.shape)
        dead = float(deads[int(row)])
        chosen = positions[[lags[column] for lags in grid.lags]]
        gains = np.array([gain[row, column] for gain in grid.gains])
        yielded = gains @ self.lag_grid.interpolation(chosen) @ self._at(dead)[1]
        return ShapeFit(
            terms=tuple(
                self.lag_grid.term(gain, position, dead)
                for gain, position in zip(gains, chosen, strict=True)
            ),
            extra_gains=tuple(((self.extras_alone - yielded) * self.prior_sds).tolist()),
            log_evidence=self.log_evidence_alone + log_sum_exp(log_weights),
            coefficient=coefficient,
        )


def search(
    lag_grid: LagGrid, space: Whitened, value: Floats, extras: Sequence[ExtraRegressor] = ()
) -> tuple[dict[str, ShapeFit], float]:
    """Fit each shape to one thermometer. Also returns the log evidence of the extras alone."""
    state = _Search(lag_grid, space, value, extras)
    scale = float(value.std()) or 1.0  # a value may be constant in the earlier hours

    at_once, no_lag = np.zeros(1), np.array([LagGrid.NO_LAG])
    interpolation = lag_grid.interpolation(no_lag)
    line = _one_gain(
        state.products(at_once, interpolation), scale / (interpolation @ lag_grid.spreads)
    )
    shapes = {LINE: state.found(line, at_once, no_lag, np.zeros((1, 1)))}

    deads, positions = np.linspace(0, 1, FIRST_DEAD_TIMES), lag_grid.initial_positions()
    for refinements_left in reversed(range(REFINEMENTS + 1)):
        interpolation = lag_grid.interpolation(positions)
        products = state.products(deads, interpolation)
        prior_sds = scale / (interpolation @ lag_grid.spreads)
        one = _one_gain(products, prior_sds)
        # The two gains' prior is scaled by the coefficient that a single lag gives.
        best = np.unravel_index(one.log_likelihood.argmax(), one.log_likelihood.shape)
        size = np.sqrt(one.gains[0][best] ** 2 + 1 / (_diagonal(products) + prior_sds**-2)[best])
        two = _two_gains(products, prior_sds[best[1]], size, lag_grid.lags_s(positions))
        finer = _refined(deads, positions, (one, two)) if refinements_left else None
        if finer is None:
            break
        deads, positions = finer

    for name, grid in ((ONE_LAG, one), (TWO_LAGS, two)):
        log_prior = _log_cells(grid, deads, positions)
        log_prior += sum(lag_grid.log_prior(positions)[lags] for lags in grid.lags)
        log_prior[0] += np.log1p(NO_DEAD_TIME / (1 - NO_DEAD_TIME) / _widths(deads)[0])
        shapes[name] = state.found(grid, deads, positions, log_prior)
    return shapes, state.log_evidence_alone


def _diagonal(products: _Products) -> Floats:
    return np.maximum(np.diagonal(products.xx, axis1=1, axis2=2), 1e-300)


def _one_gain(products: _Products, prior_sd: Floats) -> _Grid:
    precision = _diagonal(products) + prior_sd**-2
    gain = products.xy / precision
    return _Grid(
        lags=(np.arange(len(prior_sd)),),
        gains=(gain,),
        log_likelihood=(gain * products.xy - np.log(precision * prior_sd**2)) / 2,
        mean=gain * products.share,
        variance=products.share**2 / precision,
    )


def _two_gains(products: _Products, sum_sd: float, size: float, lags_s: Floats) -> _Grid:
    """Two lags in parallel. With gains of opposite sign they also represent two in series."""
    fast, slow = np.nonzero(lags_s[:, None] * LEAST_LAG_RATIO <= lags_s)
    # Large opposite gains on short lags stand for a thermometer that is slower than the instrument.
    difference_sd = size * np.hypot(1, THERMOMETER_LAG_S / lags_s[slow])
    prior_precision = sum_sd**-2 + difference_sd**-2
    diagonal, flat = _diagonal(products), products.xx.reshape(len(products.xx), -1)
    a, c = (diagonal.take(lags, axis=1) + prior_precision for lags in (fast, slow))
    b = flat.take(fast * len(lags_s) + slow, axis=1) + (sum_sd**-2 - difference_sd**-2)
    prior_determinant = 4 / (sum_sd * difference_sd) ** 2
    determinant = np.maximum(a * c - b * b, prior_determinant)
    y_fast, y_slow = products.xy.take(fast, axis=1), products.xy.take(slow, axis=1)
    gain_fast = (c * y_fast - b * y_slow) / determinant
    gain_slow = (a * y_slow - b * y_fast) / determinant
    s_fast, s_slow = products.share.take(fast, axis=1), products.share.take(slow, axis=1)
    explained = gain_fast * y_fast + gain_slow * y_slow
    return _Grid(
        lags=(fast, slow),
        gains=(gain_fast, gain_slow),
        log_likelihood=(explained - np.log(determinant / prior_determinant)) / 2,
        mean=gain_fast * s_fast + gain_slow * s_slow,
        variance=(c * s_fast**2 - 2 * b * s_fast * s_slow + a * s_slow**2) / determinant,
    )


def _widths(axis: Floats) -> Floats:
    return np.diff(np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]))


def _log_cells(grid: _Grid, deads: Floats, positions: Floats) -> Floats:
    """The size of each grid point's cell."""
    along_lags = sum(np.log(_widths(positions))[lags] for lags in grid.lags)
    return np.log(_widths(deads))[:, None] + along_lags


def _refined(
    deads: Floats, positions: Floats, grids: Sequence[_Grid]
) -> tuple[Floats, Floats] | None:
    """Both axes, bisected around each point of high probability. None if there is none."""
    refine_deads, refine_positions = np.zeros(len(deads), bool), np.zeros(len(positions), bool)
    for grid in grids:
        log_weights = grid.log_likelihood + _log_cells(grid, deads, positions)
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -50.0))
        weights /= weights.sum()
        refine_deads |= weights.sum(axis=1) > REFINE_ABOVE
        for lags in grid.lags:
            refine_positions |= (
                np.bincount(lags, weights.sum(axis=0), len(positions)) > REFINE_ABOVE
            )
    if not (refine_deads.any() or refine_positions.any()):
        return None
    return _bisected(deads, refine_deads), _bisected(positions, refine_positions)


def _bisected(axis: Floats, refine: np.ndarray) -> Floats:
    middles = (axis[1:] + axis[:-1]) / 2
    return np.union1d(axis, middles[refine[1:] | refine[:-1]])
