"""Which column of a budget holds the uncertainties."""

import re
from collections.abc import Callable
from contextlib import suppress

from temcal.analysis.errors import InputError
from temcal.analysis.files.table import Record, Table, TableColumn, mentions
from temcal.analysis.files.units import split_heading

_StandardOf = Callable[[Record, TableColumn], float]

_VALUE = r"^(?:value|値)"
_UNCERTAINTY = (
    r"unc|uncert\w*|u|ui|u95|half ?width|semi ?range|limits?|tolerance|^±|\w*unsicherheit"
    r"|\w*不確かさ"
)
_STANDARD = r"standard\w*|std|標準\w*|combined|u ?x ?i?"
# Figures that follow from the uncertainties, with the sensitivity in them.
_DERIVED = (
    r"contrib\w*|\w*beitrag|index|share|weight|variance|squared?|u ?i? ?(?:y|2|²)|c ?i? ?u ?i?|²"
    r"|combined|total|coverage|confidence|probability|寄与\w*"
)
_COVERAGE = re.compile(
    r"k\s*=\s*(\d+(?:[.,]\d+)?)|(?<![\d.])(\d(?:[.,]\d+)?)[ -]?(?:σ|sigma)", re.I
)
_LEVEL_95 = re.compile(r"(?<![\d.])95(?:[.,]\d+)? ?%(?: ?(?:CL|CI|conf\w*\.?)(?: level)?)?", re.I)
_EXPANDED = r"expanded|erweitert\w*|拡張\w*|u ?9\d|(?<!\d)9\d(?: \d+)? ?%"
_ESTIMATE = r"estimate\w*|expect\w*|nominal|^x ?i"


def is_standard(column: TableColumn) -> bool:
    """Whether its figures are standard uncertainties already: `u` is, and `U` is not."""
    if (k := coverage_factor(column.heading)) is not None:
        return k == 1
    is_u = re.match(r"u(?:i|rel|r)?(?![a-z])", split_heading(column.heading)[0])
    return bool(is_u or column.says(_STANDARD)) and not is_expanded(column)


def is_expanded(column: TableColumn) -> bool:
    return column.says(_EXPANDED)


def coverage_factor(text: str) -> float | None:
    """The k of "k = 2" or "2σ"."""
    match = _COVERAGE.search(text)
    return float((match[1] or match[2]).replace(",", ".")) if match else None


def without_coverage(text: str) -> str:
    """The unit that is left of "dB, k=2", "% 2σ" or "95 %"."""
    return _LEVEL_95.sub("", _COVERAGE.sub("", text)).strip(" ,;@()")


def choose_column(table: Table, option: str, standard_of: _StandardOf) -> TableColumn:
    """Raise InputError unless just one column can be meant.

    `standard_of` gives the standard uncertainty that follows from a record's "value".
    """
    possible = [each for each in table.spare if not each.says(_DERIVED)]
    named = [each for each in possible if each.says(f"{_VALUE}|{_UNCERTAINTY}")]
    named.sort(key=lambda each: (is_standard(each), not each.says(_VALUE)))
    if table.has("sensitivity") and len(named) == 1 and named[0].says("ui(?! ?x)"):
        named = []  # it may be u(xi), or ui(y) with the sensitivity in it
    remedy = f"name the one that holds the uncertainties in % with {option}"
    if not named:
        found = ", ".join(map(str, table.spare)) or "none"
        raise InputError(
            f'{table.path}: no column of numbers is headed "value" or "uncertainty"; it has '
            f"{found}. Add one, or {remedy}."
        )
    first = named[0]
    in_percent = [each for each in possible if _is_in_percent(table, each)]
    if first in in_percent:
        rivals = [each for each in named if each in in_percent or not each.unit]
    else:
        rivals = list(dict.fromkeys([*named, *in_percent]))
    rivals = [
        each for each in rivals if each != first and not _follows(table, each, first, standard_of)
    ]
    relative = [each for each in rivals if each in in_percent]
    # In the GUM's layout "Value" is the estimate, in the quantity's own unit.
    if first not in in_percent and relative and relative[0] in named:
        first, *others = relative
        rivals = [each for each in others if not _follows(table, each, first, standard_of)]
    if rivals:
        both = " and ".join(map(str, [first, *rivals]))
        raise InputError(f"{table.path}: {both} could each be the value. Rename one, or {remedy}.")
    if first not in in_percent and not first.unit and (why := _why_not_percent(table, first)):
        raise InputError(
            f"{table.path}: {first} states no unit, and {why}. Convert it to %, or {remedy}."
        )
    return first


def unit_of(record: Record, column: TableColumn) -> str:
    """Beside an uncertainty that states its unit, a column of units is the estimate's."""
    stated = without_coverage((record.quantity("value") or (0, ""))[1])
    if re.fullmatch(r"x_?i?", stated):  # the brackets of "u(xi)"
        stated = ""
    if not stated and column.says("db"):
        stated = "dB"
    elif not stated or "%" in stated:
        stated = "%" if "%" in stated + without_coverage(column.heading) else ""
    if stated and not column.says(_VALUE):
        return stated
    return record.text("unit") or stated


def _filled(table: Table, column: TableColumn) -> list[tuple[Record, float]]:
    """The rows of sources that have a number in this column."""
    found = []
    for record in table.using("value", column).records:
        with suppress(InputError):
            is_source = record.text("distribution") or not table.has("distribution")
            if is_source and (number := record.number("value")) is not None:
                found.append((record, number))
    return found


def _is_in_percent(table: Table, column: TableColumn) -> bool:
    units = {unit_of(record, column).casefold() for record, _ in _filled(table, column)}
    return column.unit == "%" or bool(units and units <= {"%", "percent"})


def _follows(
    table: Table, column: TableColumn, first: TableColumn, standard_of: _StandardOf
) -> bool:
    """Whether `column` only repeats `first`, or is computed from it, to the digits shown."""
    given = {record.line: (record, number) for record, number in _filled(table, first)}
    for record, shown in _filled(table, column):
        if record.line not in given:
            return False
        source, number = given[record.line]
        try:
            u = standard_of(source, first)
            weight = abs(source.number("sensitivity") or 0) if source.text("sensitivity") else 1
        except InputError:
            continue  # it is refused, with its own cause, when the row is read
        decimals = re.search(r"[.,](\d*)(?![\deE])", record.text("value"))
        rounding = 0.51 * 10.0 ** -len(decimals[1]) if decimals else 0
        if all(abs(abs(shown) - x) > rounding + 0.03 * x for x in (number, u, u * weight)):
            return False
    return True


def _why_not_percent(table: Table, column: TableColumn) -> str:
    if table.has("unit"):
        return ""
    if estimates := [each for each in table.spare if each != column and each.says(_ESTIMATE)]:
        return f"may be in that of {estimates[0]}"
    in_db = [each for each in table.spare if each.says("db")]
    if in_db and not any(each.unit == "%" for each in table.spare):
        return f"may be in that of {in_db[0]}"
    titles = " ".join(table.titles)
    if mentions(titles, r"(?<!\d )(?<!\d)db") and "%" not in titles:
        return "the title speaks of dB"
    if (largest := max((number for _, number in _filled(table, column)), default=0)) > 100:
        return f"{largest:g} % is no plausible uncertainty"
    return ""
