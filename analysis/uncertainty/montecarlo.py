"""Propagation of distributions, as a check on the first-order result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty.budget import (
    COVERAGE_PERCENT,
    DIVISORS,
    Budget,
    Distribution,
    coverage_factor,
)

Array = NDArray[np.float64]

# The first-order interval is accepted if each end is this close to Monte Carlo's, as a share of the
# half-width.
_TOLERANCE = 0.05
_LEAST_TRIALS = 10_000
# Past this, relative uncertainties no longer add as a budget assumes.
_LARGE_PERCENT = 15.0


@dataclass(frozen=True)
class Input:
    """An input of `monte_carlo`: an estimate and its standard uncertainty `u`, in one unit.

    With `dof`, a normal input is drawn from Student's t.
    """

    estimate: float
    u: float
    distribution: Distribution = "normal"
    dof: float | None = None


class MonteCarlo(Struct, frozen=True):
    """The result of a Monte Carlo propagation, in the unit of the output.

    `combined` is the standard deviation of the trials, and `interval` the shortest that holds 95 %
    of them. `first_order` and `first_order_interval` are their linear approximations; `warnings`
    says if those fail.
    """

    mean: float
    combined: float
    interval: tuple[float, float]
    first_order: float
    first_order_interval: tuple[float, float]
    trials: int
    student_t: bool
    warnings: tuple[str, ...]


def monte_carlo(
    function: Callable[..., ArrayLike],
    inputs: Sequence[Input],
    *,
    correlation: ArrayLike | None = None,
    trials: int = 1_000_000,
    seed: int = 0,
) -> MonteCarlo:
    """Propagate `inputs` through `function`, which takes one argument for each.

    `correlation` is a matrix or, for two inputs, a number; correlated inputs must be normal, with
    no `dof`. A function that cannot take arrays is called once for each trial. The same `seed`
    gives the same result.

    Raises `InputError` for invalid inputs or correlations, under 10,000 trials, or a result that is
    not finite.

    >>> result = monte_carlo(lambda a, b: a + b, [Input(1.0, 0.3), Input(2.0, 0.4)], trials=100_000)
    >>> round(result.mean, 1), round(result.combined, 1), round(result.first_order, 1)
    (3.0, 0.5, 0.5)
    """
    _check_trials(trials)
    if not inputs or not all(0 <= each.u < math.inf for each in inputs):
        raise InputError("Give at least one input, each with an uncertainty of 0 or more.")
    matrix = _correlation_matrix(correlation, inputs)
    random = np.random.default_rng(seed)
    draws = np.array([_draw(random, each.distribution, each.dof, trials) for each in inputs])
    if correlation is not None:
        # The symmetric root leaves uncorrelated inputs alone, and exists for r = ±1 too.
        eigenvalues, vectors = np.linalg.eigh(matrix)
        draws = (vectors * np.sqrt(eigenvalues.clip(0))) @ vectors.T @ draws

    estimates = np.array([[each.estimate] for each in inputs], dtype=float)
    u = np.array([[each.u] for each in inputs], dtype=float)
    results = _call(function, estimates + u * draws)

    step = 1e-4
    nudges = step * u * np.eye(len(inputs))
    terms = (_call(function, estimates + nudges) - _call(function, estimates - nudges)) / (2 * step)
    first_order = math.sqrt(max(float(terms @ matrix @ terms), 0.0))
    spread = sum(term**4 / each.dof for term, each in zip(terms, inputs, strict=True) if each.dof)
    k = coverage_factor(first_order**4 / spread if spread else None)
    student_t = any(each.dof and each.distribution == "normal" for each in inputs)
    return _summarise(results, float(_call(function, estimates)[0]), first_order, k, student_t)


def check_budget(
    budget: Budget, *, student_t: bool = False, trials: int = 1_000_000, seed: int = 0
) -> MonteCarlo:
    """Check a budget by summing random draws from its rows. The result is in %.

    By default each row is drawn from its named distribution, and the interval is compared with k
    for infinite degrees of freedom. With `student_t`, normal rows are drawn from Student's t, and
    it is compared with the budget's own k. Raises `InputError` for under 10,000 trials.
    """
    _check_trials(trials)
    random = np.random.default_rng(seed)
    results = np.zeros(trials)
    warnings = []
    for line in budget.sources:
        dof = line.dof if student_t and line.distribution == "normal" else None
        results += line.in_result * _draw(random, line.distribution or "normal", dof, trials)
        if dof is not None and dof <= 2:
            warnings.append(
                f'Student\'s t for "{line.source}" has no standard deviation at {dof:g} degrees '
                "of freedom. Only the interval has a meaning."
            )
        if line.in_result > _LARGE_PERCENT:
            warnings.append(
                f'"{line.source}" gives {line.in_result:.0f} %, too much for a first-order sum '
                "of relative terms. Propagate the measurement function itself."
            )
    k = budget.k if student_t else coverage_factor(None)
    return _summarise(results, 0.0, budget.combined, k, student_t, warnings)


def _check_trials(trials: int) -> None:
    if trials < _LEAST_TRIALS:
        raise InputError(f"A 95 % interval needs at least {_LEAST_TRIALS} trials, not {trials}.")


def _draw(random: np.random.Generator, shape: Distribution, dof: float | None, count: int) -> Array:
    """Draws for a standard uncertainty of one."""
    match shape:
        case "normal":
            return random.standard_t(dof, count) if dof else random.standard_normal(count)
        case "rectangular":
            return DIVISORS[shape] * random.uniform(-1, 1, count)
        case "triangular":
            return DIVISORS[shape] * random.triangular(-1, 0, 1, count)
        case "u-shaped":
            return DIVISORS[shape] * np.cos(random.uniform(0, math.pi, count))
    raise InputError(f'"{shape}" is not a distribution. Use one of: {", ".join(DIVISORS)}.')


def _correlation_matrix(correlation: ArrayLike | None, inputs: Sequence[Input]) -> Array:
    identity = np.eye(len(inputs))
    if correlation is None:
        return identity
    matrix = np.asarray(correlation, dtype=float)
    if matrix.ndim == 0:
        matrix = np.array([[1, matrix], [matrix, 1]])
    if (
        matrix.shape != identity.shape
        or not np.allclose(matrix, matrix.T)
        or not np.allclose(matrix.diagonal(), 1)
        or np.linalg.eigvalsh(matrix).min() < -1e-10
    ):
        raise InputError(
            f"These correlations are impossible. Give a symmetric, positive semi-definite "
            f"{len(inputs)} × {len(inputs)} matrix with ones on its diagonal."
        )
    for each, row in zip(inputs, matrix - identity, strict=True):
        if row.any() and (each.distribution != "normal" or each.dof):
            raise InputError("Only normal inputs with no degrees of freedom can be correlated.")
    return matrix


def _call(function: Callable[..., ArrayLike], arguments: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            results = np.asarray(function(*arguments), dtype=float)
        except (TypeError, ValueError):
            results = np.empty(0)
        if results.shape != arguments.shape[1:]:
            results = np.array([function(*trial) for trial in arguments.T], dtype=float)
    if not np.isfinite(results).all():
        raise InputError(
            "The function has no finite value for some of the inputs drawn. "
            "Choose distributions that stay within its domain."
        )
    return results


def _summarise(
    results: Array,
    estimate: float,
    first_order: float,
    k: float,
    student_t: bool,
    warnings: Sequence[str] = (),
) -> MonteCarlo:
    results.sort()
    outside = round(results.size * (1 - COVERAGE_PERCENT / 100))
    lows, highs = results[: outside + 1], results[-outside - 1 :]
    widths = highs - lows
    # Widths that differ by sampling noise alone are a tie, and the middle one of those is taken.
    ties = np.flatnonzero(widths <= widths.min() * (1 + 2 / math.sqrt(results.size)))
    shortest = ties[ties.size // 2]
    low, high = float(lows[shortest]), float(highs[shortest])

    expected = (estimate - k * first_order, estimate + k * first_order)
    # The equal-tailed ends are compared: a flat or U-shaped result has no one shortest interval.
    miss = max(abs(lows[outside // 2] - expected[0]), abs(highs[outside // 2] - expected[1]))
    if miss > _TOLERANCE * k * first_order:
        warnings = [
            f"First order fails: it gives {expected[0]:.3g} to {expected[1]:.3g} at 95 %, and "
            f"Monte Carlo {low:.3g} to {high:.3g}. Quote the Monte Carlo interval.",
            *warnings,
        ]
    return MonteCarlo(
        mean=float(results.mean()),
        combined=float(results.std(ddof=1)),
        interval=(low, high),
        first_order=first_order,
        first_order_interval=expected,
        trials=results.size,
        student_t=student_t,
        warnings=tuple(warnings),
    )
