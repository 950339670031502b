"""Fit how a reading depends on temperature, and correct for it. See docs/drift.md."""

from temcal.analysis.drift.compare import compare_slopes, score, validates_better
from temcal.analysis.drift.corrector import Correction, Corrector, Drift
from temcal.analysis.drift.fit import fit_drift
from temcal.analysis.drift.model import DriftModel, UnusableModelWarning

__all__ = [
    "Correction",
    "Corrector",
    "Drift",
    "DriftModel",
    "UnusableModelWarning",
    "compare_slopes",
    "fit_drift",
    "score",
    "validates_better",
]
