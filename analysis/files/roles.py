"""What each column of a log is for: a reading, its channel, its unit, its quality, or nothing."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from temcal.analysis.files import headings
from temcal.analysis.files.layout import EMPTY, NUMBER, STAMP, TEXT, Layout
from temcal.analysis.files.numbers import parse_number
from temcal.analysis.files.rows import Source
from temcal.analysis.files.time_forms import TimeColumns
from temcal.analysis.files.units import is_unit, name_key

# InfluxDB's own columns; any other text beside them is a tag.
_INFLUX_FRAME = {"result", "table", "_start", "_stop"}
_FLAG = re.compile(r"t|f|true|false|yes|no|on|off", re.I)


@dataclass(frozen=True)
class ValueColumn:
    index: int
    name: str
    unit: str
    unit_column: int | None
    generic: bool  # whether its name, such as "Value", says nothing of what is measured


@dataclass(frozen=True)
class Roles:
    values: tuple[ValueColumn, ...]
    labels: tuple[int, ...]  # name each row's channel, where there is one row for each reading
    quality: int | None
    simulated: int | None
    row_numbers: int | None
    left_out: tuple[str, ...]
    possible_labels: tuple[int, ...]  # only the whole file can show whether they are


def find_roles(source: Source, layout: Layout, time: TimeColumns, given: str | None) -> Roles:
    free = [i for i in range(len(layout.headings)) if i not in (*time.indices, time.subsecond)]
    kinds = {i: layout.kind(i) for i in free}
    keys = {i: name_key(layout.headings[i]) for i in free}
    influx = "_value" in layout.headings or "_measurement" in layout.headings
    if influx:
        free = [i for i in free if layout.headings[i] not in ("", *_INFLUX_FRAME)]
    simulated = next((i for i in free if keys[i] == "simulated"), None)
    quality = next((i for i in free if keys[i] == "quality" and kinds[i] != NUMBER), None)
    units = [i for i in free if _holds_units(layout, i)]
    free = [i for i in free if i not in (simulated, quality, *units) and kinds[i] != STAMP]
    clocks = [layout.sample[i] for i in (*time.indices, time.subsecond) if i is not None]
    times = list(zip(*clocks or layout.sample, strict=True))
    generic = [i for i in free if headings.names_value(layout.headings[i])]
    if not generic and "entityid" in keys.values():  # Home Assistant
        generic = [i for i in free if keys[i] == "state"]
    has_value = bool(generic)
    only_value = has_value and sum(kinds[i] == NUMBER for i in free) == 1
    labels = [
        i
        for i in free
        if (influx and "_value" in layout.headings and layout.headings[i] != "_value")
        or (i not in generic and _is_label(layout, i, times, has_value, only_value))
    ]
    if given:
        labels = [] if given == "none" else layout.find(source, given, "--channel-column")
        generic += [i for i in free if keys[i] in ("data", "result", "state") and labels]
    labels.sort(key=lambda i: (not headings.names_channel(layout.headings[i]), layout.headings[i]))
    free = [i for i in free if i not in labels]
    left_out = [i for i in free if _is_housekeeping(layout, i, time)]
    left_out = [i for i in left_out if keys[i] != "state" or i not in generic]
    if not any(kinds[i] == NUMBER for i in free if i not in left_out):
        left_out = [i for i in left_out if kinds[i] != NUMBER or _counts_rows(layout, i, time)]
    values = [i for i in free if i not in left_out and (layout.headings[i] or kinds[i] != TEXT)]

    unit_columns = {}
    for index in units:
        near = [i for i in (index - 1, index + 1) if i in values and i not in unit_columns]
        named = [i for i in values if i in generic]
        owners = (named if len(units) == 1 else []) + [i for i in near if kinds[i] == NUMBER]
        if owners:
            unit_columns[owners[0]] = index
    names = [layout.name(i) for i in values]
    return Roles(
        tuple(
            ValueColumn(
                i,
                name if names.count(name) == 1 else _distinct_name(layout, i),
                layout.units[i] or ("" if labels else _usual_unit(layout, i)),
                unit_columns.get(i),
                i in generic,
            )
            for i, name in zip(values, names, strict=True)
        ),
        tuple(labels),
        quality if labels or has_value else None,
        simulated,
        0 if 0 in left_out and all(map(str.isdecimal, layout.sample[0])) else None,
        tuple(layout.name(i) for i in left_out if kinds[i] == NUMBER),
        tuple(i for i in free if not given and i not in generic and _may_be_label(layout, i, free)),
    )


def _holds_units(layout: Layout, index: int) -> bool:
    cells = {cell for cell in layout.sample[index] if cell}
    heading = layout.headings[index]
    # "1" is the unit of a ratio. Other numbers under "Unit" count devices, or are readings.
    if headings.names_label(heading) or any(parse_number(cell) for cell in cells - {"1"}):
        return False
    all_units = bool(cells) and all(map(is_unit, cells))
    # Single letters are as likely to name sensors or flags.
    evident = all_units and (not heading or any(len(cell) > 1 for cell in cells))
    return headings.names_unit(heading) or evident


def _is_label(
    layout: Layout, index: int, times: list[tuple[str, ...]], has_value: bool, only_value: bool
) -> bool:
    cells, kind, heading = layout.sample[index], layout.kind(index), layout.headings[index]
    if kind == EMPTY or layout.units[index]:
        return False
    if has_value and name_key(heading) == "channel":
        return True
    named = headings.names_label(heading)
    separates = len(set(zip(times, cells, strict=True))) >= 1.4 * len(set(times))
    few = 2 * len(set(cells)) <= len(cells)
    if kind == NUMBER:
        numbered = all(cell.isdecimal() for cell in cells)
        plainly = headings.names_channel(heading) or "id" in heading
        named = named or (index == 0 and not layout.header_rows and few)
        return numbered and named and (separates or (plainly and has_value and few))
    if named:
        return True
    if headings.names_housekeeping(heading) or not all(cells) or any(map(parse_number, cells)):
        return False
    return not all(map(_FLAG.fullmatch, cells)) and (separates or (only_value and few))


def _may_be_label(layout: Layout, index: int, free: list[int]) -> bool:
    cells = layout.sample[index]
    if layout.kind(index) == NUMBER:
        outer = index in (*free[:2], free[-1]) and not layout.units[index]
        return outer and all(map(str.isdecimal, cells)) and len(set(cells)) < len(cells)
    words = 2 * sum(not _FLAG.fullmatch(cell) for cell in cells if cell) > len(cells)
    return words and not re.search(r"(?i)day|month|alarm|status|range", layout.headings[index])


def _is_housekeeping(layout: Layout, index: int, time: TimeColumns) -> bool:
    heading = layout.headings[index]
    if headings.names_housekeeping(heading):
        return True
    unit = layout.units[index]
    if headings.names_time(heading) and (not unit or headings.unit_in(unit)):
        return layout.runs_one_way(index)  # a second time column is monotonic; an interval is not
    return _counts_rows(layout, index, time)


def _counts_rows(layout: Layout, index: int, time: TimeColumns) -> bool:
    heading = layout.headings[index]
    cells = layout.sample[index]
    if is_unit(layout.units[index]) or not all(
        cell.isdecimal() and len(cell) < 12 for cell in cells
    ):
        return False
    rising = sum(abs(int(b) - int(a)) == 1 for a, b in pairwise(cells))
    counts = len(set(cells)) == len(cells) and 2 * rising >= len(cells) - 1
    before_time = index < min(time.indices, default=0) and not headings.names_value(heading)
    named = bool(heading) and headings.names_counter(heading)
    first = index == 0 and int(cells[0]) <= 1
    return (counts and named) or (before_time and (named or (counts and first)))


def _usual_unit(layout: Layout, index: int) -> str:
    units = Counter(n.unit for cell in layout.sample[index] if (n := parse_number(cell)) and n.unit)
    return units.most_common(1)[0][0] if units else ""


def _distinct_name(layout: Layout, index: int) -> str:
    heading = layout.headings[index]
    duplicates = [i for i, other in enumerate(layout.headings) if other == heading]
    return (
        heading if len(duplicates) == 1 else f"{layout.name(index)} {duplicates.index(index) + 1}"
    )
