"""CSV in which text can never become a spreadsheet formula."""

import math
import re
from collections.abc import Iterable
from typing import TextIO

# Spreadsheets skip leading blanks, and Japanese ones take the full-width signs too.
# Apostrophes are skipped so that guarding can be undone exactly.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@＝＋－＠])")
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# A spreadsheet set to another separator ignores our quotes, and starts a cell there.
_AFTER_SEPARATOR = re.compile(r"(?<=[;\t\r\n])(?='*[ \"]*[-=+@＝＋－＠])")
_GUARD_AFTER_SEPARATOR = re.compile(r"(?<=[;\t\r\n])'(?='*[ \"]*[-=+@＝＋－＠])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def safe_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would evaluate."""
    if _PLAIN_NUMBER.fullmatch(text):
        return text
    text = _AFTER_SEPARATOR.sub("'", text)
    return "'" + text if _FORMULA.match(text) else text


def restore_text(text: str) -> str:
    """The inverse of `safe_text`."""
    if text.startswith("'") and _FORMULA.match(text):
        text = text[1:]
    return _GUARD_AFTER_SEPARATOR.sub("", text)


def format_cell(cell: object) -> str:
    """One cell as it stands in the file, quoted where it must be."""
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, float):
        if math.isinf(cell):
            return safe_text(str(cell))
        return "" if math.isnan(cell) else float.__repr__(cell)
    text = safe_text(str(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


class CsvWriter:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def row(self, cells: Iterable[object]) -> None:
        self._stream.write(",".join(map(format_cell, cells)) + "\n")

    def rows(self, rows: Iterable[Iterable[object]]) -> None:
        for cells in rows:
            self.row(cells)
