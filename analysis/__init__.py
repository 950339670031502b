"""Computation on arrays and files. It uses no network and no asyncio."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from temcal.analysis.drift import DriftModel, fit_drift

__all__ = ["DriftModel", "fit_drift"]

# Loaded on first use, so that a process that needs only `analysis.errors` loads no numpy.
_SUBPACKAGES = {"DriftModel": "drift", "fit_drift": "drift"}


def __getattr__(name: str) -> Any:
    if name not in _SUBPACKAGES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_SUBPACKAGES[name]}"), name)
