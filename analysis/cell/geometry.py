"""The dimensions of a symmetric TEM cell."""

import math

from msgspec import Struct

from temcal.analysis.errors import InputError

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
# A larger ratio of one dimension to another means a wrong unit.
_MOST_EXTREME_RATIO = 1000


class Cell(Struct, frozen=True):
    """The inner dimensions of a symmetric TEM cell, in metres.

    `gap_m` is from each edge of the septum to its side wall, and `septum_m` is the septum's
    thickness. `length_m` alone is the length over which higher modes resonate. With
    `overall_length_m`, which includes the tapers, it is that of the straight section.

    Raises `InputError` for dimensions that no cell can have.
    """

    width_m: float
    height_m: float
    gap_m: float
    septum_m: float = 0.0
    length_m: float | None = None
    overall_length_m: float | None = None

    def __post_init__(self) -> None:
        sizes = {
            "width": self.width_m,
            "height": self.height_m,
            "gap": self.gap_m,
            "length": self.length_m,
            "overall length": self.overall_length_m,
        }
        for name, size in sizes.items():
            if size is not None and not 0 < size < math.inf:
                raise InputError(f"The cell's {name} is {mm(size)}. It must be more than zero.")
        if 2 * self.gap_m >= self.width_m:
            raise InputError(
                f"Two gaps of {mm(self.gap_m)} leave no septum in a width of {mm(self.width_m)}. "
                "The gap is from one edge of the septum to its side wall."
            )
        if not 0 <= self.septum_m < self.height_m:
            raise InputError(
                f"A septum {mm(self.septum_m)} thick does not fit a height of "
                f"{mm(self.height_m)}. Give its thickness, not its width."
            )
        spans = (self.width_m, self.height_m, self.gap_m, self.septum_width_m, self.test_height_m)
        if max(spans) > _MOST_EXTREME_RATIO * min(spans):
            raise InputError(
                f"The cell's dimensions run from {mm(min(spans))} to {mm(max(spans))}, "
                "which no TEM cell has. Check their units."
            )
        if self.overall_length_m and not (self.length_m and self.length_m <= self.overall_length_m):
            raise InputError(
                "The overall length includes the tapers. Give with it the length of the "
                "straight section, which cannot be the greater."
            )

    @property
    def test_height_m(self) -> float:
        """The distance d from the septum to the top wall."""
        return (self.height_m - self.septum_m) / 2

    @property
    def septum_width_m(self) -> float:
        """The cell's width less both gaps."""
        return self.width_m - 2 * self.gap_m

    @property
    def impedance_formula_ohm(self) -> float:
        """Z0 by the closed form for a thin septum, which ignores coupling between its edges."""
        x = math.pi * self.gap_m / self.height_m
        log_sinh = x + math.log1p(-math.exp(-2 * x)) - math.log(2)  # sinh itself may overflow
        return 377 / (4 * (self.width_m / self.height_m - 2 / math.pi * log_sinh))


def mm(length_m: float) -> str:
    return f"{length_m * 1e3:g} mm"
