"""The higher modes: where they start to propagate, and where they resonate."""

import math
from functools import lru_cache

import numpy as np
from msgspec import Struct

from temcal.analysis.cell.geometry import SPEED_OF_LIGHT_M_PER_S, Cell
from temcal.analysis.cell.mesh import Mask, Mesh, quarter_mesh

_STEPS = 36
_MODES = 7
_ORDERS = 3


class Resonance(Struct, frozen=True):
    """A resonance of a higher `mode`, such as "TE01", with `order` half waves along the cell.

    It lies between `low_hz` and `high_hz`, which are equal if the cell has only one length.
    """

    mode: str
    order: int
    low_hz: float
    high_hz: float


def cutoffs_hz(cell: Cell) -> dict[str, float]:
    """Return the lowest cut-off frequencies in Hz, in rising order, by the name of the mode.

    A mode is named after its counterpart in the waveguide without a septum.

    >>> cutoffs = cutoffs_hz(Cell(width_m=0.18, height_m=0.12, gap_m=0.02))
    >>> round(cutoffs["TE10"] / 1e6)
    833
    """
    return dict(_cutoffs(cell))


def resonances(cell: Cell) -> tuple[Resonance, ...]:
    """Return the first resonances of each mode, lowest first. Empty without `cell.length_m`."""
    if cell.length_m is None:
        return ()

    def frequency_hz(cutoff_hz: float, order: int, length_m: float) -> float:
        return math.hypot(cutoff_hz, order * SPEED_OF_LIGHT_M_PER_S / (2 * length_m))

    found = [
        Resonance(
            mode,
            order,
            frequency_hz(cutoff_hz, order, cell.overall_length_m or cell.length_m),
            frequency_hz(cutoff_hz, order, cell.length_m),
        )
        for mode, cutoff_hz in _cutoffs(cell)
        for order in range(1, _ORDERS + 1)
    ]
    return tuple(sorted(found, key=lambda resonance: resonance.low_hz))


@lru_cache(maxsize=4)
def _cutoffs(cell: Cell) -> tuple[tuple[str, float], ...]:
    mesh = quarter_mesh(cell, _STEPS)
    upright_plane = np.broadcast_to(mesh.x_m[None, :] == 0, mesh.wall.shape)
    gap_plane = (mesh.y_m[:, None] == 0) & (mesh.x_m[None, :] >= cell.septum_width_m / 2)

    # The septum keeps both symmetries, so each parity of (m, n) is a problem of its own.
    found: dict[str, float] = {}
    for odd_m, odd_n in ((0, 0), (0, 1), (1, 0), (1, 1)):
        indices = sorted(
            ((m, n) for m in range(odd_m, 10, 2) for n in range(odd_n, 10, 2)),
            key=lambda index: math.hypot(index[0] / cell.width_m, index[1] / cell.height_m),
        )
        zero = (upright_plane & bool(odd_m)) | (gap_plane & bool(odd_n))
        for (m, n), cutoff_hz in zip(indices, _lowest_hz(mesh, zero, 4), strict=False):
            if m or n:
                found[f"TE{m}{n}"] = cutoff_hz
    [found["TM11"]] = _lowest_hz(mesh, mesh.wall | mesh.septum, 1)
    return tuple(sorted(found.items(), key=lambda mode: mode[1])[:_MODES])


def _lowest_hz(mesh: Mesh, zero: Mask, count: int) -> list[float]:
    """Eigenvalues of Helmholtz's equation, for an axial field that vanishes on `zero`."""
    from scipy import sparse
    from scipy.sparse.linalg import eigsh

    free = ((mesh.area_m2 > 0) & ~zero).ravel()
    wavenumbers_squared = eigsh(
        mesh.stiffness[free][:, free].tocsc(),
        k=count,
        M=sparse.diags(mesh.area_m2.ravel()[free]).tocsc(),
        sigma=-1 / (mesh.x_m[-1] * mesh.y_m[-1]),
        v0=np.random.default_rng(0).random(free.sum()),
        tol=1e-9,
        return_eigenvectors=False,
    )
    wavenumbers = np.sqrt(np.sort(np.abs(wavenumbers_squared)))
    return [float(k) * SPEED_OF_LIGHT_M_PER_S / (2 * math.pi) for k in wavenumbers]
