"""The TEM cell: its geometry, its standard field and its higher modes."""

from temcal.analysis.cell.field import (
    Impedance,
    antenna_factor_db,
    calibration_factor,
    choose_impedance,
    field_from_reading,
    power_for_field_dbm,
    standard_field_v_per_m,
)
from temcal.analysis.cell.geometry import Cell
from temcal.analysis.cell.modes import Resonance, cutoffs_hz, resonances
from temcal.analysis.cell.solver import FieldMap, solve
from temcal.analysis.cell.summary import CellSummary, summarise

__all__ = [
    "Cell",
    "CellSummary",
    "FieldMap",
    "Impedance",
    "Resonance",
    "antenna_factor_db",
    "calibration_factor",
    "choose_impedance",
    "cutoffs_hz",
    "field_from_reading",
    "power_for_field_dbm",
    "resonances",
    "solve",
    "standard_field_v_per_m",
    "summarise",
]
