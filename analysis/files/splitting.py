"""Detect the separator of a text file, and split its lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from temcal.analysis.files.numbers import parse_number
from temcal.analysis.files.stamps import stamp_of
from temcal.analysis.files.units import is_unit

SPACES = " "
LONGEST_QUOTED_LINES = 8
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
# What is left of "10 21,5" when its decimal comma is taken for the separator.
_TWO_NUMBERS = re.compile(r" *\d+ +[-+]?\d+(?:[eE][-+]?\d+)?")
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


def detect_separator(lines: Sequence[str]) -> str:
    filled = [line for line in lines if line.strip()]
    sample = filled[:60] + filled[60 :: max(1, len(filled) // 40)]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in sample)]
    return max(present, key=lambda mark: _separator_score(sample, mark), default=",")


def _separator_score(lines: Sequence[str], separator: str) -> float:
    """Score a separator by how much of the text ends up in cells that are numbers or times."""
    score = 0.0
    for cells in split_lines(lines, separator, 0)[1]:
        if len(cells) > 1 and not (separator == "," and _TWO_NUMBERS.fullmatch(cells[0])):
            sizes = [(len("".join(cell.split())), cell.strip()) for cell in cells]
            typed = sum(size for size, cell in sizes if parse_number(cell) or stamp_of(cell))
            score += 0.3 + typed / max(1, sum(size for size, _ in sizes))
    # Spaces also occur inside cells, so they must win clearly.
    return score * 0.75 if separator == SPACES else score


def split_lines(
    lines: Sequence[str], separator: str, first_line: int
) -> tuple[Sequence[int], list[list[str]]]:
    """The line number and the cells of each row. `lines` have no line ends."""
    numbers = range(first_line, first_line + len(lines))
    if separator == SPACES:
        return numbers, _split_at_spaces(lines)
    if '"' not in "".join(lines):
        return numbers, [line.split(separator) for line in lines]
    rows = _parse_quoted(lines, separator)
    if rows is not None and len(rows) == len(lines):
        return numbers, rows
    return _split_carefully(lines, separator, first_line)


def _parse_quoted(lines: Sequence[str], separator: str) -> list[list[str]] | None:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def _split_carefully(
    lines: Sequence[str], separator: str, first_line: int
) -> tuple[list[int], list[list[str]]]:
    """Split line by line. A quoted cell may span a few lines, but a stray quote joins none."""
    numbers, rows = [], []
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    at = 0
    while at < len(lines):
        numbers.append(first_line + at)
        for count in range(1, LONGEST_QUOTED_LINES + 1):
            text = padding.sub('"', " ".join(lines[at : at + count]))
            if parsed := _parse_quoted([text], separator):
                rows.append(parsed[0])
                at += count
                break
        else:
            rows.append(lines[at].replace('"', "").split(separator))
            at += 1
    return numbers, rows


def _split_at_spaces(lines: Sequence[str]) -> list[list[str]]:
    rows = [_words(line) for line in lines]
    width = Counter(len(row) for row in rows if row).most_common(1)
    for at, row in enumerate(rows):
        if row and len(row) != width[0][0]:
            # Headings that contain spaces are separated by wider gaps.
            wide_apart = re.split(r"\s{2,}|\t", lines[at].strip())
            if len(wide_apart) == width[0][0]:
                rows[at] = wide_apart
    return rows


def _words(line: str) -> list[str]:
    """Split at spaces, but keep a date with its time, and a name or number with its unit."""
    cells: list[str] = []
    for quoted, word in _TOKEN.findall(line):
        if cells and word and _belongs_to(cells[-1], word):
            cells[-1] += " " + word
        else:
            cells.append(quoted or word)
    return cells[1:] if cells[:1] == ["#"] and not line.startswith("#  ") else cells


def _belongs_to(before: str, word: str) -> bool:
    if word[0] in "+-0123456789" and ":" not in word:
        return False
    if word[0] in "([":
        return before[-1:] not in ")]" or not is_unit(before)
    if (before.casefold(), word.casefold()) == ("date", "time"):
        return True
    if parse_number(before):
        return is_unit(word)
    return bool(stamp_of(before) and stamp_of(f"{before} {word}"))
