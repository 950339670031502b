"""Finite volumes over one quarter of the cross-section, refined towards the septum's edge.

x runs from the centre to the side wall, and y from the septum's mid-plane to the top wall.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.cell.geometry import Cell

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

# The field is singular at the edge. Steps that shrink with this power restore second order.
_GRADING = 2.5
# A thinner septum, as a share of the height, has no effect and makes the matrix ill-conditioned.
_THIN = 1e-6


@dataclass(frozen=True)
class Mesh:
    """Arrays over the nodes are indexed [y, x]."""

    x_m: Array
    y_m: Array
    stiffness: Any  # sparse; u·stiffness·u is the integral of |grad u|²
    area_m2: Array  # of air around each node
    septum: Mask
    wall: Mask


def quarter_mesh(cell: Cell, steps: int) -> Mesh:
    """`steps` is the number of intervals from the edge to each boundary."""
    from scipy import sparse

    edge_m = cell.septum_width_m / 2
    face_m = cell.septum_m / 2 if cell.septum_m > _THIN * cell.height_m else 0.0
    x = np.unique([_graded(edge_m, 0, steps), _graded(edge_m, cell.width_m / 2, steps)])
    share = (face_m / cell.test_height_m) ** (1 / _GRADING)
    beside = _graded(face_m, 0, int(np.clip(steps * share, 4, steps)))
    y = np.unique(np.concatenate([beside, _graded(face_m, cell.height_m / 2, steps)]))

    dx, dy = np.diff(x)[None, :], np.diff(y)[:, None]
    air = ~((x[None, 1:] <= edge_m) & (y[1:, None] <= face_m))
    along_x = np.pad(air * dy / dx / 2, ((1, 1), (0, 0)))
    along_y = np.pad(air * dx / dy / 2, ((0, 0), (1, 1)))
    quarters = np.pad(air * dx * dy / 4, 1)

    def difference(count: int) -> Any:
        return sparse.eye(count - 1, count, k=1) - sparse.eye(count - 1, count)

    d_x = sparse.kron(sparse.eye(y.size), difference(x.size))
    d_y = sparse.kron(difference(y.size), sparse.eye(x.size))
    stiffness = d_x.T @ sparse.diags((along_x[1:] + along_x[:-1]).ravel()) @ d_x
    stiffness += d_y.T @ sparse.diags((along_y[:, 1:] + along_y[:, :-1]).ravel()) @ d_y
    return Mesh(
        x_m=x,
        y_m=y,
        stiffness=stiffness.tocsr(),
        area_m2=quarters[1:, 1:] + quarters[1:, :-1] + quarters[:-1, 1:] + quarters[:-1, :-1],
        septum=(x[None, :] <= edge_m) & (y[:, None] <= face_m),
        wall=(x[None, :] == x[-1]) | (y[:, None] == y[-1]),
    )


def _graded(fine_m: float, coarse_m: float, steps: int) -> Array:
    return fine_m + (coarse_m - fine_m) * np.linspace(0, 1, steps + 1) ** _GRADING
