"""An anechoic chamber's table of C_r or antenna factors."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec import Struct

from temcal.analysis.calibration.columns import ANTENNA_FACTOR, NEVER, UNCERTAINTY
from temcal.analysis.calibration.sources import by_frequency, read_frequency_table
from temcal.analysis.cell.field import SYSTEM_IMPEDANCE_OHM
from temcal.analysis.errors import InputError
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.table import Record, Table, TableColumn, mentions
from temcal.analysis.uncertainty.columns import coverage_factor, is_standard, without_coverage

UNITS = {
    "linear": "C_r in (V/m)/√W",
    "dB": "C_r in dB",
    "dB/m": "the antenna factor in dB/m",
    "1/m": "the antenna factor in 1/m",
}
_HEADINGS = {
    "c_r": ["calibration factor", "factor", "antenna factor", "AF", "校正係数", "アンテナ係数"],
    "valid": [],
}
_C_R = r"^c ?r(?! raw)"
_FACTOR = r"factors?|cf|校正係数"
_MAGNETIC = (
    r"(?:db ?)?(?:s|[uµμ]?a)(?:/| per )m|(?:db ?)?[pn]t/\w+|db ?pt|1/ ?(?:ω|ohm) ?m|magneti\w*"
)
_GREATEST_DB = 400
# C_r in dB and the antenna factor are 17 dB apart. No two calibrations of one probe differ so much.
_OTHER_UNIT_DB = 10
_SAME = 0.01
_COVERAGE_FACTOR = 2


class CurvePoint(Struct, frozen=True):
    frequency: float
    c_r: float
    expanded: float | None  # %
    source: Literal["cell", "chamber"]


class ChamberColumns(NamedTuple):
    """Each field is the option of `join` with the same name. None means: detect it."""

    column: str | None = None
    unit: str | None = None
    uncertainty_column: str | None = None


_DETECTED = ChamberColumns()


def read_chamber(
    path: str | Path,
    options: ReadOptions = AUTOMATIC,
    expanded: float | None = None,
    *,
    given: ChamberColumns = _DETECTED,
    cell_c_r: Sequence[float] = (),
    note: Callable[[str], object] = lambda _: None,
) -> tuple[CurvePoint, ...]:
    """`expanded`, in %, is for rows that give no uncertainty of their own.

    A unit that the file leaves open must bring its values near `cell_c_r`. `note` is told how the
    file was read.
    """
    table = read_frequency_table(path, _HEADINGS, "c_r", options)
    columns = [table.find(given.column)] if given.column else _factor_columns(table)
    units = [given.unit or _unit(table, each)[0] for each in columns]
    for index, column in enumerate(columns):
        table = table.using(str(index), column)
    if spread := _uncertainty_column(table, given.uncertainty_column):
        table = table.using("expanded", spread)

    points = []
    for hz, record in by_frequency(table.records).items():
        if record.text("valid").casefold() not in ("false", "no", "0"):
            own = _expanded(record, spread) if spread else None
            points.append(CurvePoint(hz, _c_r(record, columns, units), own or expanded, "chamber"))
    if not (given.unit or _unit(table, columns[0])[1]) and points and cell_c_r:
        chamber_c_r = [point.c_r for point in points]
        ratio = max(min(chamber_c_r) / max(cell_c_r), min(cell_c_r) / max(chamber_c_r))
        if (gap_db := 20 * math.log10(ratio)) > _OTHER_UNIT_DB:
            raise InputError(
                f"{path}: as {UNITS[units[0]]}, column {columns[0]} is {gap_db:.0f} dB from the "
                f"cell's. Say what it holds with --unit {', '.join(UNITS)}."
            )
    note(f"Column {columns[0]} of {Path(path).name} is read as {UNITS[units[0]]}.")
    if spread and is_standard(spread):
        note(f"Column {spread} is a standard uncertainty, expanded with k = {_COVERAGE_FACTOR}.")
    if spread and any(_uncertainty_unit(record, spread) == "" for record in table.records):
        note(f'Column {spread} states no unit, and is taken as %. If it is dB, add "(dB)" to it.')
    return tuple(points)


def _factor_columns(table: Table) -> list[TableColumn]:
    """Those that may be meant. Several will do if they agree, as in temcal's own export."""
    possible = [each for each in table.spare if not each.says(f"{NEVER}|gain|loss|coverage|^k")]
    found = [each for each in possible if each.says(f"{_C_R}|{_FACTOR}|{ANTENNA_FACTOR}|db/m")]
    found.sort(key=lambda each: not each.says(_C_R))
    if not found and len(possible) != 1:
        raise InputError(
            f'{table.path}: no column is headed "c_r" or "antenna_factor (dB/m)"; it has '
            f"{', '.join(map(str, table.spare)) or 'no numbers'}. Name one with --column."
        )
    return found or possible


def _unit(table: Table, column: TableColumn) -> tuple[str, bool]:
    """One of `UNITS`, and whether the heading or the cells leave no other."""
    first = table.using("c_r", column).records[0].text("c_r")
    text = f"{column.heading} {column.unit} {first}"
    if mentions(text, _MAGNETIC):
        raise InputError(
            f"{table.path}: column {column} is a magnetic antenna factor. Give the electric one "
            "in dB/m, which in the far field is 51.5 dB above that in dB(S/m)."
        )
    in_db = "db" in text.casefold()
    if re.search(r"√|sqrt", text) or column.says(_C_R):
        return "dB" if in_db else "linear", in_db or bool(re.search(r"√|sqrt", text))
    if mentions(text, r"db ?(?:/|per|1/)? ?m") and not mentions(text, "dbm"):
        return "dB/m", True
    if not in_db and re.search(r"(?<![A-Za-z])/m", text):
        return "1/m", True
    if column.says(ANTENNA_FACTOR):
        return "dB/m", in_db
    if mentions(" ".join(table.titles), f"{ANTENNA_FACTOR}|db/m"):
        return "dB/m", False
    return "dB" if in_db else "linear", False


def _c_r(record: Record, columns: Sequence[TableColumn], units: Sequence[str]) -> float:
    found = {}
    for index, (column, unit) in enumerate(zip(columns, units, strict=True)):
        if (value := record.number(str(index))) is None:
            continue
        if unit.startswith("dB"):
            value = 10 ** (value / 20) if abs(value) < _GREATEST_DB else 0.0
        found[column] = value * (math.sqrt(SYSTEM_IMPEDANCE_OHM) if "/m" in unit else 1)
    values = list(found.values())
    if values and not math.isclose(min(values), max(values), rel_tol=_SAME):
        both = " and ".join(map(str, found))
        raise record.error(f"{both} could each be the factor, and differ. Name one with --column.")
    if not values or not 1e-20 < values[0] < 1e21:
        raise record.error(
            f"column {columns[0]} is missing, or impossible as {UNITS[units[0]]}. "
            "Drop the row, or say what the column holds with --unit."
        )
    return values[0]


def _uncertainty_column(table: Table, name: str | None) -> TableColumn | None:
    if name:
        return table.find(name)
    found = [each for each in table.spare if each.says(UNCERTAINTY)]
    found = [each for each in found if not is_standard(each)] or found
    found = [each for each in found if each.says("expanded")] or found
    if len(found) > 1:
        raise InputError(
            f"{table.path}: {' and '.join(map(str, found))} could each be the uncertainty. "
            "Name one with --uncertainty-column."
        )
    return found[0] if found else None


def _uncertainty_unit(record: Record, column: TableColumn) -> str | None:
    """Empty if none is stated, and None for an empty cell."""
    if (quantity := record.quantity("expanded")) is None:
        return None
    unit = without_coverage(quantity[1])
    if mentions(unit or column.heading, "db"):
        return "dB"
    return unit or "%" * ("%" in without_coverage(column.heading))


def _expanded(record: Record, column: TableColumn) -> float | None:
    value, unit = record.number("expanded"), _uncertainty_unit(record, column)
    if value is None:
        return None
    if unit not in ("", "%", "dB") or not 0 <= value <= 100:
        raise record.error(f"{value:g} {unit} is no expanded uncertainty. Give it in % or dB.")
    k = 1 if is_standard(column) else coverage_factor(column.heading) or _COVERAGE_FACTOR
    value *= _COVERAGE_FACTOR / k
    return float(100 * (10 ** (value / 20) - 1)) if unit == "dB" else value
