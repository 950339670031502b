"""One curve from the cell's calibration and an anechoic chamber's."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec import Struct

from temcal.analysis.calibration.archive import Archive, decode
from temcal.analysis.calibration.chamber import CurvePoint
from temcal.analysis.calibration.compare import Difference, difference
from temcal.analysis.calibration.curve import c_r_and_budget, factor_at
from temcal.analysis.calibration.raw import FORMAT_VERSION
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import evaluate_budget

_SUFFIX = ".join.json"


class Join(Struct, frozen=True, kw_only=True):
    """`curve` is the cell's up to `crossover` and the chamber's above. `agree` needs an overlap."""

    version: int = FORMAT_VERSION
    calibration: str
    chamber_file: str
    simulated: bool
    crossover: float
    agree: bool | None
    overlap: tuple[Difference, ...]
    cell: tuple[CurvePoint, ...]
    chamber: tuple[CurvePoint, ...]
    curve: tuple[CurvePoint, ...]
    notes: tuple[str, ...]


def join(
    calibration: Calibration,
    chamber: Sequence[CurvePoint],
    chamber_file: str,
    how_read: Sequence[str] = (),
) -> Join:
    cell = tuple(
        CurvePoint(point.frequency, c_r_and_budget(point)[0], point.expanded, "cell")
        for point in calibration.valid_points
    )
    if not cell or not chamber:
        raise InputError(f"{chamber_file if cell else calibration.id} has no valid point to join.")
    overlap = _overlap(calibration, cell, chamber)
    # Cross over to the chamber at the first break in the cell's valid points that it covers.
    ends = [high for _, high in calibration.valid_ranges_hz]
    crossover = next((end for end in ends if end >= chamber[0].frequency), ends[-1])
    if chamber[-1].frequency <= crossover:
        crossover = ends[-1]
    notes = list(how_read)
    if not overlap:
        notes.append("The two curves do not overlap, so nothing shows that they agree.")
    elif any(point.expanded is None for point in chamber):
        notes.append("Where the chamber gives no uncertainty, the cell's alone is allowed for.")
    return Join(
        calibration=calibration.id,
        chamber_file=chamber_file,
        simulated=calibration.raw.simulated,
        crossover=crossover,
        agree=all(abs(each.en) <= 1 for each in overlap) if overlap else None,
        overlap=overlap,
        cell=cell,
        chamber=tuple(chamber),
        curve=(
            *(point for point in cell if point.frequency <= crossover),
            *(point for point in chamber if point.frequency > crossover),
        ),
        notes=tuple(notes),
    )


def save_join(archive: Archive, joined: Join) -> None:
    archive.write(archive.path(joined.calibration, _SUFFIX), msgspec.json.encode(joined))


def load_join(archive: Archive, calibration_id: str) -> Join | None:
    path = archive.path(calibration_id, _SUFFIX)
    return decode(path.read_bytes(), Join, str(path)) if path.exists() else None


def _overlap(
    calibration: Calibration, cell: Sequence[CurvePoint], chamber: Sequence[CurvePoint]
) -> tuple[Difference, ...]:
    """The differences at each frequency in both ranges, taking the curves as independent."""
    chamber_hz = [point.frequency for point in chamber]
    log_c_r = np.log([point.c_r for point in chamber])
    chamber_expanded = [point.expanded or 0.0 for point in chamber]
    found = []
    for hz in sorted({point.frequency for point in (*cell, *chamber)}):
        if not chamber_hz[0] <= hz <= chamber_hz[-1]:
            continue
        try:
            factor = factor_at(calibration, hz)
        except InputError:
            continue
        expanded = math.hypot(
            evaluate_budget(factor.rows).expanded, np.interp(hz, chamber_hz, chamber_expanded)
        )
        there = math.exp(np.interp(hz, chamber_hz, log_c_r))
        found.append(difference(hz, factor.c_r, there, expanded))
    return tuple(found)
