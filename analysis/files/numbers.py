"""Parse numbers with either decimal mark, grouped digits and a trailing unit."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from temcal.analysis.files.units import clean, is_unit, normal_unit

_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'"})
_NUMBER = re.compile(
    r"""'?(?P<sign>[-+]?)\ ?
    (?P<digits>
        [1-9]\d{0,2}(?P<group>[ '.,])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d*)?(?!\d)
        | \d+(?:[.,]\d*)? | [.,]\d+)
    (?:[eEdD](?P<exponent>[-+]?\d{1,3}))?
    \ ?(?P<unit>(?:[^\W\d_]|[%°(\ufffd])[^,;:\t|]{0,15})?""",
    re.VERBOSE,
)
_ACCOUNTING_MINUS = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_COMPOUND_UNIT = re.compile(r"[^\W\d]*[%/°][\w/%²³√() ]*|\(.+\)/.+")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Number:
    """A cell that holds a number. In "1,234" the mark may also group thousands."""

    value: float
    unit: str
    mark: str
    may_group: bool

    def read(self, decimal: str) -> float:
        grouped = self.may_group and self.mark != decimal
        return float(round(self.value * 1000)) if grouped else self.value


@lru_cache(maxsize=1 << 15)
def parse_number(cell: str) -> Number | None:
    text = clean(cell).translate(_SIGNS) if len(cell) < 200 else ""
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if accounting := _ACCOUNTING_MINUS.fullmatch(text):
        text = "-" + (accounting[1] or accounting[2])
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    digits, group, unit = match["digits"], match["group"], match["unit"] or ""
    if unit and not (is_unit(unit) or _COMPOUND_UNIT.fullmatch(unit) or _is_word(text, unit)):
        return None
    one_mark = bool(_EITHER_WAY.fullmatch(digits))
    if group and not one_mark:
        digits = digits.replace(group, "")
    mark = "," if "," in digits else "." if "." in digits else ""
    if not mark and group in (".", ","):
        mark = "," if group == "." else "."
    value = float(f"{match['sign']}{digits.replace(',', '.')}e{match['exponent'] or 0}")
    if math.isinf(value):
        return None
    return Number(value, normal_unit(unit), mark, one_mark and not match["exponent"])


def _is_word(text: str, unit: str) -> bool:
    """Whether an unknown unit follows a space, so that the serial number "12AB" is rejected."""
    return unit.isalpha() and len(unit) <= 6 and text.endswith(" " + unit)


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """The marks that can only be decimal marks, and those that could also group thousands."""
    certain: set[str] = set()
    doubtful: set[str] = set()
    for cell in cells:
        if (number := parse_number(cell)) and number.mark:
            (doubtful if number.may_group else certain).add(number.mark)
    return certain, doubtful


def choose_decimal(own: Iterable[str], in_file: set[str], separator: str) -> str | None:
    """A column's decimal mark: "" if it does not matter yet, and None if it cannot be told.

    The column's own cells count first, then the marks `in_file`, then what goes with the separator.
    """
    certain, doubtful = decimal_marks(own)
    if len(certain) == 1:
        return certain.pop()
    if not doubtful:
        return ""
    if certain or len(doubtful) > 1:
        return None
    if len(in_file) == 1:
        return next(iter(in_file))
    if doubtful == {"."} and not in_file:
        return "."
    return doubtful.pop() if separator == ";" and not in_file else None


def ambiguous_number(cell: str) -> str:
    return (
        f'in "{cell.strip()}" the mark could be a decimal mark or group thousands. '
        "Give --decimal comma or --decimal point."
    )
