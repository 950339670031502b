"""Where a log's titles end, which rows are its header, and where its data begin."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from temcal.analysis.files.csv_out import restore_text
from temcal.analysis.files.headings import (
    is_setting,
    names_counter,
    names_temperature,
    names_time,
    names_unit,
)
from temcal.analysis.files.numbers import parse_number
from temcal.analysis.files.rows import Block, Source
from temcal.analysis.files.stamps import stamp_of
from temcal.analysis.files.units import (
    CELSIUS,
    FAHRENHEIT,
    KELVIN,
    clean,
    is_unit,
    name_key,
    normal_unit,
    split_heading,
)

EMPTY, NUMBER, STAMP, TEXT = ".", "n", "s", "t"
_SAMPLE_ROWS = 600
_LONGEST_HEADER_ROWS = 6
_TIME_UNIT = re.compile(r"[(\[]?(ts|m?s|sec(ond)?s?|min|h|(yy|dd|mm|hh)[-ymdhs/.: ]+)[)\]]?", re.I)
_LOST = re.compile(r"nan|n/a|-?inf(inity)?|err(or)?|over\w*|#.*[!?]", re.I)
_STATISTIC = re.compile(r"|min|max|avg|smp|tot|std", re.I)
# The title must state the scale of temperatures, and not just mention one.
_SCALE = re.compile(
    r"""(?<!vs\ )(?<!versus\ )(?:\bte?mp(?:erat\w+|s)?|\bunits?|\bscale|温度(?:単位)?)
    (?:\W+(?:units?|scale|values?|readings?|data|are|is|given|recorded|measured|logged|in))*\W+?
    ((?:°|deg\w*[.\ ]*)[CF]\b
    |(?:deg\w*\ )?(?:fahrenheit|celsius|(?:kelvin|(?-i:K))\b(?![-\ ]\w)))""",
    re.I | re.VERBOSE,
)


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

    def listed(self, indices: Iterable[int]) -> str:
        return ", ".join(f'"{self.name(index)}"' for index in indices)

    def find(self, source: Source, given: str, option: str) -> list[int]:
        """The columns that an option gives by name or number."""

        def find_one(name: str) -> int | None:
            for spelling in (str, name_key):
                for i, heading in enumerate(self.headings):
                    if spelling(name) in (spelling(heading), spelling(self.name(i))):
                        return i
            in_range = name.isdecimal() and 1 <= int(name) <= len(self.headings)
            return int(name) - 1 if in_range else None

        for names in ([given], re.split(r"[+,]", given)):
            found = [index for name in names if (index := find_one(name.strip())) is not None]
            if len(found) == len(names):
                return found
        present = self.listed(range(len(self.headings)))
        raise source.error(f'has no column "{given}". Give {option} with one of {present}.')


def kind_of(cell: str) -> str:
    if not cell:
        return EMPTY
    return NUMBER if parse_number(cell) else STAMP if stamp_of(cell) else TEXT


def find_layout(source: Source, block: Block, header: str | None = None) -> Layout | None:
    """None if the block has no rows of numbers. `header` is its line, or "none"."""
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
        upper, lower = (kinds[at][:anchor].strip(EMPTY) for at in (first - 1, first))
        word_for_number = NUMBER not in upper[:1] + lower[:1] and len(upper) == len(lower) > 1
        if (upper != lower and not word_for_number) or is_setting(rows[first - 1]):
            break
        first -= 1  # an event row, or one with no reading yet
    while first and kinds[data[0]][anchor] == NUMBER and _lacks_reading(rows[first - 1], anchor):
        first -= 1
    above = [at for at in range(first) if re.search(r"[^-=*_#\s]", "".join(rows[at]))]
    # Only between commas can a decimal comma make the rows wider than their header.
    splittable = source.separator == "," and "." not in "".join(rows[data[0]][anchor + 1 :])
    names_at = next((at for at in above if str(block.lines[at]) == header), None)
    above = above[-_LONGEST_HEADER_ROWS:]
    if header is None:
        found = _names_row(rows, kinds, above, anchor, numeric)
        if found is not None and not _is_title(rows[found:first], anchor, numeric, splittable):
            names_at = found
    elif names_at is None and header != "none":
        raise source.error(f"--header: give none, or a line above line {block.lines[first]}.")

    headings: list[str] = []
    more: list[int] = []
    if names_at is not None:
        headings = _aligned(rows[names_at], filled, anchor)
        more = [at for at in above if at > names_at and _is_more_header(rows[at], headings, anchor)]
        if 2 * sum(NUMBER in kinds[at][len(headings) :] for at in data) > len(data):
            raise source.error(
                "the rows have more numbers than the header has names. "
                + "If numbers have decimal commas, save the file with semicolons. " * splittable
                + "If this line is a title, give --header none; otherwise name every column.",
                block.lines[names_at],
            )
    # A few overlong rows, such as two run together, make no new columns.
    lengths = sorted(len(rows[at]) for at in data)
    width = max(lengths[(len(lengths) - 1) // 2], len(headings), anchor + 1)
    numeric = [i for i in numeric if i < width]
    headings = [clean(restore_text(_cell(headings, i))) for i in range(width)]
    headings = _named_from_below(headings, [rows[at] for at in more], numeric, anchor)
    if names_at:
        headings = _disambiguated(headings, rows[names_at - 1])
    titles = rows[: first if names_at is None else names_at]
    titles += filter(is_setting, rows[len(titles) : first])
    units = _column_units(headings, [rows[at] for at in more], titles, numeric)
    header_at = [] if names_at is None else [names_at, *more]
    return Layout(
        titles=[row for row in titles if any(row)],
        header_rows=[rows[at] for at in header_at],
        headings=headings,
        units=_with_title_units(units, headings, titles, numeric),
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
    lone: dict[str, list[int]] = defaultdict(list)  # one channel and no time
    for at, kind in enumerate(kinds):
        if NUMBER in kind and (STAMP in kind or not is_setting(rows[at])):
            start = kind[: kind.index(STAMP if STAMP in kind else NUMBER) + 1]
            if kind.count(NUMBER) + kind.count(STAMP) > 1:
                families[start].append(at)
            elif TEXT not in start:
                lone[start].append(at)
    families = lone | families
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


def _lacks_reading(row: Sequence[str], anchor: int) -> bool:
    cell = _cell(row, anchor)
    if _LOST.fullmatch(cell):  # unless it is a heading, such as "Error"
        return any(map(parse_number, row)) or all(map(_LOST.fullmatch, filter(None, row)))
    return not cell and any(map(_is_plain_decimal, row[anchor:]))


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
        named += numeric == [anchor] and kinds[at][anchor:] == TEXT and ":" not in rows[at][-1]
        return STAMP not in kinds[at] and named > 0 and 2 * named >= len(numeric) - 1

    def has_time(at: int) -> bool:
        words = _words(rows[at])
        return STAMP not in kinds[at] and len(words) > 1 and any(map(names_time, words))

    above = [at for at in above if not is_setting(rows[at])]
    plain = [at for at in above if not _is_unit_row(rows[at], numeric, anchor)]
    nearest = max((at for at in above if covers(at)), default=-1)
    timed = [
        at
        for at in plain
        if has_time(at) and (at >= nearest or (covers(at) and _widths_agree(rows, at, nearest)))
    ]
    if timed:
        at = timed[-1]
        times = [_cell(row, anchor) for row in rows]
        while at - 1 in timed and (times[at - 1] == times[at] or _TIME_UNIT.fullmatch(times[at])):
            at -= 1
        return at
    if nearest < 0 or any(map(_is_plain_decimal, rows[nearest])):
        return None
    if NUMBER in kinds[nearest] and len(rows[nearest]) <= numeric[-1]:
        return None  # a title such as "Channels, 2"
    named_time = has_time(nearest) and not all(map(is_unit, rows[nearest]))
    only_units = nearest not in plain and not named_time
    return nearest - 1 if only_units and nearest - 1 in plain and covers(nearest - 1) else nearest


def _is_title(
    rows: Sequence[list[str]], anchor: int, numeric: Sequence[int], splittable: bool
) -> bool:
    """Whether the first of the rows above a table is one more title, and no header."""
    narrow = max(len(rows[0]), len(_words(rows[0]))) <= numeric[-1]
    if names_time(_cell(rows[0], anchor)) and not (narrow and _cell(rows[0], anchor)[-1] == ":"):
        return False
    among_titles = any(is_setting(row) or STAMP in map(kind_of, row) for row in rows[1:])
    has_units = any(split_heading(cell)[1] for cell in rows[0])
    return among_titles or (narrow and not splittable and not has_units)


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


def _column_units(
    headings: list[str], below: list[list[str]], titles: list[list[str]], numeric: list[int]
) -> list[str]:
    """A unit in a heading's brackets counts first, then a row of units, then a heading's end."""
    guesses = [split_heading(heading)[1] for heading in headings]
    units = [unit * h.endswith((")", "]")) for unit, h in zip(guesses, headings, strict=True)]
    wide = [row for row in titles if sum(map(bool, row)) >= max(3, len(numeric))]
    above = [row for row in wide if names_unit(" ".join(row[:2]))]
    last = [cell for row in titles[-1:] if row[:1] == [""] for cell in row if cell]
    above += titles[-1:] * (all(map(is_unit, last)) and len("".join(last)) > len(last))
    labview = [row for row in titles if row[:1] == ["Y_Unit_Label"]]
    for row in (row for row in below + above + labview if not all(map(_STATISTIC.fullmatch, row))):
        all_units = _is_unit_row(row, numeric, 0) or _TIME_UNIT.fullmatch(row[0]) or row in labview
        for i, cell in enumerate(row[: len(units)]):
            plain = is_unit(cell) or (all_units and i > 0 and i in numeric and not guesses[i])
            in_brackets = split_heading(cell)[1] if cell.endswith((")", "]")) else ""
            units[i] = units[i] or (normal_unit(cell) if plain else in_brackets)
    return [unit or guess for unit, guess in zip(units, guesses, strict=True)]


def _with_title_units(
    units: list[str], headings: list[str], titles: list[list[str]], numeric: list[int]
) -> list[str]:
    """Add the units that titles state for one column, for all of them, or for temperatures."""
    keys = [name_key(heading) for heading in headings]
    for_all, scales = set(), set()
    for text in (clean(" ".join(row).replace("=", ":")) for row in titles):
        name, unit = split_heading(re.sub(r"(?i)\bunits?\b", "", text))
        if name_key(name) in filter(None, keys):  # "Temperature = °C", "CH1 unit: V"
            units[keys.index(name_key(name))] = units[keys.index(name_key(name))] or unit
        elif names_unit("".join((words := re.split(r"[\s:]+", text))[-2:-1])):
            of_axis = names_time(text) or re.match(r"(?i)\W*(x\b|freq)", text)
            for_all.add("" if of_axis else normal_unit(words[-1]))
        scales |= set(map(normal_unit, _SCALE.findall(text)))
    for_all = {unit for unit in for_all if is_unit(unit) and unit not in "Asmglh"}
    scales |= for_all & {CELSIUS, FAHRENHEIT, KELVIN}
    values = [i for i in numeric if not (names_time(headings[i]) or names_counter(keys[i]))]
    values = values or [i for i in numeric if (i or len(keys) == 1) and not any(keys)]
    alike = len({re.sub(r"\d+", "", keys[i]) for i in values}) == 1  # CH1, CH2
    named = {key for key in keys if not names_time(key) and not re.fullmatch(r"value|ch\d+|", key)}
    unnamed = not named and (any(keys) or len(values) == 1)
    for i in values:
        thermometer = names_temperature(headings[i]) or headings[i] == "T" or (unnamed and scales)
        stated = scales if thermometer else for_all if alike else set()
        units[i] = units[i] or (next(iter(stated)) if len(stated) == 1 else "")
    return units
