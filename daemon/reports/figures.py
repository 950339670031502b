"""Numbers as documents and terminals show them."""

import math

from temcal.analysis.uncertainty import Budget, Line

BUDGET_HEADINGS = ("Source", "Value %", "Distribution", "Sensitivity", "Contribution %", "dof")
ORIGINS = {
    "paper": "paper's value",
    "lab": "lab's own",
    "measured": "measured",
    "computed": "computed",
    "assumed": "assumed",
    None: "",
}


def to_uncertainty(value: float, uncertainty: float) -> str:
    """`value`, to the place of the second significant digit of `uncertainty`."""
    decimals = 1 - math.floor(math.log10(uncertainty)) if uncertainty > 0 else 6
    return f"{round(value, decimals):,.{max(decimals, 0)}f}".replace(",", "\u202f")


def rounded_up(uncertainty: float) -> str:
    """To two significant digits, and never down, so that no uncertainty is understated."""
    if uncertainty <= 0:
        return "0"
    step = 10.0 ** (math.floor(math.log10(uncertainty)) - 1)
    return to_uncertainty(math.ceil(round(uncertainty / step, 6)) * step, uncertainty)


def optional(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def dof_text(dof: float | None) -> str:
    return "∞" if dof is None or dof >= 1e5 else f"{dof:.0f}" if dof >= 100 else f"{dof:.3g}"


def budget_cells(line: Line) -> list[str]:
    return [
        "· " * line.depth + line.source,
        f"{line.value:.4f}",
        line.distribution or "",
        f"{line.sensitivity:g}",
        f"{line.contribution:.4f}",
        dof_text(line.dof),
    ]


def budget_totals(budget: Budget) -> list[tuple[str, str]]:
    return [
        ("Combined, k = 1", f"{budget.combined:.4f} % = {budget.combined_db:.4f} dB"),
        ("Degrees of freedom", dof_text(budget.dof)),
        ("Expanded, 95 %", f"{budget.expanded:.4f} % with k = {budget.k:.4f}"),
    ]


def basis(line: Line) -> str:
    return "; ".join(filter(None, (ORIGINS[line.origin], line.note)))
