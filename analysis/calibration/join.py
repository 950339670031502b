"""One curve from the cell's calibration and an anechoic chamber's."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct

from temcal.analysis.calibration.archive import Archive, decode
from temcal.analysis.calibration.compare import Difference, difference
from temcal.analysis.calibration.curve import c_r_and_budget, factor_at
from temcal.analysis.calibration.raw import FORMAT_VERSION
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.calibration.sources import FREQUENCY_HEADINGS, by_frequency
from temcal.analysis.cell.field import SYSTEM_IMPEDANCE_OHM
from temcal.analysis.errors import InputError
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.table import Record, read_table
from temcal.analysis.uncertainty import evaluate_budget

_SUFFIX = ".join.json"
_HEADINGS = {
    "frequency": FREQUENCY_HEADINGS,
    "c_r": ["calibration factor", "factor", "c_r (V/m)/√W", "c_r (V/m)/sqrt(W)", "校正係数"],
    "antenna_factor": ["AF", "antenna_factor_db_per_m", "アンテナ係数"],
    "expanded": [
        "expanded uncertainty",
        "expanded_percent",
        "uncertainty",
        "U",
        "U95",
        "拡張不確かさ",
    ],
    "valid": [],
}
_GREATEST_DB = 400


class CurvePoint(Struct, frozen=True):
    frequency: float
    c_r: float
    expanded: float | None  # %
    source: Literal["cell", "chamber"]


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


def read_chamber(
    path: str | Path, options: ReadOptions = AUTOMATIC, expanded: float | None = None
) -> tuple[CurvePoint, ...]:
    """`expanded`, in %, is for rows that give no uncertainty of their own."""
    table = read_table(path, _HEADINGS, ["frequency"], options)
    if not (table.has("c_r") or table.has("antenna_factor")):
        raise InputError(f'{path}: no column is headed "c_r" or "antenna_factor (dB/m)". Add one.')
    in_db = "db" in (table.heading("c_r") + table.unit("c_r")).casefold()
    return tuple(
        CurvePoint(hz, _c_r(record, in_db), _expanded(record) or expanded, "chamber")
        for hz, record in by_frequency(table.records).items()
        if record.text("valid").casefold() not in ("false", "no", "0")
    )


def join(calibration: Calibration, chamber: Sequence[CurvePoint], chamber_file: str) -> Join:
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
    notes = []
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


def _c_r(record: Record, in_db: bool) -> float:
    if (c_r := record.quantity("c_r")) is not None:
        if (in_db or c_r[1] == "dB") and abs(c_r[0]) < _GREATEST_DB:
            return float(10 ** (c_r[0] / 20))
        if not in_db and 0 < c_r[0] < math.inf:
            return c_r[0]
    elif (factor := record.quantity("antenna_factor")) is not None:
        value, unit = factor
        if unit in ("1/m", "/m") and 0 < value < math.inf:
            return value * math.sqrt(SYSTEM_IMPEDANCE_OHM)
        if (not unit or unit.casefold().startswith("db")) and abs(value) < _GREATEST_DB:
            return float(10 ** (value / 20) * math.sqrt(SYSTEM_IMPEDANCE_OHM))
    raise record.error("give C_r in (V/m)/√W, or the antenna factor in dB/m, or drop the row.")


def _expanded(record: Record) -> float | None:
    quantity = record.quantity("expanded")
    if quantity is None:
        return None
    value, unit = quantity
    if unit not in ("", "%", "dB") or not 0 <= value <= 100:
        raise record.error(f"{value:g} {unit} is no expanded uncertainty. Give it in % or dB.")
    return float(100 * (10 ** (value / 20) - 1)) if unit == "dB" else value
