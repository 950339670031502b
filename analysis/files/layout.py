"""Where a log's titles end, which rows are its header, and where its data begin."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from temcal.analysis.files.csv_out import restore_text
from temcal.analysis.files.headings import names_counter, names_temperature, names_time, names_unit
from temcal.analysis.files.numbers import parse_number
from temcal.analysis.files.rows import Block, Source
from temcal.analysis.files.stamps import stamp_of
from temcal.analysis.files.units import (
    CELSIUS,
    FAHRENHEIT,
    KELVIN,
    clean,
    is_unit,
    normal_unit,
    split_heading,
)

EMPTY, NUMBER, STAMP, TEXT = ".", "n", "s", "t"
_SAMPLE_ROWS = 600
_LONGEST_HEADER_ROWS = 6


@dataclass(frozen=True)
class Layout:
    titles: list[list[str]]
    header_rows: list[list[str]]  # as they stand in the file; none if it has no header
    headings: list[str]
    units: list[str]
    sample: list[list[str]]  # for each column, its trimmed cells in the first data rows
    body_at: int

    def kind(self, index: int) -> str:
        """What most of a column's filled cells are."""
        kinds = [kind_of(cell) for cell in self.sample[index] if cell]
        return max((STAMP, NUMBER, TEXT), key=kinds.count) if kinds else EMPTY

    def numbers(self, index: int) -> list[float]:
        return [number.value for cell in self.sample[index] if (number := parse_number(cell))]

    def runs_one_way(self, index: int) -> bool:
        values = self.numbers(index)
        return len(set(values)) > 1 and values in (sorted(values), sorted(values, reverse=True))

    def name(self, index: int) -> str:
        return split_heading(self.headings[index])[0] or f"column {index + 1}"


def kind_of(cell: str) -> str:
    if not cell:
        return EMPTY
    return NUMBER if parse_number(cell) else STAMP if stamp_of(cell) else TEXT


def find_layout(source: Source, block: Block) -> Layout | None:
    """None if the block has no rows of a time and a number."""
    rows = [[cell.strip() for cell in row] for row in block.rows[:_SAMPLE_ROWS]]
    kinds = ["".join(map(kind_of, row)) for row in rows]
    data, anchor = _data_rows(rows, kinds)
    if not data:
        return None
    width = max(len(rows[at]) for at in data)
    filled = [i for i in range(width) if any(_cell(rows[at], i) for at in data)]
    numeric = [i for i in filled if any(kinds[at][i : i + 1] == NUMBER for at in data[:50])]
    first = data[0]
    while first and kinds[first - 1][anchor : anchor + 1] == kinds[first][anchor]:
        if kinds[first - 1][:anchor].strip(EMPTY) != kinds[first][:anchor].strip(EMPTY):
            break
        first -= 1  # an event row, or one with no reading yet
    above = [at for at in range(first) if re.search(r"[^-=*_#\s]", "".join(rows[at]))]
    above = above[-_LONGEST_HEADER_ROWS:]
    names_at = _names_row(rows, kinds, above, anchor, numeric)

    headings: list[str] = []
    more: list[int] = []
    if names_at is not None:
        headings = _aligned(rows[names_at], filled, anchor)
        more = [at for at in above if at > names_at and _is_more_header(rows[at], headings, anchor)]
        _refuse_unnamed_numbers(source, block.lines[names_at], headings, [kinds[at] for at in data])
    # A few overlong rows, such as two run together, make no new columns.
    lengths = sorted(len(rows[at]) for at in data)
    width = max(lengths[(len(lengths) - 1) // 2], len(headings), anchor + 1)
    numeric = [i for i in numeric if i < width]
    headings = [clean(restore_text(_cell(headings, i))) for i in range(width)]
    headings = _named_from_below(headings, [rows[at] for at in more], numeric, anchor)
    if names_at:
        headings = _disambiguated(headings, rows[names_at - 1])
    titles = rows[: first if names_at is None else names_at]
    header_at = [] if names_at is None else [names_at, *more]
    return Layout(
        titles=[row for row in titles if any(row)],
        header_rows=[rows[at] for at in header_at],
        headings=headings,
        units=_units(headings, [rows[at] for at in more], titles, numeric),
        sample=[[_cell(rows[at], i) for at in data] for i in range(width)],
        body_at=header_at[-1] + 1 if header_at else first,
    )


def _cell(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _data_rows(rows: Sequence[list[str]], kinds: Sequence[str]) -> tuple[list[int], int]:
    """The largest group of rows that start with the same cell types, and its anchor column.

    The anchor is the column of the first timestamp or, if there is none, of the first number.
    """
    families: dict[str, list[int]] = defaultdict(list)
    for at, kind in enumerate(kinds):
        if NUMBER in kind and kind.count(NUMBER) + kind.count(STAMP) > 1:
            families[kind[: kind.index(STAMP if STAMP in kind else NUMBER) + 1]].append(at)
    headers = [
        at
        for at, row in enumerate(rows)
        if STAMP not in kinds[at] and kinds[at].count(TEXT) and sum(map(bool, row)) > 1
        if any(map(names_time, row)) and not any(map(_is_plain_decimal, row))
    ]

    def weight(family: str) -> tuple[int, int]:
        members = families[family]
        headed = any(0 < at - header <= 3 for header in headers[:20] for at in members[:20])
        dated = family.endswith(STAMP) and (len(members) > 1 or headed)
        return len(members) * (8 if dated else 1) * (4 if headed else 1), members[-1]

    if not families:
        return [], 0
    family = max(families, key=weight)
    members, anchor = families[family], len(family) - 1
    if family == EMPTY * anchor + STAMP and (dated := families.get(STAMP)) and anchor:
        members, anchor = sorted(members + dated), 0  # each date is written only once
    # Titles can look like data, but not below a heading of the time column.
    own = [at for at in headers if names_time(_cell(rows[at], anchor)) and at < members[-1]]
    if own and sum(at < own[0] for at in members) <= len(members) / 2:
        members = [at for at in members if at > own[0]]
    # Stop at the header of any other table further down.
    end = next((at for at in headers if at > members[0] and at in own), len(rows))
    return [at for at in members if at < end], anchor


def _is_plain_decimal(cell: str) -> bool:
    number = parse_number(cell)
    return bool(number and number.mark and not number.unit)


def _is_unit_row(row: Sequence[str], numeric: Sequence[int], anchor: int) -> bool:
    cells = [cell for i in numeric if i > anchor and (cell := _cell(row, i))]
    units = sum(is_unit(cell) or cell[0] in "([" for cell in cells)
    return bool(cells) and 2 * units >= len(cells)


def _names_row(
    rows: Sequence[list[str]],
    kinds: Sequence[str],
    above: Sequence[int],
    anchor: int,
    numeric: Sequence[int],
) -> int | None:
    def covers(at: int) -> bool:
        named = sum(bool(_cell(rows[at], i)) for i in numeric if i != anchor)
        return STAMP not in kinds[at] and named > 0 and 2 * named >= len(numeric) - 1

    def has_time(at: int) -> bool:
        words = _words(rows[at])
        return STAMP not in kinds[at] and len(words) > 1 and any(map(names_time, words))

    plain = [at for at in above if not _is_unit_row(rows[at], numeric, anchor)]
    nearest = max((at for at in above if covers(at)), default=-1)
    timed = [
        at
        for at in plain
        if has_time(at) and (at >= nearest or (covers(at) and _widths_agree(rows, at, nearest)))
    ]
    if timed:
        at = timed[-1]
        while at - 1 in timed and _cell(rows[at - 1], anchor) == _cell(rows[at], anchor):
            at -= 1
        return at
    if nearest < 0 or any(map(_is_plain_decimal, rows[nearest])):
        return None
    if NUMBER in kinds[nearest] and len(rows[nearest]) <= numeric[-1]:
        return None  # a title such as "Channels, 2"
    only_units = nearest not in plain and not has_time(nearest)
    return nearest - 1 if only_units and nearest - 1 in plain and covers(nearest - 1) else nearest


def _widths_agree(rows: Sequence[list[str]], upper: int, lower: int) -> bool:
    """A title such as "Time zone, local" is narrower than the header below it."""
    return sum(map(bool, rows[upper])) >= sum(map(bool, rows[lower])) and not re.search(
        r"zone|format|:$", rows[upper][0], re.I
    )


def _words(row: Sequence[str]) -> list[str]:
    return [word for cell in row for word in re.split(r"\s{2,}|\t", cell) if word]


def _aligned(header: list[str], filled: Sequence[int], anchor: int) -> list[str]:
    """Match headings to columns by their order, where padding has shifted them."""
    words = _words(header)
    padded = filled[-1] - filled[0] >= len(filled) or len(words) > sum(map(bool, header))
    shifted = not all(_cell(header, i) for i in filled) or not names_time(_cell(header, anchor))
    if padded and shifted and len(words) >= len(filled) and names_time(words[filled.index(anchor)]):
        by_column = dict(zip(filled, words, strict=False))
        return [by_column.get(i, "") for i in range(filled[-1] + 1)]
    return header


def _is_more_header(row: Sequence[str], headings: Sequence[str], anchor: int) -> bool:
    wide = 2 * sum(map(bool, row)) >= sum(map(bool, headings)) or any(map(is_unit, row))
    marker = re.fullmatch(r"\[.*\]|data:?", "".join(row), re.I)
    return bool(wide or marker) and kind_of(_cell(row, anchor)) in (EMPTY, TEXT)


def _refuse_unnamed_numbers(
    source: Source, line: int, headings: Sequence[str], kinds: Sequence[str]
) -> None:
    longer = sum(NUMBER in kind[len(headings) :] for kind in kinds)
    if 2 * longer > len(kinds):
        raise source.error(
            "the rows have more numbers than the header has names. If numbers have decimal "
            "commas, save the file with semicolons; otherwise name every column.",
            line,
        )


def _named_from_below(
    headings: list[str], below: Sequence[list[str]], numeric: Sequence[int], anchor: int
) -> list[str]:
    """Columns that are only numbered take their names from a row further down."""
    values = [i for i in numeric if i > anchor]
    if all(headings[i].isdecimal() or not headings[i] for i in values):
        for row in reversed(below):
            names = {i: clean(_cell(row, i)) for i in values}
            words = {name for name in names.values() if kind_of(name) == TEXT and not is_unit(name)}
            if len(words) == len(values):
                return [names.get(i, heading) for i, heading in enumerate(headings)]
    return headings


def _disambiguated(headings: list[str], row_above: Sequence[str]) -> list[str]:
    """Prefix duplicate headings with the group names in the row above."""
    duplicates = [
        i for i, heading in enumerate(headings) if heading and headings.count(heading) > 1
    ]
    groups = [next(filter(None, reversed(row_above[1 : i + 1])), "") for i in duplicates]
    if len(set(zip(groups, (headings[i] for i in duplicates), strict=True))) < len(duplicates):
        return headings
    named = {
        i: clean(f"{group} {headings[i]}") for i, group in zip(duplicates, groups, strict=True)
    }
    return [named.get(i, heading) for i, heading in enumerate(headings)]


def _units(
    headings: Sequence[str],
    below: Sequence[list[str]],
    titles: Sequence[list[str]],
    numeric: Sequence[int],
) -> list[str]:
    units = [split_heading(heading)[1] for heading in headings]
    unit_titles = [row for row in titles if row and names_unit(" ".join(row[:2]))]
    by_column = [row for row in unit_titles if sum(map(bool, row)) >= max(3, len(numeric))]
    for row in (*below, *by_column):
        all_units = _is_unit_row(row, numeric, 0)
        for i, cell in enumerate(row[: len(units)]):
            plain = is_unit(cell) or (all_units and i > 0 and i in numeric)
            in_brackets = split_heading(cell)[1] if cell.endswith((")", "]")) else ""
            units[i] = units[i] or (normal_unit(cell) if plain else in_brackets)
    for row in titles:  # "Temperature = °C"
        name, unit = split_heading(re.sub(r"\s*=\s*", ":", " ".join(filter(None, row))))
        if name in headings:
            units[headings.index(name)] = units[headings.index(name)] or unit
    stated = {normal_unit(re.split(r"[\s:=]+", " ".join(row).strip())[-1]) for row in unit_titles}
    scales = stated & {CELSIUS, FAHRENHEIT, KELVIN}
    if len(scales) == 1:
        values = [i for i in numeric if not (names_time(headings[i]) or names_counter(headings[i]))]
        temperature_like = [i for i in values if names_temperature(headings[i])]
        alike = len({re.sub(r"\d+", "", headings[i]) for i in values}) == 1  # CH1, CH2
        for i in values if alike else temperature_like:
            units[i] = units[i] or next(iter(scales))
    return units
