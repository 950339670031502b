"""Convert columns of text cells to arrays."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from temcal.analysis.files.numbers import ambiguous_number, choose_decimal, parse_number
from temcal.analysis.files.rows import Source

Floats = NDArray[np.float64]
_Key = TypeVar("_Key", bound=Hashable)
_Scalar = TypeVar("_Scalar", bound=np.generic)

_NOTHING = {"", "nan", "na", "n/a", "null", "none", "undefined"}


def group_rows(keys: Sequence[_Key]) -> dict[_Key, NDArray[np.int64]]:
    """The rows that have each key, in the order in which the keys first appear."""
    ids = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    if len(ids) <= 1:
        return {key: np.arange(len(keys)) for key in ids}
    numbers = np.fromiter(map(ids.__getitem__, keys), np.int64, len(keys))
    order = np.argsort(numbers, kind="stable")
    return dict(zip(ids, np.split(order, np.cumsum(np.bincount(numbers))[:-1]), strict=True))


class GrowingArray(Generic[_Scalar]):
    """An array that grows in place: joining pieces at the end would take twice the memory."""

    def __init__(self, dtype: type[_Scalar]) -> None:
        self._dtype = dtype
        self._bytes = bytearray()

    def add(self, piece: ArrayLike) -> None:
        self._bytes += np.asarray(piece, self._dtype).tobytes()

    def take(self) -> NDArray[_Scalar]:
        taken, self._bytes = self._bytes, bytearray()
        return np.frombuffer(taken, self._dtype)


@dataclass
class NumberColumn:
    """Reads one column block by block. The first unambiguous cell sets its decimal mark."""

    source: Source
    decimal: str | None
    marks_in_file: set[str]
    never_thousands: bool = False
    numbers: int = 0
    words: int = 0
    first_word: tuple[int, str] | None = None
    notes: list[str] = field(default_factory=list)

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> tuple[Floats, list[str] | None]:
        """The values, NaN where there is none, and each cell's unit if any has one."""
        text = "\n".join(cells)
        if not self.decimal and ("." in text or "," in text):
            self._settle_decimal(cells, lines)
        plain = cells
        if self.decimal == ",":
            plain = text.replace(".", "?").replace(",", ".").split("\n")
        if "_" not in text:  # Python would read 1_0 as 10
            try:
                filled = [cell or "nan" for cell in plain] if "" in plain else plain
                values = np.fromiter(map(float, filled), float, len(filled))
            except ValueError:
                pass
            else:
                self.numbers += int(np.count_nonzero(~np.isnan(values)))
                return values, None
        return self._read_slowly(cells, lines)

    def _settle_decimal(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        distinct = list(dict.fromkeys(cells))
        if self.never_thousands:
            marks = (number.mark for cell in distinct if (number := parse_number(cell)))
            self.decimal = next(filter(None, marks), None)
            return
        self.decimal = choose_decimal(distinct, self.marks_in_file, self.source.separator)
        for cell, line in zip(cells, lines, strict=True):
            if (number := parse_number(cell)) and number.may_group and number.mark != self.decimal:
                if self.decimal is None:
                    raise self.source.error(ambiguous_number(cell), line)
                self.notes.append(
                    f'Read "{cell.strip()}" in line {line} as {number.read(self.decimal):.0f}, '
                    "going by the file's other numbers; --decimal says otherwise."
                )
                break

    def _read_slowly(
        self, cells: Sequence[str], lines: Sequence[int]
    ) -> tuple[Floats, list[str] | None]:
        values, units, words = {}, {}, set()
        for cell in set(cells):
            number = parse_number(cell)
            units[cell] = number.unit if number else ""
            if number is None:
                values[cell] = np.nan
                if cell.strip().casefold() not in _NOTHING:
                    words.add(cell)
            else:
                values[cell] = number.read(
                    number.mark if self.never_thousands else self.decimal or "."
                )
        if words:
            rows = [row for row, cell in enumerate(cells) if cell in words]
            self.words += len(rows)
            self.first_word = self.first_word or (lines[rows[0]], cells[rows[0]].strip())
        result = np.fromiter(map(values.__getitem__, cells), float, len(cells))
        self.numbers += int(np.count_nonzero(~np.isnan(result)))
        return result, [units[cell] for cell in cells] if any(units.values()) else None
