"""The paper's regression: a straight line through value against temperature, with no lag."""

from dataclasses import dataclass
from math import sqrt

from temcal.analysis.drift.series import Floats

LEAST_SPREAD_DEGC = 1e-3  # stands in for a spread of zero, so that every figure stays finite


@dataclass(frozen=True)
class Line:
    """Ordinary least squares, as in JCGM 100, H.3. The intercept is the value at the reference.

    Its uncertainties take the residuals as independent, which those of a drifting log are not.
    """

    thermometer: str
    slope: float
    intercept: float
    r_squared: float
    u_slope: float
    u_intercept: float
    correlation: float
    dof: int


def fit_line(thermometer: str, degc: Floats, value: Floats, reference: float) -> Line:
    count = len(value)
    x, y = degc - degc.mean(), value - value.mean()
    xx, xy, yy = float(x @ x), float(x @ y), float(y @ y)
    if degc.min() == degc.max():
        xx, xy = LEAST_SPREAD_DEGC**2, 0.0
    slope = xy / xx
    variance = max(yy - slope * xy, 0.0) / (count - 2)
    offset = float(degc.mean()) - reference
    leverage = 1 / count + offset**2 / xx
    return Line(
        thermometer=thermometer,
        slope=slope,
        intercept=float(value.mean()) - slope * offset,
        r_squared=min(slope * xy / yy, 1.0) if yy else 0.0,
        u_slope=sqrt(variance / xx),
        u_intercept=sqrt(variance * leverage),
        correlation=-offset / sqrt(xx * leverage),
        dof=count - 2,
    )


def student_95(dof: int) -> float:
    """Student's t for 95 %: tabled up to 4 degrees of freedom, then Fisher's series (to 0.2 %)."""
    if dof <= 4:
        return (12.706, 4.303, 3.182, 2.776)[dof - 1]
    return 1.959964 + 2.37227 / dof + 2.82250 / dof**2 + 2.55585 / dof**3
