"""A spectrum analyzer's own export: lines of settings, and below them the points of its traces."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise, zip_longest
from pathlib import Path

from temcal.analysis.calibration.levels import (
    is_level_unit,
    is_other_unit,
    level_unit,
    to_dbm,
)
from temcal.analysis.calibration.sources import to_hertz
from temcal.analysis.calibration.trace_sections import (
    Section,
    find_sections,
    is_export,
    is_plain_table,
    promises_points,
)
from temcal.analysis.calibration.trace_settings import (
    BARE_Y_UNIT,
    POINTS,
    SPAN,
    START,
    TRACE_TITLE,
    X_UNIT,
    Y_UNIT,
    altered_levels,
    last_value,
)
from temcal.analysis.errors import InputError
from temcal.analysis.files.columns import counted
from temcal.analysis.files.headings import names_time
from temcal.analysis.files.numbers import (
    ambiguous_number,
    choose_decimal,
    decimal_marks,
    parse_number,
)
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.rows import Source, open_rows
from temcal.analysis.files.units import clean, is_unit, name_key, normal_unit, scale, split_heading

_MOST_SETTINGS = 2000
_REAL_DBM = (-300, 200)  # analyzers fill a blank trace with -1000 dBm or the like


@dataclass(frozen=True)
class Point:
    line: int
    frequency_hz: float
    level_dbm: float


@dataclass(frozen=True)
class _Column:
    name: str
    unit: str
    values: list[float]  # NaN where a cell holds no number


@dataclass(frozen=True)
class _Trace:
    frequency: _Column
    level: _Column
    lines: list[int]
    settings: list[str]  # in the file's order, down to the trace's first point


def read_trace(
    path: Path, options: ReadOptions, name: str | None, unit: str | None, headings: Collection[str]
) -> tuple[list[Point], list[str]] | None:
    """The points of the one trace, or of the one named, and notes. None if it is no such export.

    A table with a column under one of `headings` is none, whatever stands above it.
    """
    with open_rows(path, options) as source:
        rows = (
            (line, [clean(cell.replace("\0", "")) for cell in cells])
            for block in source.blocks
            for line, cells in zip(block.lines, block.rows, strict=True)
        )
        head = list(islice(rows, _MOST_SETTINGS))
        if is_plain_table([cells for _, cells in head if any(cells)], headings):
            return None
        first = next(find_sections(source, iter(head)))
        if not first.rows and promises_points(first):
            raise source.error(
                "has an analyzer's settings, but no points of frequency and level. "
                "Save a trace that is not blank, with its frequencies."
            )
        if not first.rows or not is_export(first, unit):
            return None
        traces: list[_Trace] = []
        settings: list[str] = []
        stray: list[int] = []
        for section in find_sections(source, chain(head, rows)):
            settings = (settings + section.settings)[-_MOST_SETTINGS:]
            stray += section.stray_lines
            if section.rows:
                traces += _traces(source, section, settings, options.decimal)
    if stray:
        source.notes.append(
            f"Left out {counted(len(stray), 'row')} that could not be read as a point, "
            f"from line {stray[0]}."
        )
    try:
        if traces and all(is_other_unit(each.level.unit) for each in traces):
            level_unit(traces[0].level.unit, unit)  # no choice of trace would help
        trace = _choose(traces, name, source.notes)
        return _points(trace, unit, source.notes), source.notes + _warnings(trace)
    except InputError as error:
        raise source.error(str(error)) from None


def _columns(source: Source, section: Section, decimal: str | None) -> dict[int, _Column]:
    """The columns of numbers by position, each with the unit that it states itself."""
    table = list(zip_longest(*section.rows, fillvalue=""))
    in_file = decimal_marks(chain(*section.rows))[0]
    header, last = section.header, (section.above or [[]])[-1]
    units = last if last and is_unit(last[0]) else []
    columns = {}
    for at, cells in enumerate(table):
        numbers = list(map(parse_number, cells))
        if not any(numbers):
            continue
        if header and at >= len(header):
            raise source.error("has more cells than headings. Check --separator.", section.lines[0])
        mark = decimal or choose_decimal(cells, in_file, source.separator)
        if mark is None:
            doubtful = next(c for c, n in zip(cells, numbers, strict=True) if n and n.may_group)
            raise source.error(ambiguous_number(doubtful))
        heading = "".join(header[at : at + 1])
        beside = {cell for cells in table[at + 1 : at + 2] for cell in cells if is_unit(cell)}
        stated = {number.unit for number in numbers if number and number.unit} | beside
        if len(stated) > 1:
            raise source.error(f"column {at + 1} mixes {' and '.join(sorted(stated))}. Use one.")
        unit = "".join(stated) or "".join(units[at : at + 1]) or _heading_unit(heading)
        values = [number.read(mark or ".") if number else math.nan for number in numbers]
        columns[at + 1] = _Column(split_heading(heading)[0], normal_unit(unit), values)
    return columns


def _heading_unit(heading: str) -> str:
    unknown = re.search(r"\((db.*)\)", heading, re.I)
    return split_heading(heading)[1] or (unknown[1] if unknown else "")


def _traces(
    source: Source, section: Section, settings: list[str], decimal: str | None
) -> Iterator[_Trace]:
    columns = _columns(source, section, decimal)
    start = parse_number(last_value(START, settings))
    first = min(columns)
    axes = (
        [at for at, c in columns.items() if scale(c.unit, "Hz") or "freq" in c.name.casefold()]
        or [at for at, c in columns.items() if start and start.value == c.values[0] < c.values[-1]]
        or [at for at, c in columns.items() if at == first or c.values == columns[first].values]
    )
    levels = [at for at in columns if at not in axes and (at > axes[0] or len(columns) == 2)]
    title = last_value(TRACE_TITLE, section.settings) or f"line {section.lines[0]}"
    for at in levels:
        axis = columns[max((each for each in axes if each < at), default=axes[0])]
        if not (x_unit := axis.unit or last_value(X_UNIT, settings)) and start:
            x_unit = start.unit if start.value == axis.values[0] else ""
        name = columns[at].name
        if not name or sum(column.name == name for column in columns.values()) > 1:
            name = (name or title) + f" column {at}" * (len(levels) > 1)
        unit = (
            columns[at].unit
            or last_value(Y_UNIT, settings)
            or last_value(BARE_Y_UNIT, section.settings)
        )
        level = _Column(name, unit, columns[at].values)
        yield _Trace(replace(axis, unit=x_unit), level, section.lines, settings)


def _level_dbm(value: float, unit: str) -> float | None:
    """None for a point that was not measured."""
    try:
        dbm = to_dbm(value, unit)
    except InputError:
        return None
    return dbm if _REAL_DBM[0] < dbm < _REAL_DBM[1] else None


def _is_blank(level: _Column) -> bool:
    unit = level.unit if is_level_unit(level.unit) else "dBm"
    measured = any(_level_dbm(value, unit) is not None for value in level.values)
    return "blank" in level.name.casefold() or not measured or not any(level.values)


def _choose(traces: Sequence[_Trace], wanted: str | None, notes: list[str]) -> _Trace:
    filled = [trace for trace in traces if not _is_blank(trace.level)]
    if not filled:
        raise InputError("every trace is blank. Save one that the analyzer shows.")
    names = [trace.level.name for trace in filled]
    names = [
        name + f" line {trace.lines[0]}" * (len(set(names)) < len(names))
        for name, trace in zip(names, filled, strict=True)
    ]
    key = name_key(wanted or "")
    key = "trace" + key if key.isdecimal() else key
    keys = list(map(name_key, names))
    found = [at for at, each in enumerate(keys) if each == key]
    found = found or [at for at, each in enumerate(keys) if re.search(key + r"(?!\d)", each)]
    if len(found) != 1:
        problem = f'"{wanted}" names no one trace' if wanted else f"holds {len(filled)} traces"
        listed = ", ".join(f'"{name}"' for name in names[:30])
        raise InputError(f"{problem}. Give --value with one of {listed}.")
    if len(traces) > 1:
        blank = f", {len(traces) - len(filled)} of them blank" * (len(filled) < len(traces))
        notes.append(f'Read "{names[found[0]]}" of {len(traces)} traces{blank}.')
    return filled[found[0]]


def _points(trace: _Trace, given_unit: str | None, notes: list[str]) -> list[Point]:
    axis, span = trace.frequency, parse_number(last_value(SPAN, trace.settings))
    in_time = scale(axis.unit.casefold().removesuffix("ec"), "s") or names_time(axis.name)
    if in_time or (span and span.value == 0):
        raise InputError(
            "is a zero-span trace, which runs over time. Save a sweep over frequency, "
            "or give the level itself, as in -f 100MHz -60dBm."
        )
    unit = level_unit(trace.level.unit, given_unit)
    for line, (before, value) in zip(trace.lines, pairwise([0, *axis.values]), strict=True):
        if not value >= (0 if "freq" in axis.name.casefold() else before):
            raise InputError(f"line {line} has no frequency, or one out of order. Export it again.")
    largest = max(axis.values)
    points = [
        Point(line, to_hertz(frequency, axis.unit, largest), dbm)
        for line, frequency, value in zip(trace.lines, axis.values, trace.level.values, strict=True)
        if (dbm := _level_dbm(value, unit)) is not None
    ]
    if not points:
        raise InputError(f"no level is possible in {unit}. Check --unit.")
    if not axis.unit:
        notes.append("The frequencies state no unit: took them as Hz.")
    if empty := len(trace.lines) - len(points):
        notes.append(f"Left out {counted(empty, 'point')} with no level.")
    return points


def _warnings(trace: _Trace) -> list[str]:
    notes = altered_levels(trace.settings)
    stated = int(last_value(POINTS, trace.settings) or 0)
    if stated and stated != len(trace.lines):
        notes.append(
            f"The settings say {stated} points, but there are {len(trace.lines)}. "
            "If the file was cut short, its last level may be wrong."
        )
    return list(dict.fromkeys(notes))
