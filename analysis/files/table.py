"""Small tables, such as budgets and frequency tables, read by their headings."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from temcal.analysis.errors import InputError
from temcal.analysis.files.csv_out import restore_text
from temcal.analysis.files.numbers import (
    ambiguous_number,
    choose_decimal,
    decimal_marks,
    parse_number,
)
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.rows import Source, open_rows
from temcal.analysis.files.units import clean, is_unit, name_key, normal_unit, split_heading

MAX_TABLE_BYTES = 100_000_000
_LONGEST_TITLE_ROWS = 200
_NOTHING = {"", "-", "–", "—", "n/a", "na", "#n/a", "null", "none"}
_INFINITE = {"inf", "+inf", "infinity", "infinite", "∞"}

_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV|#{3,}")

NumberedRow = tuple[int, list[str]]


@dataclass(frozen=True)
class TableColumn:
    index: int
    heading: str  # empty if the file gives none
    unit: str
    decimal: str | None

    def says(self, pattern: str) -> bool:
        """Whether the heading has these whole words, which `pattern` gives in lower case."""
        return mentions(self.heading, pattern)

    def __str__(self) -> str:
        return f'"{self.heading}"' if self.heading else str(self.index + 1)


@dataclass(frozen=True)
class Record:
    path: str
    line: int
    cells: Sequence[str]
    _fields: Mapping[str, TableColumn]

    def text(self, key: str) -> str:
        field = self._fields.get(key)
        return self.cells[field.index] if field and field.index < len(self.cells) else ""

    def quantity(self, key: str) -> tuple[float, str] | None:
        """The number and its unit, which the cell gives or else the heading. None if empty."""
        text = self.text(key)
        if text.casefold() in _NOTHING:
            return None
        field = self._fields[key]
        if text.casefold() in _INFINITE:
            return math.inf, field.unit
        number = parse_number(text)
        if number is None:
            name = field.heading or key
            raise self.error(f'{name}: "{text}" is not a number. Write one like 1.25.')
        if number.may_group and field.decimal is None:
            raise self.error(ambiguous_number(text))
        return number.read(field.decimal or "."), number.unit or field.unit

    def number(self, key: str) -> float | None:
        quantity = self.quantity(key)
        return None if quantity is None else quantity[0]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")


@dataclass(frozen=True)
class Table:
    path: str
    titles: tuple[str, ...]
    records: tuple[Record, ...]
    notes: tuple[str, ...]
    _fields: Mapping[str, TableColumn]
    spare: tuple[TableColumn, ...] = ()
    """The columns of undecided keys, and all others that hold a number and belong to no key."""

    def using(self, key: str, column: TableColumn) -> "Table":
        fields = {**self._fields, key: column}
        records = tuple(Record(self.path, each.line, each.cells, fields) for each in self.records)
        return replace(self, records=records, _fields=fields)

    def find(self, name: str) -> TableColumn:
        """The spare column with this heading, with or without its unit, or this number from 1."""
        for hits in (
            [each for each in self.spare if each.heading == clean(name)],
            [each for each in self.spare if str(each.index + 1) == name],
            [each for each in self.spare if name_key(name) in _spellings(each.heading)],
        ):
            if len(hits) == 1:
                return hits[0]
        raise InputError(
            f'{self.path}: "{name}" is not exactly one of its columns of values. Give the heading '
            f"or number of one of these: {', '.join(map(str, self.spare)) or 'it has none'}."
        )

    def has(self, key: str) -> bool:
        return key in self._fields

    def heading(self, key: str) -> str:
        return self._fields[key].heading if self.has(key) else ""

    def unit(self, key: str) -> str:
        return self._fields[key].unit if self.has(key) else ""


def read_table(
    path: str | os.PathLike[str],
    wanted: Mapping[str, Sequence[str]],
    required: Sequence[str] = (),
    options: ReadOptions = AUTOMATIC,
    headless: Sequence[str] = (),
    undecided: Collection[str] = (),
    arrange: Callable[[str, list[NumberedRow]], list[NumberedRow]] = lambda path, rows: rows,
) -> Table:
    """Read the columns headed by a key of `wanted`, or by one of its synonyms.

    `headless` gives the keys in order, for a file that starts with numbers and has no header.
    The keys in `undecided` only help to find the header: the caller chooses among `Table.spare`.
    With both, a table whose headings are all unknown is read in the order of `headless`.
    """
    with open_rows(path, options, MAX_TABLE_BYTES) as source:
        rows = [
            (line, [clean(restore_text(cell.strip())) for cell in cells])
            for block in source.blocks
            for line, cells in zip(block.lines, block.rows, strict=True)
            if any(cell.strip() for cell in cells)
        ]
    rows = arrange(source.name, rows)
    indices = {key: index for index, key in enumerate(headless)}
    header: list[str] = []
    if headless and rows and _is_headless(rows):
        titles, body = [row for row in rows if _is_comment(row[1])], rows
    elif headless and undecided and (at := _start_below_unknown(rows, wanted, required)):
        titles, body = rows[:at], rows[at:]
        if len(titles[-1][1]) == len(body[0][1]):
            header = titles.pop()[1]
    else:
        at, indices = _find_header(source, rows, wanted, required, undecided)
        titles, header, body = rows[:at], rows[at][1], rows[at + 1 :]
    width = max([len(header), len(headless), *(len(cells) for _, cells in body)])
    headings = header + [""] * (width - len(header))
    units = [_heading_unit(heading) for heading in headings]
    for line, cells in body:
        if _is_comment(cells) and any(map(parse_number, cells[1:])):
            source.notes.append(
                f'Took line {line} as a comment, since it begins with "{cells[0][0]}".'
            )
    body = [row for row in body if row[1] != header and not _is_comment(row[1])]
    if body and all(is_unit(cell) or cell in _NOTHING for cell in body[0][1]):
        below = [normal_unit(cell) * is_unit(cell) for cell in body.pop(0)[1]] + [""] * len(units)
        units = [own or under for own, under in zip(units, below, strict=False)]
    elif headless and body and not body[0][1][0] and not any(map(parse_number, body[0][1])):
        # A second row of headings divides those above it, which span the empty cells after them.
        for index, part in enumerate(body.pop(0)[1]):
            above = max((at for at in range(index + 1) if any(header[at : at + 1])), default=0)
            if part and above:
                headings[index], units[index] = f"{part} {header[above]}", units[above]
    if not body:
        raise source.error("has a header but no rows. Add them below it.")
    if source.separator == "," and header:
        _refuse_split_numbers(source, header, body)

    in_file = decimal_marks(cell for _, cells in body for cell in cells)[0]
    keys = {index: key for key, index in indices.items() if key not in undecided}
    fields, spare = {}, []
    for index in range(width):
        own = [cells[index] for _, cells in body if index < len(cells)]
        decimal = options.decimal or choose_decimal(own, in_file, source.separator)
        column = TableColumn(index, headings[index], units[index], decimal)
        if index in keys:
            fields[keys[index]] = column
        elif index in indices.values() or any(map(parse_number, own)):
            spare.append(column)
    return Table(
        source.name,
        tuple(" ".join(filter(None, cells)) for _, cells in titles),
        tuple(Record(source.name, line, cells, fields) for line, cells in body),
        tuple(source.notes),
        fields,
        tuple(spare),
    )


def mentions(text: str, pattern: str) -> bool:
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z\d])|[^\w%±/=²]+|_", " ", text).casefold()
    return bool(re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", words))


def _is_comment(cells: Sequence[str]) -> bool:
    """A line that starts with "#" or "!", unless that is a name like "#1" or an error."""
    numbered = re.match(r"#\d", cells[0]) and any(map(parse_number, cells[1:]))
    is_data = numbered or (_SPREADSHEET_ERROR.fullmatch(cells[0]) and any(cells[1:]))
    return cells[0].startswith(("#", "!")) and not is_data


def _is_headless(rows: Sequence[NumberedRow]) -> bool:
    first = next((cells for _, cells in rows if not _is_comment(cells)), ["#"])
    named_above = any(
        split_heading(cell)[1] for _, cells in rows[:20] if _is_comment(cells) for cell in cells
    )
    return all(parse_number(cell) for cell in first if cell) and not named_above


def _start_below_unknown(
    rows: Sequence[NumberedRow], wanted: Mapping[str, Sequence[str]], required: Sequence[str]
) -> int | None:
    """The first row of numbers, unless any row names a required column."""
    head = [cells for _, cells in rows[:_LONGEST_TITLE_ROWS]]
    if any(key in required for cells in head for key in _match(cells, wanted)):
        return None
    for at, cells in enumerate(head):
        if any(cells[1:]) and all(parse_number(cell) for cell in cells if cell):
            return at
    return None


def _heading_unit(heading: str) -> str:
    bracketed = re.search(r"\((.*)\)$", heading)
    return split_heading(heading)[1] or (normal_unit(bracketed[1]) if bracketed else "")


def _spellings(heading: str) -> list[str]:
    """A heading's keys, from the most to the least exact."""
    without_brackets = re.sub(r"\(.*\)|\[.*\]", "", heading)
    return [name_key(text) for text in (heading, split_heading(heading)[0], without_brackets)]


def _match(cells: Sequence[str], wanted: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    spellings = [_spellings(cell) for cell in cells]
    found: dict[str, list[int]] = {}
    taken: set[int] = set()
    for key, synonyms in wanted.items():
        for name in filter(None, map(name_key, (key, *synonyms))):
            hits = [at for at, keys in enumerate(spellings) if name in keys and at not in taken]
            if hits:
                found[key] = [at for at in hits if cells[at].casefold() == name] or hits
                taken.update(found[key])
                break
    return found


def _find_header(
    source: Source,
    rows: Sequence[NumberedRow],
    wanted: Mapping[str, Sequence[str]],
    required: Sequence[str],
    undecided: Collection[str],
) -> tuple[int, dict[str, int]]:
    matches = [_match(cells, wanted) for _, cells in rows[:_LONGEST_TITLE_ROWS]]
    wordy = [any(cells[1:]) and not any(map(parse_number, cells)) for _, cells in rows[:20]]
    if not any(matches) and not (required and any(wordy)):
        names = ", ".join(required or wanted)
        raise source.error(f"has no header. Add a row that names the columns: {names}.")
    at = max(
        range(len(matches)),
        key=lambda at: (
            sum(key in matches[at] for key in required),
            len(matches[at]),
            not any(map(parse_number, rows[at][1])),  # else a setting, such as "Frequency,1 GHz"
            any(rows[at][1][1:]),  # else a title
        ),
    )
    line, header = rows[at]
    for key in required:
        if key not in matches[at]:
            names = " or ".join(
                f'"{name}"' for name in list(dict.fromkeys([key, *wanted[key]]))[:4]
            )
            present = ", ".join(filter(None, header))
            raise source.error(f"no column is headed {names}. Add it; found: {present}.", line)
    for key, hits in matches[at].items():
        if len(hits) > 1 and key not in undecided:
            duplicates = " and ".join(f'"{header[index]}"' for index in hits)
            raise source.error(f"{duplicates} could each be the {key}. Rename all but one.", line)
    return at, {key: hits[0] for key, hits in matches[at].items()}


def _refuse_split_numbers(
    source: Source, header: Sequence[str], body: Sequence[NumberedRow]
) -> None:
    for line, cells in body:
        if any(map(parse_number, cells[len(header) :])):
            raise source.error(
                "has more cells than the header. Put quotes around any name or number that "
                "holds a comma.",
                line,
            )
