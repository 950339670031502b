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
    """The Z0 that a result used, and where it came from."""

    ohm: float
    source: Literal["given", "formula", "solver"] = "given"

    def __post_init__(self) -> None:
        if not 0 < self.ohm < math.inf:
            raise InputError(f"An impedance of {self.ohm:g} Ω is impossible. Give one near 50.")

    def __str__(self) -> str:
        how = "as given" if self.source == "given" else f"by the {self.source}"
        return f"{self.ohm:.2f} Ω, {how}"


def choose_impedance(cell: Cell, choice: float | str) -> Impedance:
    """`choice` is a number in Ω, "formula" or "solver"."""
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
    """E = √(P·Z0) / d, half way between septum and wall."""
    return _root_watts(incident_dbm) * math.sqrt(impedance_ohm) / cell.test_height_m


def power_for_field_dbm(field_v_per_m: Values, cell: Cell, impedance_ohm: float) -> Values:
    """The incident power that makes a standard field."""
    return 30 + _decibels(field_v_per_m * cell.test_height_m / math.sqrt(impedance_ohm))


def calibration_factor(field_v_per_m: Values, probe_dbm: Values) -> Values:
    """C_r = E / √P_r, in (V/m)/√W."""
    return field_v_per_m / _root_watts(probe_dbm)


def field_from_reading(c_r: Values, probe_dbm: Values) -> Values:
    """E = C_r·√P_r, in V/m."""
    return c_r * _root_watts(probe_dbm)


def antenna_factor_db(c_r: Values) -> Values:
    """AF = C_r / √50 Ω, in dB/m."""
    return _decibels(c_r / math.sqrt(SYSTEM_IMPEDANCE_OHM))


def plain(values: NDArray[np.float64], like: Values) -> Values:
    """An array for an array, and Python's own float, which JSON accepts, for a number."""
    return cast("Values", values if np.ndim(like) else float(values))


def _root_watts(power_dbm: Values) -> Values:
    return plain(np.asarray(10 ** ((np.asarray(power_dbm) - 30) / 20)), power_dbm)


def _decibels(amplitude: Values) -> Values:
    return plain(np.asarray(20 * np.log10(amplitude)), amplitude)
