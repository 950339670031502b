"""C_r between the points of a calibration."""

import math
from bisect import bisect_left
from dataclasses import dataclass

from temcal.analysis.calibration.evaluate import RESONANCE_MARGIN
from temcal.analysis.calibration.result import Calibration, Point
from temcal.analysis.calibration.rows import PERCENT_PER_DB
from temcal.analysis.calibration.table import SAME_FREQUENCY, mhz
from temcal.analysis.cell import resonances
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import Budget, Row


@dataclass(frozen=True)
class Factor:
    """C_r at a frequency, and the rows of its uncertainty."""

    c_r: float
    rows: tuple[Row, ...]


def factor_at(calibration: Calibration, frequency_hz: float) -> Factor:
    """Interpolate C_r linearly in dB between adjacent valid points, or raise `InputError`."""
    points = calibration.points
    for point in points:
        if math.isclose(point.frequency, frequency_hz, rel_tol=SAME_FREQUENCY):
            if not point.valid:
                raise _refusal(calibration, frequency_hz, f"is not valid ({point.reasons[0].text})")
            c_r, budget = c_r_and_budget(point)
            return Factor(c_r, (_as_row(budget),))

    above = bisect_left(points, frequency_hz, key=lambda point: point.frequency)
    if not 0 < above < len(points):
        raise _refusal(calibration, frequency_hz, "is outside the calibration")
    low, high = points[above - 1], points[above]
    for point in (low, high):
        if not point.valid:
            why = f"lies beside the invalid point at {mhz(point.frequency)}"
            raise _refusal(calibration, frequency_hz, why)
    for each in resonances(calibration.raw.setup.cell):
        margin_hz = RESONANCE_MARGIN * frequency_hz
        if each.low_hz - margin_hz <= frequency_hz <= each.high_hz + margin_hz:
            raise _refusal(calibration, frequency_hz, f"is where {each.mode} resonates")

    share = (frequency_hz - low.frequency) / (high.frequency - low.frequency)
    step_db = _db(high) - _db(low)
    # Allow for a step anywhere between the two points, or for the curvature of their neighbours.
    half_width_db = abs(step_db) * min(share, 1 - share)
    for third in (*points[max(above - 2, 0) : above - 1], *points[above + 1 : above + 2]):
        if third.valid:
            half_width_db = max(half_width_db, _curvature_db(low, high, third, frequency_hz))
    budget = max(
        c_r_and_budget(low)[1], c_r_and_budget(high)[1], key=lambda budget: budget.expanded
    )
    interpolation = Row("interpolation", PERCENT_PER_DB * half_width_db, "rectangular")
    return Factor(10 ** ((_db(low) + share * step_db) / 20), (_as_row(budget), interpolation))


def c_r_and_budget(point: Point) -> tuple[float, Budget]:
    """C_r and the budget, which every valid point has."""
    if point.c_r is None or point.budget is None:
        raise InputError(f"The point at {mhz(point.frequency)} has no result. Recompute it.")
    return point.c_r, point.budget


def describe_ranges(calibration: Calibration) -> str:
    spans = [
        mhz(low) if low == high else f"{low / 1e6:.9g} to {mhz(high)}"
        for low, high in calibration.valid_ranges_hz
    ]
    return ", ".join(spans) or "no frequency"


def _db(point: Point) -> float:
    return 20 * math.log10(c_r_and_budget(point)[0])


def _curvature_db(low: Point, high: Point, third: Point, frequency_hz: float) -> float:
    """How far the parabola through three points lies from the line through the first two."""

    def slope(a: Point, b: Point) -> float:
        return (_db(b) - _db(a)) / (b.frequency - a.frequency)

    curvature = (slope(high, third) - slope(low, high)) / (third.frequency - low.frequency)
    return abs(curvature * (frequency_hz - low.frequency) * (frequency_hz - high.frequency))


def _as_row(budget: Budget) -> Row:
    return Row("calibration", budget.combined, dof=budget.dof and max(budget.dof, 1))


def _refusal(calibration: Calibration, frequency_hz: float, why: str) -> InputError:
    return InputError(
        f"{mhz(frequency_hz)} {why}. Calibration {calibration.id} holds at "
        f"{describe_ranges(calibration)}."
    )
