"""The rows of an xlsx sheet, as the text that a CSV of it would hold."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import IO, Any

from temcal.analysis.errors import InputError

MAX_UNPACKED_BYTES = 1_000_000_000
_MAX_HELD_BYTES = 100_000_000  # parts other than sheets are held in memory whole
_MAX_PACKING_RATIO = 100  # real sheets pack about 10 to 1
_MAX_ROWS = 1_048_576
_MAX_CELLS = 50_000_000


def sheet_rows(
    file: IO[bytes], name: str, sheet: str | None, notes: list[str]
) -> Iterator[list[str]]:
    import openpyxl

    try:
        _refuse_oversized(file, name)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        rows = _rows(_choose_sheet(book, name, sheet, notes))
        cells = 0
        while True:
            with warnings.catch_warnings(action="ignore"):
                batch = list(islice(rows, 200))
            if not batch:
                return
            cells += sum(map(len, batch))
            if cells > _MAX_CELLS:
                raise InputError(f"{name}: has over {_MAX_CELLS:,} cells. Save it as CSV.")
            yield from batch
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises nearly every kind for a damaged file
        raise InputError(
            f"{name}: cannot be read as an xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _refuse_oversized(file: IO[bytes], name: str) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
    unpacked = sum(part.file_size for part in parts)
    held = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    packed = sum(part.compress_size for part in parts)
    if (
        unpacked > MAX_UNPACKED_BYTES
        or held > _MAX_HELD_BYTES
        or unpacked > max(10_000_000, _MAX_PACKING_RATIO * packed)
    ):
        raise InputError(
            f"{name}: unpacks to {unpacked / 1e6:,.0f} MB, which is beyond the size limit for a "
            "workbook. Save the sheet as CSV."
        )


def _choose_sheet(book: Any, name: str, wanted: str | None, notes: list[str]) -> Any:
    sheets = book.worksheets
    titles = ", ".join(f'"{sheet.title}"' for sheet in sheets)
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.casefold() == wanted.casefold():
                return sheet
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise InputError(f'{name}: has no sheet "{wanted}". Give --sheet with one of {titles}.')
    if len(sheets) == 1:
        return sheets[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    with warnings.catch_warnings(action="ignore"):
        sizes = [sum(map(_holds_figures, islice(_rows(sheet), 200))) for sheet in visible]
    # A cover or a summary has far fewer rows of figures than the table that it describes.
    candidates = [
        sheet for sheet, size in zip(visible, sizes, strict=True) if 2 * size > max(sizes)
    ]
    if len(candidates) != 1:
        raise InputError(f"{name}: cannot tell which sheet to read. Give --sheet: {titles}.")
    notes.append(f'Read the sheet "{candidates[0].title}" of {titles}; --sheet chooses another.')
    return candidates[0]


def _holds_figures(cells: list[str]) -> bool:
    return sum(bool(re.match(r"[-+−]?\d", cell)) for cell in cells) >= 2


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # other programs often state them wrongly
    for row in islice(sheet.iter_rows(), _MAX_ROWS):
        yield [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).splitlines())
    shown_as = cell.number_format or ""
    if "%" in re.sub(r'"[^"]*"|\\.', "", shown_as):
        return _unambiguous(f"{value * 100:.15g}") + " %"
    unit = re.fullmatch(r'[0#.,]+(?:\\? )?"([^"]+)"', shown_as)
    return _unambiguous(repr(value)) + (f" {unit[1].strip()}" if unit else "")


def _unambiguous(number: str) -> str:
    """Write 1.234 as 1.2340, so that its point cannot be read as a thousands separator."""
    return number + "0" if re.search(r"\.\d{3}$", number) else number
