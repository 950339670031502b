"""Divides a file into settings and runs of points, and tells a trace from a plain table."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from temcal.analysis.calibration.levels import (
    is_level_unit,
    may_be_level_unit,
)
from temcal.analysis.calibration.sources import FREQUENCY_HEADINGS
from temcal.analysis.calibration.trace_settings import (
    ANALYZER_SETTING,
    POINTS,
    TRACE_MODE,
    TRACE_TITLE,
    X_UNIT,
    Y_UNIT,
    last_value,
)
from temcal.analysis.files.headings import names_temperature, names_time
from temcal.analysis.files.numbers import (
    parse_number,
)
from temcal.analysis.files.rows import Source
from temcal.analysis.files.units import is_unit, name_key, scale, split_heading

_MOST_TITLES = 200
_MOST_CELLS = 5_000_000
_HEADER_REACH = 5  # a few settings may stand between the columns' names and the points
_KEYWORD = re.compile(r"begin|end|(?:trace )?data|\[.*\]", re.I)
_NO_LEVEL = re.compile(r"[- ]+|[-+]?(?:nan|inf)|n/a", re.I)


@dataclass
class Section:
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


def _is_number(cell: str) -> bool:
    number = parse_number(cell)
    return number is not None and (not number.unit or is_unit(number.unit))


def _is_from_analyzer(cells: Sequence[str]) -> bool:
    text = " ".join(filter(None, cells))
    patterns = (ANALYZER_SETTING, Y_UNIT, POINTS, TRACE_TITLE)
    return not _is_number(cells[0]) and any(pattern.search(text) for pattern in patterns)


def _is_headed(cell: str, keys: Collection[str]) -> bool:
    names = (cell, split_heading(cell)[0], re.sub(r"\(.*\)|\[.*\]", "", cell))
    return any(name_key(name) in keys for name in names)


def is_plain_table(rows: list[list[str]], headings: Collection[str]) -> bool:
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
    has_mode = TRACE_TITLE.match(heading) and "(" in heading and not split_heading(heading)[1]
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


def find_sections(source: Source, rows: Iterator[tuple[int, list[str]]]) -> Iterator[Section]:
    """The last section may have no points."""
    section, count, is_first = Section(), 0, True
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
            section, is_first = Section(), False
        section.add_above(line, cells)
    yield section


def is_export(section: Section, unit: str | None) -> bool:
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
        sum(bool(ANALYZER_SETTING.search(line)) for line in settings) >= 2
        or may_be_level_unit(last_value(Y_UNIT, settings))
        or re.search(r"trace|magnitude|maximum", text, re.I)
        or (any(scale(cell, "Hz") for cell in point) and any(map(may_be_level_unit, point)))
        or (unit and not settings)
    )


def promises_points(section: Section) -> bool:
    settings, last = section.settings, (section.above or [[""]])[-1]
    if any(map(_is_number, last[1:])) and not last[0][:1].isalpha():
        return False  # a log's row
    is_blank = last_value(TRACE_MODE, settings).casefold() == "blank"
    return is_blank or bool(last_value(X_UNIT, settings) and last_value(POINTS, settings))
