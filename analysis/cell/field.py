"""The standard field and the calibration factor. Each function takes numbers or arrays."""

import math
from typing import Literal, TypeVar, cast

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from temcal.analysis.cell.geometry import Cell
from temcal.analysis.cell.solver import solve
from temcal.analysis.errors import InputError

SYSTEM_IMPEDANCE_OHM = 50.0

Values = TypeVar("Values", float, NDArray[np.float64])


class Impedance(Struct, frozen=True):
    """The cell's characteristic impedance Z0 in Ω, and where the value came from.

    Raises `InputError` unless `ohm` is positive and finite.
    """

    ohm: float
    source: Literal["given", "formula", "solver"] = "given"

    def __post_init__(self) -> None:
        if not 0 < self.ohm < math.inf:
            raise InputError(f"An impedance of {self.ohm:g} Ω is impossible. Give one near 50.")

    def __str__(self) -> str:
        how = "as given" if self.source == "given" else f"by the {self.source}"
        return f"{self.ohm:.2f} Ω, {how}"


def choose_impedance(cell: Cell, choice: float | str) -> Impedance:
    """Return the cell's Z0 for a `choice` of a number in Ω, "formula" or "solver".

    Raises `InputError` for any other text, or a number that is not positive and finite.

    >>> cell = Cell(width_m=0.18, height_m=0.12, gap_m=0.02)
    >>> print(choose_impedance(cell, 50))
    50.00 Ω, as given
    >>> round(choose_impedance(cell, "solver").ohm)
    50
    """
    if choice == "formula":
        return Impedance(cell.impedance_formula_ohm, "formula")
    if choice == "solver":
        return Impedance(solve(cell).impedance_ohm, "solver")
    try:
        ohm = float(choice)
    except ValueError:
        raise InputError(
            f'"{choice}" is not an impedance. Give a number in Ω, "solver" or "formula".'
        ) from None
    return Impedance(ohm)


def standard_field_v_per_m(incident_dbm: Values, cell: Cell, impedance_ohm: float) -> Values:
    """Return the field in V/m half way between septum and wall, E = √(P·Z0) / d.

    P is the incident power, given in dBm as a number or an array, and d is `cell.test_height_m`.

    >>> cell = Cell(width_m=0.18, height_m=0.12, gap_m=0.02)
    >>> round(standard_field_v_per_m(10.0, cell, 50.0), 2)
    11.79
    """
    return _root_watts(incident_dbm) * math.sqrt(impedance_ohm) / cell.test_height_m


def power_for_field_dbm(field_v_per_m: Values, cell: Cell, impedance_ohm: float) -> Values:
    """Return the incident power in dBm that gives a standard field in V/m (number or array).

    >>> round(power_for_field_dbm(10.0, Cell(0.18, 0.12, 0.02), 50.0), 2)
    8.57
    """
    return 30 + _decibels(field_v_per_m * cell.test_height_m / math.sqrt(impedance_ohm))


def calibration_factor(field_v_per_m: Values, probe_dbm: Values) -> Values:
    """Return C_r = E / √P_r in (V/m)/√W, from a field in V/m and the probe's reading in dBm.

    >>> round(calibration_factor(10.0, -30.0))
    10000
    """
    return field_v_per_m / _root_watts(probe_dbm)


def field_from_reading(c_r: Values, probe_dbm: Values) -> Values:
    """Return the field E = C_r·√P_r in V/m, from C_r in (V/m)/√W and a reading in dBm.

    >>> round(field_from_reading(10_000.0, -24.0), 2)
    19.95
    """
    return c_r * _root_watts(probe_dbm)


def antenna_factor_db(c_r: Values) -> Values:
    """Return the antenna factor C_r / √(50 Ω) in dB/m, from C_r in (V/m)/√W."""
    return _decibels(c_r / math.sqrt(SYSTEM_IMPEDANCE_OHM))


def scalar_or_array(values: NDArray[np.float64], like: Values) -> Values:
    """Return `values` as an array if `like` is one, else as a Python float, which JSON accepts."""
    return cast("Values", values if np.ndim(like) else float(values))


def _root_watts(power_dbm: Values) -> Values:
    return scalar_or_array(np.asarray(10 ** ((np.asarray(power_dbm) - 30) / 20)), power_dbm)


def _decibels(amplitude: Values) -> Values:
    return scalar_or_array(np.asarray(20 * np.log10(amplitude)), amplitude)
