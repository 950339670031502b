"""A budget of relative uncertainties, in nested groups, evaluated to first order."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from typing import Any, Literal

from msgspec import Struct

from temcal.analysis.errors import InputError

Distribution = Literal["normal", "rectangular", "triangular", "u-shaped"]
Origin = Literal["lab", "paper", "measured", "computed", "assumed"]

DIVISORS: dict[Distribution, float] = {
    "normal": 1.0,
    "rectangular": math.sqrt(3),
    "triangular": math.sqrt(6),
    "u-shaped": math.sqrt(2),
}
COVERAGE_PERCENT = 95
_DEEPEST_NESTING = 20


class Row(Struct, frozen=True):
    """A source of uncertainty or, with no value, a group of them.

    `value` is in %: the standard deviation of a normal distribution, and the half-width of any
    other. `dof` is the degrees of freedom; None is infinite. `group` names the row that this one
    belongs to, and `sensitivity` is the coefficient with which it enters that group or the result.

    Raises `InputError` for a negative or non-finite value, a non-finite sensitivity, `dof` below 1,
    or an unknown distribution.
    """

    source: str
    value: float | None = None
    distribution: Distribution = "normal"
    sensitivity: float = 1.0
    dof: float | None = None
    group: str = ""
    origin: Origin = "lab"
    note: str = ""

    def __post_init__(self) -> None:
        if self.value is not None and not 0 <= self.value < 1e9:
            raise InputError(f'"{self.source}" has the value {self.value:g}. Give 0 or more, in %.')
        if not abs(self.sensitivity) < 1e9:
            raise InputError(f'"{self.source}" needs an ordinary number as its sensitivity.')
        if self.dof is not None and not self.dof >= 1:
            raise InputError(
                f'"{self.source}" has {self.dof:g} degrees of freedom. '
                "Give 1 or more, or nothing for infinity."
            )
        if self.distribution not in DIVISORS:
            raise InputError(f'"{self.source}" needs one of: {", ".join(DIVISORS)}.')


class Line(Struct, frozen=True):
    """An evaluated row. A group has no distribution and no origin. Figures are in %."""

    source: str
    group: str
    depth: int
    value: float
    distribution: Distribution | None
    sensitivity: float
    contribution: float  # to its own group
    in_result: float  # through the sensitivities of every group above it
    dof: float | None
    origin: Origin | None
    note: str


class Budget(Struct, frozen=True):
    """The result of `evaluate_budget`.

    `combined` is the standard uncertainty in %, and `combined_db` the same for an amplitude in dB.
    `dof` is the effective degrees of freedom (None is infinite), `k` the coverage factor, and
    `expanded` the uncertainty at 95 %, in %. In `rows`, each group precedes its members.
    """

    combined: float
    combined_db: float
    dof: float | None
    k: float
    expanded: float
    rows: tuple[Line, ...]

    @property
    def sources(self) -> tuple[Line, ...]:
        """The lines that are sources of uncertainty, without the groups."""
        return tuple(line for line in self.rows if line.distribution)


def coverage_factor(dof: float | None) -> float:
    """Return k for 95 % coverage, from Student's t. A `dof` of None is infinite.

    >>> round(coverage_factor(None), 2), round(coverage_factor(4), 2)
    (1.96, 2.78)
    """
    from GTC import reporting

    return float(reporting.k_factor(math.inf if dof is None else max(dof, 1), COVERAGE_PERCENT))


def evaluate_budget(rows: Sequence[Row]) -> Budget:
    """Combine independent rows into a `Budget`, with Welch–Satterthwaite degrees of freedom.

    Raises `InputError` for no rows, a repeated name, or a group that is unknown, empty or a member
    of itself.

    >>> rows = [Row("power", 2.0, sensitivity=0.5), Row("height", 3.0, "rectangular")]
    >>> budget = evaluate_budget(rows)
    >>> print(f"{budget.combined:.2f} %, expanded {budget.expanded:.2f} % at k = {budget.k:.2f}")
    2.00 %, expanded 3.92 % at k = 1.96
    """
    from GTC import ureal

    check_groups(rows)

    def combine(group: str, depth: int, weight: float) -> tuple[Any, list[Line]]:
        total, lines = ureal(0, 0), []
        for row in (row for row in rows if row.group == group):
            members: list[Line] = []
            if row.value is None:
                term, members = combine(row.source, depth + 1, weight * row.sensitivity)
            else:
                # Twelve decimals, because fourth powers of anything less would underflow.
                u = round(row.value / DIVISORS[row.distribution], 12)
                term = ureal(0, u, row.dof or math.inf)
            total += row.sensitivity * term
            lines += [_line(row, term, depth, weight), *members]
        return total, lines

    total, lines = combine("", 0, 1.0)
    dof = _finite(total.df)
    k = coverage_factor(dof)
    combined_db = 20 * math.log10(1 + total.u / 100)
    return Budget(float(total.u), combined_db, dof, k, k * float(total.u), tuple(lines))


def check_groups(rows: Sequence[Row], may_be_empty: Collection[str] = ()) -> None:
    """Refuse whatever would leave a row out of the sum, or count it twice."""
    if not rows:
        raise InputError("The budget has no rows. Give each source a name and a value in %.")
    parents = {row.source: row.group for row in rows if row.value is None}
    names = Counter((row.source, "" if row.value is None else row.group) for row in rows)
    for (source, _), count in names.items():
        if count > 1:
            raise InputError(f'"{source}" appears {count} times. Give each row its own name.')
    for row in rows:
        if row.group and row.group not in parents:
            near = get_close_matches(row.group, parents, n=1)
            remedy = (
                f'Did you mean "{near[0]}"?' if near else "Add a row of that name, with no value."
            )
            raise InputError(f'"{row.source}" is in the unknown group "{row.group}". {remedy}')
    for group in parents:
        if group not in may_be_empty and all(row.group != group for row in rows):
            raise InputError(f'"{group}" has no value and no members. Give it one or the other.')
        above = group
        for _ in range(_DEEPEST_NESTING):
            above = parents.get(above, "")
        if above:
            raise InputError(f'The group "{group}" lies within itself. Check the group column.')


def _line(row: Row, term: Any, depth: int, weight: float) -> Line:
    contribution = abs(row.sensitivity) * float(term.u)
    return Line(
        source=row.source,
        group=row.group,
        depth=depth,
        value=float(term.u) if row.value is None else row.value,
        distribution=None if row.value is None else row.distribution,
        sensitivity=row.sensitivity,
        contribution=contribution,
        in_result=abs(weight) * contribution,
        dof=_finite(term.df) if row.value is None else row.dof,
        origin=None if row.value is None else row.origin,
        note=row.note,
    )


def _finite(dof: float) -> float | None:
    return float(dof) if math.isfinite(dof) else None
