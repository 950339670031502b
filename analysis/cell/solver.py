"""The TEM mode, from Laplace's equation over the cross-section."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from temcal.analysis.cell.geometry import Cell, mm
from temcal.analysis.cell.mesh import Array, quarter_mesh
from temcal.analysis.errors import InputError

_FREE_SPACE_OHM = 376.730313
_STEPS = 80


@dataclass(frozen=True)
class FieldMap:
    """The whole cross-section on an even grid, indexed [y, x], with the origin at its centre."""

    x_m: Array
    y_m: Array
    ratio: Array  # |E| divided by V/d
    potential: Array  # as a fraction of the septum's

    def as_lists(self) -> dict[str, list[Any]]:
        """Return each array by name as nested lists for JSON, rounded to six decimals."""
        return {name: values.round(6).tolist() for name, values in vars(self).items()}


@dataclass(frozen=True)
class Solution:
    """A cell's TEM mode: its impedance, and its potential and field over one quarter."""

    cell: Cell
    impedance_ohm: float
    x_m: Array
    y_m: Array
    potential: Array
    ratio: Array

    @property
    def centre_field_ratio(self) -> float:
        """The field at the probe's position, divided by V/d."""
        return float(self._sample(self.ratio, 0.0, self._probe_y_m))

    def ratio_over_probe(self, probe_m: float) -> tuple[float, float]:
        """Return the least and greatest field, divided by V/d, along an upright dipole.

        Raises `InputError` unless its length `probe_m` fits within the test height.
        """
        if not 0 < probe_m < self.cell.test_height_m:
            raise InputError(
                f"A probe of {mm(probe_m)} does not fit a test height of "
                f"{mm(self.cell.test_height_m)}. Check the probe's length."
            )
        ratio = self._sample(
            self.ratio, 0.0, self._probe_y_m + np.linspace(-1, 1, 21) * probe_m / 2
        )
        return float(ratio.min()), float(ratio.max())

    def field_map(self, columns: int = 181, rows: int = 121) -> FieldMap:
        """Return the field over the whole cross-section, on an even grid of this size."""
        x_m = np.linspace(-1, 1, columns) * self.cell.width_m / 2
        y_m = np.linspace(-1, 1, rows) * self.cell.height_m / 2
        x, y = np.meshgrid(x_m, y_m)
        return FieldMap(
            x_m, y_m, self._sample(self.ratio, x, y), self._sample(self.potential, x, y)
        )

    @property
    def _probe_y_m(self) -> float:
        return (self.cell.septum_m + self.cell.test_height_m) / 2

    def _sample(self, values: Array, x_m: ArrayLike, y_m: ArrayLike) -> Array:
        from scipy.interpolate import RegularGridInterpolator

        at = RegularGridInterpolator(
            (self.y_m, self.x_m), values, bounds_error=False, fill_value=None
        )
        return np.asarray(at((np.abs(y_m), np.abs(x_m))))


@lru_cache(maxsize=4)
def solve(cell: Cell) -> Solution:
    """Solve Laplace's equation over the cell's cross-section. The result is cached.

    It has `impedance_ohm`, `centre_field_ratio`, `ratio_over_probe` and `field_map`.
    """
    from scipy.sparse.linalg import spsolve

    mesh = quarter_mesh(cell, _STEPS)
    free = ~(mesh.septum | mesh.wall).ravel()
    volts = mesh.septum.ravel().astype(float)
    volts[free] = spsolve(mesh.stiffness[free][:, free].tocsc(), -(mesh.stiffness @ volts)[free])
    capacitance_over_epsilon = 4 * float(volts @ (mesh.stiffness @ volts))

    potential = volts.reshape(mesh.septum.shape)
    e_y, e_x = np.gradient(potential, mesh.y_m, mesh.x_m)
    e_x[:, 0] = 0  # by symmetry
    ratio = np.hypot(e_x, e_y) * cell.test_height_m
    impedance_ohm = _FREE_SPACE_OHM / capacitance_over_epsilon
    return Solution(cell, impedance_ohm, mesh.x_m, mesh.y_m, potential, ratio)
