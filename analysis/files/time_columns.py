"""Which columns of a log hold its time, and in what form."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.files.headings import names_counter, names_time, unit_in
from temcal.analysis.files.layout import NUMBER, STAMP, Layout
from temcal.analysis.files.numbers import parse_number
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.rows import Source
from temcal.analysis.files.stamp_arrays import read_stamps
from temcal.analysis.files.stamps import stamp_of
from temcal.analysis.files.steps import duration_s, find_step_s
from temcal.analysis.files.time_forms import EPOCH_RANGE_S, MIDNIGHT, UNIT_NS, TimeColumns
from temcal.analysis.files.units import name_key
from temcal.analysis.files.zones import zone_in

_LABVIEW_EPOCH_S = -2_082_844_800  # 1904
_WHICH_TIME = "cannot tell which column is the time. Give --time: "
_SERIAL_RANGE = (32_874, 73_050)  # 1990 to 2099
_FRACTION = re.compile(r"frac\w*sec(ond)?s*$|sec(ond)?s?frac|subsec(ond)?s*$|timefrac")
_CALENDAR = (
    "year|yyyy|yr|jahr|年",
    "month|mon|mo|monat|月",
    "day|dd|tag|日",
    "hour|hh|hr|stunde|時",
    "minute|min|分",
    "second|sec|ss|sekunde|秒",
)


def find_time(source: Source, layout: Layout, options: ReadOptions) -> TimeColumns:
    _refuse_tables_side_by_side(source, layout)
    time = _whole_seconds(source, layout, options)
    if options.time_step and not time.step_s:
        raise source.error("has times of its own. Leave out --time-step.")
    return time if time.step_s or time.unit not in ("", "s") else _with_subsecond(layout, time)


def _with_subsecond(layout: Layout, time: TimeColumns) -> TimeColumns:
    """Add the column, if any, whose heading and numbers fit a part of a second."""
    times = time.texts(layout.sample)
    others = [i for i in range(len(layout.sample)) if i not in time.indices and layout.numbers(i)]
    for index in others if len(others) > 1 else []:
        name = re.split(r"stamp[\W_]", layout.headings[index])[-1]
        unit = unit_in(name) or "s"
        bare = UNIT_NS[unit] < UNIT_NS["s"] and name.isalpha() and _all_match(layout, index, r"\d*")
        pairs = pairwise(zip(times, layout.numbers(index), strict=False))
        orders = {earlier < later for earlier, later in pairs if earlier[0] == later[0]} == {True}
        vague = bare or re.match(r"(?i)frac|time\W+[mµun]s", name)
        needed = (vague and orders) or (bare and index - 1 in time.indices)
        fits = all(0 <= value * UNIT_NS[unit] < 1e9 for value in layout.numbers(index))
        if fits and (needed or _FRACTION.search(name_key(name))):
            return replace(time, subsecond=index, subsecond_unit=unit)
    return time


def _whole_seconds(source: Source, layout: Layout, options: ReadOptions) -> TimeColumns:
    chosen = layout.find(source, options.time, "--time") if options.time else None
    if chosen is None and (calendar := _calendar(layout)):
        return TimeColumns(calendar, "calendar")
    considered = chosen or range(len(layout.headings))
    stamped = [i for i in considered if layout.kind(i) == STAMP]
    numeric = [
        i
        for i in considered
        if layout.kind(i) == NUMBER and (chosen or names_time(layout.headings[i]))
        if not _FRACTION.search(name_key(layout.headings[i]))
    ]
    if found := _from_stamps(source, layout, stamped, numeric, bool(chosen)):
        return found
    if not numeric and not chosen:
        if stepped := _from_step(source, layout, options):
            return stepped
        numeric = [0]
        source.notes.append("Took the first column as the time; --time chooses another.")
    exact = [i for i in numeric if name_key(layout.name(i)) in ("time", "timestamp")]
    exact = exact or [i for i in numeric if layout.name(i) == "t"]
    exact = exact or [i for i in numeric if layout.runs_one_way(i)]
    copies = len({layout.headings[i] for i in exact or numeric}) == 1
    in_several_units = exact and all(_stated_unit(layout, i) for i in exact)
    if not copies and not in_several_units:
        if chosen:
            raise source.error(f'"{options.time}" holds no times. Give another --time.')
        raise source.error(_WHICH_TIME + layout.listed(numeric) + ".")
    return _from_numbers(source, layout, (exact or numeric)[0], options.time_unit)


def _from_step(source: Source, layout: Layout, options: ReadOptions) -> TimeColumns | None:
    """Times for a table with no column named as the time; None if its first column is the time."""
    step_s = duration_s(options.time_step or "")
    if options.time_step and not step_s:
        raise source.error(f'--time-step: "{options.time_step}" is no duration like 10s or 5min.')
    step_s = step_s or find_step_s(source, layout, layout.titles)
    first = layout.numbers(0) if layout.kind(0) == NUMBER and len(layout.sample) > 1 else []
    rise = float(np.median(np.diff(first))) if len(first) > 1 else 0
    unlike_step = step_s and not layout.header_rows and not 0.5 < rise / step_s < 2
    stepped = options.time_step or (unlike_step and first and not _epoch_unit(first[0]))
    if first and not stepped and _first_is_time(layout):
        return None
    if not step_s:
        raise source.error(
            "has no column of times, and no title with their step. Give --time-step, or --time "
            f"with one of {layout.listed(range(len(layout.headings)))}."
        )
    source.notes.append(f"Took rows as {step_s:g} s apart; --time-step says otherwise.")
    counts = layout.runs_one_way(0) if layout.headings[0] else rise == 1 and first[0] <= 1
    whole = [i for i in range(len(layout.sample)) if _all_match(layout, i, r"-?\d+")]
    numbered = counts and rise >= 1 and 0 in whole and names_counter(layout.headings[0])
    unsure = source.separator == "," and not options.separator and not any(layout.headings)
    if unsure and whole == [0, 1] and not numbered:
        raise source.error("its commas may be decimal marks. Give --separator semicolon or comma.")
    return TimeColumns((0,) if numbered else (), "number", "s", step_s=step_s)


def _refuse_tables_side_by_side(source: Source, layout: Layout) -> None:
    """Refuse repeated time columns that differ by more than the step between rows.

    Channels that are scanned in turn may each have a time column too, but those times are close.
    """
    firsts: dict[tuple[str, str], NDArray[np.float64]] = {}
    for index, heading in enumerate(layout.headings):
        if (kind := layout.kind(index)) not in (STAMP, NUMBER) or not names_time(heading):
            continue
        cells = layout.sample[index]
        if kind == STAMP:
            times = read_stamps(cells, {}).clock_ns / 1e9
        else:
            times = np.array([n.value if (n := parse_number(cell)) else 0 for cell in cells])
        first = firsts.setdefault((heading, kind), times)
        if np.median(np.abs(times - first)) > np.median(np.abs(np.diff(first, prepend=first[0]))):
            raise source.error(
                f'has tables side by side, each with its own "{heading}". Save each by itself.'
            )


def _calendar(layout: Layout) -> tuple[int, ...]:
    found = []
    for pattern in _CALENDAR:
        hits = [i for i, h in enumerate(layout.headings) if re.fullmatch(pattern, name_key(h))]
        if not hits or layout.kind(hits[0]) != NUMBER:
            break
        found.append(hits[0])
    has_stamps = any(layout.kind(i) == STAMP for i in range(len(layout.headings)))
    return tuple(found) if len(found) >= 3 and not has_stamps else ()


def _from_stamps(
    source: Source, layout: Layout, stamped: list[int], numeric: list[int], chosen: bool
) -> TimeColumns | None:
    def cells(index: int) -> list[str]:
        return [cell for cell in layout.sample[index] if stamp_of(cell)]

    def is_clock(index: int) -> bool:
        return all(
            stamp and (not stamp.date or re.match(r"1899|1900|190?4", cell))
            for cell in cells(index)
            for stamp in [stamp_of(cell)]
        )

    def is_date(index: int) -> bool:
        return not any((s := stamp_of(MIDNIGHT.sub("", cell))) and s.hour for cell in cells(index))

    def rank(index: int) -> tuple[bool, ...]:
        heading = layout.headings[index]
        plain = name_key(heading) in ("time", "timestamp", "datetime")
        return len(set(cells(index))) > 1, plain, zone_in(heading) is not None

    clocks = [i for i in stamped if is_clock(i)]
    dates = [i for i in stamped if i not in clocks and is_date(i)]
    whole = [i for i in stamped if i not in clocks + dates]
    dates += [i for i in numeric if _is_numbered_date(layout, i)]
    if dates and not clocks:
        clocks = [i for i in numeric if i not in dates and _is_numbered_clock(layout, i)]
    if dates and clocks and not any(rank(i)[0] for i in whole):
        clock = max(clocks, key=rank)
        halves = [i for i in [clock + 1] if _all_match(layout, i, "[AaPp][Mm]")]
        indices = (dates[0], clock, *halves, *_zone_column(layout))
        return TimeColumns(indices, "date and clock")
    if not stamped:
        return None
    best = max(whole + dates or clocks, key=rank)
    counting = [i for i in numeric if len(set(layout.sample[i])) > 1]
    if counting and not chosen and (not rank(best)[0] or best in dates):
        if rank(best)[0]:
            raise source.error(_WHICH_TIME + layout.listed((best, *counting)) + ".")
        return None
    if candidates := [i for i in whole if cells(i) != cells(best) and rank(i)[0]]:
        source.notes.append(
            f'Took all times from "{layout.name(best)}", not "{layout.name(candidates[0])}"; '
            "--time chooses another."
        )
    if best in clocks and re.search(r"(?<!h:)\b(mm|min):s", layout.headings[best], re.I):
        return TimeColumns((best,), "minutes")
    return TimeColumns((best, *_zone_column(layout)), "stamp")


def _is_numbered_date(layout: Layout, index: int) -> bool:
    named = re.search(r"dat[eu]|day|日", layout.headings[index], re.I)
    return bool(named) and _all_match(layout, index, r"(19|20)\d{6}|[3-6]\d{4}")


def _is_numbered_clock(layout: Layout, index: int) -> bool:
    if unit := unit_in(layout.headings[index]):
        return unit == "h" and _all_match(layout, index, r"[01]?\d|2[0-4]")
    return _all_match(layout, index, r"0([.,]\d+)?|[0-2]\d{3}(\d\d)?")


def _zone_column(layout: Layout) -> list[int]:
    return [
        index
        for index, heading in enumerate(layout.headings)
        if re.search(r"zone|^tz$|utc.?offset", heading, re.I)
        and _all_match(layout, index, r"(UTC|GMT)? ?[-+]\d\d?(:?\d\d)?|[A-Z]{2,3}T|UTC|Z")
    ][:1]


def _all_match(layout: Layout, index: int, pattern: str) -> bool:
    cells = layout.sample[index] if index < len(layout.sample) else [""]
    return all(re.fullmatch(pattern, cell) for cell in cells)


def _stated_unit(layout: Layout, index: int) -> str | None:
    number = parse_number(layout.sample[index][0])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", layout.headings[index])
    return unit_in(layout.units[index]) or unit_in(spaced) or unit_in(number.unit if number else "")


def _first_is_time(layout: Layout) -> bool:
    heading = layout.headings[0]
    evident = _stated_unit(layout, 0) or _epoch_unit(layout.numbers(0)[0])
    if not layout.header_rows:  # channels that follow one another each start the time again
        return layout.runs_one_way(0) or all(map(_epoch_unit, layout.numbers(0)))
    return layout.runs_one_way(0) and bool(evident and not names_counter(heading or "x"))


def _epoch_unit(value: float) -> str | None:
    low, high = EPOCH_RANGE_S
    units = ("s", "ms", "us", "ns")
    return next((unit for unit in units if low <= value * UNIT_NS[unit] / 1e9 < high), None)


def _from_numbers(source: Source, layout: Layout, index: int, given: str | None) -> TimeColumns:
    values = np.array(layout.numbers(index))
    middle = float(np.median(values))
    unit = given or _stated_unit(layout, index)
    if unit is None and _all_match(layout, index, r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d{3}(\d\d)?"):
        return TimeColumns((index,), "digits")
    if unit is None and _SERIAL_RANGE[0] <= middle < _SERIAL_RANGE[1]:
        steps = np.abs(np.diff(np.unique(values)))
        step = float(np.median(steps)) if len(steps) else 1.0
        round_step = abs(step * 1000 - round(step * 1000)) < 1e-4
        round_values = np.allclose(values, np.round(values, 4), rtol=0, atol=1e-9)
        whole_seconds = np.allclose(values * 86_400, np.round(values * 86_400), rtol=0, atol=0.06)
        if re.search(r"dat[eu]|serial|excel|日", layout.headings[index], re.I) or (
            step < 1 and not round_values and (whole_seconds or (step < 0.011 and not round_step))
        ):
            unit = "serial"
            source.notes.append("Read times as a spreadsheet's days; --time-unit says otherwise.")
        elif step < 1:
            raise source.error(
                f"cannot tell whether the time {layout.sample[index][0]} counts seconds or a "
                "spreadsheet's days. Give --time-unit s or --time-unit serial."
            )
    unit = unit or _epoch_unit(middle) or "s"
    if unit == "s" and 3.2e9 < middle < EPOCH_RANGE_S[1]:  # 2005 to 2037, rather than after 2071
        source.notes.append("Read times as seconds since 1904, as LabVIEW counts them.")
        return TimeColumns((index,), "number", unit, True, _LABVIEW_EPOCH_S)
    return TimeColumns((index,), "number", unit, since_1970=_epoch_unit(middle) == unit)
