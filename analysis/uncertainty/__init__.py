"""Uncertainty budgets by JCGM 100, and Monte Carlo by JCGM 101."""

from temcal.analysis.uncertainty.budget import Budget, Line, Row, coverage_factor, evaluate_budget
from temcal.analysis.uncertainty.montecarlo import (
    Input,
    MonteCarlo,
    check_budget,
    monte_carlo,
)

__all__ = [
    "Budget",
    "Input",
    "Line",
    "MonteCarlo",
    "Row",
    "check_budget",
    "coverage_factor",
    "evaluate_budget",
    "monte_carlo",
]
