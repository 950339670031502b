"""A spectrum analyzer's own export: lines of settings, and below them the points of its traces."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise, zip_longest
from pathlib import Path

from temcal.analysis.calibration.levels import (
    is_level_unit,
    is_other_unit,
    level_unit,
    may_be_level_unit,
    to_dbm,
)
from temcal.analysis.calibration.sources import FREQUENCY_HEADINGS, to_hertz
from temcal.analysis.errors import InputError
from temcal.analysis.files.columns import counted
from temcal.analysis.files.headings import names_temperature, names_time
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
_MOST_TITLES = 200
_MOST_CELLS = 5_000_000
_HEADER_REACH = 5  # a few settings may stand between the columns' names and the points
_REAL_DBM = (-300, 200)  # analyzers fill a blank trace with -1000 dBm or the like


def _setting(name: str, value: str = r"(?: ?/ ?|[^\s)\]])+") -> re.Pattern[str]:
    return re.compile(rf"\b(?:{name})[\s:=]+({value})", re.I)


_ANALYZER_SETTING = _setting(
    r"span|rbw|vbw|(?:res\w*|video) b\w+|ref\w*.level|sweep.time|x?st(?:art|op)(?:.freq\w*)?"
    r"|cent\w+.freq\w*|detector|trace.(?:mode|type|name)|x.(?:axis.)?units?|num\w*.?(?:of )?points"
)
_X_UNIT = _setting(r"(?:x.?(?:axis.)?|freq\w*.)units?")
_Y_UNIT = _setting(r"(?:^\W*|y.?(?:axis.)?|(?:data|level|ampl\w*|power|trace)\W+)units?")
# Beside the trace's name, with no number of its own.
_BARE_Y_UNIT = re.compile(r"^(?:trace|scan|math) ?\d* (db\S*|watts?|volts?)(?: |$)", re.I)
_START = _setting(r"x?start(?:.freq\w*)?", r"\d\S*(?: [kMG]?Hz)?")
_TRACE_MODE = _setting(r"trace mode")
_SPAN = _setting(r"span(?: freq\w*)?")
_POINTS = _setting(r"values|num\w*.?(?:of )?points", r"\d{1,9}")
_TRACE_TITLE = re.compile(r"^\W*(?:begin |trace name )?(trace ?(?:\d+|[a-f])\b)", re.I)
_KEYWORD = re.compile(r"begin|end|(?:trace )?data|\[.*\]", re.I)
_ALTERS_LEVELS = _setting(
    r"(?:ref|level|ampl|freq)\w*\W(?:level )?offset|ext\w*\W+(?:preamp )?gain|normalize"
    r"|trace math(?! o(?:per|ffset))|transducer|corrections?\d?(?: state)?"
    r"|(?:impedance|input)(?= 75)",
    r"\S+",
)
_NO_LEVEL = re.compile(r"[- ]+|[-+]?(?:nan|inf)|n/a", re.I)
_OFF = re.compile(r"[-+0.,]*(?:e[-+]?\d+)?(?:db|hz)?|off|none|no|false|n/a", re.I)


@dataclass(frozen=True)
class Point:
    line: int
    frequency_hz: float
    level_dbm: float


@dataclass
class _Section:
    """A run of points, and the rows between it and the run before."""

    above: list[list[str]] = field(default_factory=list)
    above_lines: list[int] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)

    @property
    def settings(self) -> list[str]:
        return [" ".join(filter(None, cells)) for cells in self.above]

    @property
    def header(self) -> list[str]:
        for cells in reversed(self.above[-_HEADER_REACH:]):
            text = " ".join(cells)
            named = re.search(r"freq|hz[)\]]|^time|^trace name|^ trace", text, re.I)
            is_setting = any(map(_is_number, cells)) or re.search(r"\bunit|stamp", text, re.I)
            if named and len(cells) > 1 and not is_setting:
                return cells
        return []

    def add_above(self, line: int, cells: list[str]) -> None:
        self.above.append(cells)
        self.above_lines.append(line)

    @property
    def stray_lines(self) -> list[int]:
        """Lines next to the points that hold a number, and are no known setting."""
        header, stray = self.header, []
        for line, cells in zip(reversed(self.above_lines), reversed(self.above), strict=True):
            if cells is header or _is_from_analyzer(cells):
                break
            is_named = self.rows and not header and cells[0].lstrip("#! ")[:1].isalpha()
            if any(map(_is_number, cells)) and not is_named:
                stray.append(line)
        return stray[::-1]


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
        if _is_plain_table([cells for _, cells in head if any(cells)], headings):
            return None
        first = next(_sections(source, iter(head)))
        if not first.rows and _promises_points(first):
            raise source.error(
                "has an analyzer's settings, but no points of frequency and level. "
                "Save a trace that is not blank, with its frequencies."
            )
        if not first.rows or not _is_export(first, unit):
            return None
        traces: list[_Trace] = []
        settings: list[str] = []
        stray: list[int] = []
        for section in _sections(source, chain(head, rows)):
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


def _is_number(cell: str) -> bool:
    number = parse_number(cell)
    return number is not None and (not number.unit or is_unit(number.unit))


def _is_from_analyzer(cells: Sequence[str]) -> bool:
    text = " ".join(filter(None, cells))
    patterns = (_ANALYZER_SETTING, _Y_UNIT, _POINTS, _TRACE_TITLE)
    return not _is_number(cells[0]) and any(pattern.search(text) for pattern in patterns)


def _is_headed(cell: str, keys: Collection[str]) -> bool:
    names = (cell, split_heading(cell)[0], re.sub(r"\(.*\)|\[.*\]", "", cell))
    return any(name_key(name) in keys for name in names)


def _is_plain_table(rows: list[list[str]], headings: Collection[str]) -> bool:
    """Whether a row names the column of readings, and only a table's rows follow it."""
    keys = set(filter(None, map(name_key, headings)))
    for at, header in enumerate(rows[:_MOST_TITLES]):
        column = next((i for i, cell in enumerate(header) if _is_headed(cell, keys)), None)
        if column is None or not _may_head_table(header, header[column]):
            continue
        below = [cells for cells in rows[at + 1 :] if not cells[0].startswith(("#", "!"))]
        has_units = below and not any(map(parse_number, below[0])) and any(map(is_unit, below[0]))
        if _hides_frequency(header, below.pop(0)[0] if has_units else ""):
            continue
        others = [cells for cells in below if not any(map(parse_number, cells[column:][:1]))]
        has_settings = any(_is_from_analyzer(c) or _KEYWORD.fullmatch("".join(c)) for c in others)
        if below and 2 * len(others) <= len(below) and not has_settings:
            return True
    return False


def _may_head_table(cells: list[str], heading: str) -> bool:
    """False for a point, a setting such as "Y Unit,dBm", and a mode such as "Trace1(VIEW)"."""
    others = [cell for cell in cells if cell and cell != heading]
    if is_unit(heading.split("/")[0]):
        return not (any(map(_is_number, others)) or re.search(r"\bunits?\W*$", cells[0], re.I))
    if _is_number(heading):
        return not (all(map(_is_number, others)) or _is_from_analyzer(cells))
    has_mode = _TRACE_TITLE.match(heading) and "(" in heading and not split_heading(heading)[1]
    return not has_mode and cells[0].casefold() != "trace name"


def _hides_frequency(header: list[str], first_unit: str) -> bool:
    """Whether the first column holds frequencies, under a heading that a table may not have."""
    if any(_is_headed(cell, ["frequency", *FREQUENCY_HEADINGS]) for cell in header):
        return False
    name = split_heading(header[0])[0]
    return bool(scale(name or first_unit, "Hz") or re.fullmatch(r"fre[qc]\w*", name, re.I))


def _begins_points(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell and not (scale(cell, "Hz") or is_level_unit(cell))]
    return (
        len(filled) > 1
        and _is_number(filled[0])
        and all(_is_number(cell) or _NO_LEVEL.fullmatch(cell) for cell in filled)
    )


def _sections(source: Source, rows: Iterator[tuple[int, list[str]]]) -> Iterator[_Section]:
    """The last section may have no points."""
    section, count, is_first = _Section(), 0, True
    for line, cells in rows:
        if (count := count + len(cells)) > _MOST_CELLS:
            raise source.error(f"has over {_MOST_CELLS:,} cells. Export one trace.")
        if not any(cells):
            continue
        point = [re.sub(r"^P_\d+=?", "", cells[0]), *cells[1:]]  # some number their points
        if (section.rows and _is_number(point[0])) or _begins_points(point):
            # The first points may have had a remark beside them.
            while section.above and sum(map(_is_number, section.above[-1][:2])) == 2:
                section.lines.insert(0, section.above_lines.pop())
                section.rows.insert(0, section.above.pop())
            section.lines.append(line)
            section.rows.append(point)
            continue
        if is_first and len(section.rows) == 1:  # a setting such as the list of options
            section.add_above(section.lines.pop(), section.rows.pop())
        elif section.rows:
            yield section
            section, is_first = _Section(), False
        section.add_above(line, cells)
    yield section


def _is_export(section: _Section, unit: str | None) -> bool:
    """Whether an analyzer wrote this. A user's own table may also note a few settings."""
    header, settings = section.header, section.settings
    text = " ".join(header)
    if any(map(names_temperature, header)) or re.search(r"probe|reading", text, re.I):
        return False
    last = (section.above or [[]])[-1]
    is_header = len(last) > 1 and not (any(map(_is_number, last)) or _is_from_analyzer(last))
    if any(map(names_time, header or last * is_header)):
        return False
    point = section.rows[0]
    return bool(
        sum(bool(_ANALYZER_SETTING.search(line)) for line in settings) >= 2
        or may_be_level_unit(_last(_Y_UNIT, settings))
        or re.search(r"trace|magnitude|maximum", text, re.I)
        or (any(scale(cell, "Hz") for cell in point) and any(map(may_be_level_unit, point)))
        or (unit and not settings)
    )


def frequency_unit_in(settings: Sequence[str]) -> str:
    unit = _last(_X_UNIT, settings)
    return unit if scale(unit, "Hz") else ""


def _promises_points(section: _Section) -> bool:
    settings, last = section.settings, (section.above or [[""]])[-1]
    if any(map(_is_number, last[1:])) and not last[0][:1].isalpha():
        return False  # a log's row
    is_blank = _last(_TRACE_MODE, settings).casefold() == "blank"
    return is_blank or bool(_last(_X_UNIT, settings) and _last(_POINTS, settings))


def _last(pattern: re.Pattern[str], settings: Sequence[str]) -> str:
    return next((found[1] for line in reversed(settings) if (found := pattern.search(line))), "")


def _columns(source: Source, section: _Section, decimal: str | None) -> dict[int, _Column]:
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
    source: Source, section: _Section, settings: list[str], decimal: str | None
) -> Iterator[_Trace]:
    columns = _columns(source, section, decimal)
    start = parse_number(_last(_START, settings))
    first = min(columns)
    axes = (
        [at for at, c in columns.items() if scale(c.unit, "Hz") or "freq" in c.name.casefold()]
        or [at for at, c in columns.items() if start and start.value == c.values[0] < c.values[-1]]
        or [at for at, c in columns.items() if at == first or c.values == columns[first].values]
    )
    levels = [at for at in columns if at not in axes and (at > axes[0] or len(columns) == 2)]
    title = _last(_TRACE_TITLE, section.settings) or f"line {section.lines[0]}"
    for at in levels:
        axis = columns[max((each for each in axes if each < at), default=axes[0])]
        if not (x_unit := axis.unit or _last(_X_UNIT, settings)) and start:
            x_unit = start.unit if start.value == axis.values[0] else ""
        name = columns[at].name
        if not name or sum(column.name == name for column in columns.values()) > 1:
            name = (name or title) + f" column {at}" * (len(levels) > 1)
        unit = columns[at].unit or _last(_Y_UNIT, settings) or _last(_BARE_Y_UNIT, section.settings)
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
    axis, span = trace.frequency, parse_number(_last(_SPAN, trace.settings))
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


def altered_levels(settings: Sequence[str]) -> list[str]:
    """A note for each setting that changes what the analyzer shows."""
    return [
        f'The analyzer had "{found[0]}", which is not undone. '
        "The field is right only if the calibration had it too."
        for line in settings
        for found in _ALTERS_LEVELS.finditer(line)
        if not _OFF.fullmatch(found[1])
    ]


def _warnings(trace: _Trace) -> list[str]:
    notes = altered_levels(trace.settings)
    stated = int(_last(_POINTS, trace.settings) or 0)
    if stated and stated != len(trace.lines):
        notes.append(
            f"The settings say {stated} points, but there are {len(trace.lines)}. "
            "If the file was cut short, its last level may be wrong."
        )
    return list(dict.fromkeys(notes))
