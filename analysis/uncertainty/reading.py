"""A budget from a CSV file or a spreadsheet."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from temcal.analysis.errors import InputError
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.table import Record, Table, TableColumn, read_table
from temcal.analysis.files.units import name_key
from temcal.analysis.uncertainty.budget import DIVISORS, Distribution, Row, check_groups
from temcal.analysis.uncertainty.columns import (
    choose_column,
    coverage_factor,
    is_expanded,
    is_standard,
    unit_of,
    without_coverage,
)

_HEADINGS = {
    "source": [
        *("name", "component", "quantity", "source of uncertainty", "要因", "不確かさ要因"),
        *("uncertainty source", "uncertainty component", "input quantity"),
    ],
    "group": ["parent", "グループ"],
    "value": ["uncertainty", "u", "値"],
    "unit": ["units", "単位"],
    "distribution": ["probability distribution", "dist", "pdf", "分布", "確率分布"],
    "divisor": ["k", "coverage factor", "除数"],
    "sensitivity": [
        "sensitivity coefficient",
        "sensitivity coeff",
        "sensitivity coefficient ci",
        "sensitivity ci",
        "sens coeff",
        "sensitivity factor",
        "coefficient",
        "sens",
        "c",
        "ci",
        "感度",
        "感度係数",
    ],
    "dof": ["degrees of freedom", "degree of freedom", "df", "nu", "ν", "v", "vi", "νi", "自由度"],
}
_SHAPES: dict[Distribution, tuple[str, ...]] = {
    "normal": ("normal", "norm", "n", "gaussian", "gauss", "t", "student", "studentt", "正規"),
    "rectangular": ("rectangular", "rectangle", "rect", "r", "uniform", "矩形", "一様"),
    "triangular": ("triangular", "triangle", "tri", "三角"),
    "u-shaped": ("ushaped", "ushape", "u", "arcsine", "arcsin", "u字", "u型", "u字型"),
}
# For headings that are none of the synonyms above.
_KEYWORDS = {
    "divisor": r"divis\w*|divider|div|coverage factor|k factor|teiler|包含係数",
    "sensitivity": r"sensitivity|sens|感度係数",
}
_PRODUCT = r"unc\w*|u|ui|value|contrib\w*|weighted|index|%"
# A result's name has no other words than these, unlike "Total harmonic distortion".
_RESULT = r"combined|expanded|total|overall|sum|rss|uc|合成|拡張"
_BESIDE_RESULT = (
    r"standard|std|relative|(?:of)?measurement|uncertainty|unc|u(?!c)|y|root|(?:of)?squares?"
    r"|標準|不確かさ"
)
_ROOT = re.compile(r"(?:√|sqrt)\s*\(?(\d+)\)?", re.IGNORECASE)


def read_budget(
    path: str | Path,
    options: ReadOptions = AUTOMATIC,
    *,
    amending: Sequence[Row] = (),
    note: Callable[[str], object] = lambda _: None,
    column: str | None = None,
    option: str = "--column",
) -> tuple[Row, ...]:
    """Read a budget's rows. `note` is told which column was used, and each assumption made.

    `column` names that of the values. Messages name `option` as the way to give it.

    With `amending`, a row may belong to a group of those rows, and its empty cells are filled from
    the row of the same name there.
    """
    required = ["source"] if amending else ["source", "distribution"]
    table = read_table(path, _HEADINGS, required, options, undecided=["value"])
    sources = (record for record in table.records if not _is_result(record.text("source")))
    table = _with_keyword_columns(replace(table, records=tuple(sources)))
    if not table.records:
        raise InputError(f"{table.path} has only totals. Add a row for each source.")
    known = {name_key(row.source): row for row in amending}

    def standard_of(record: Record, column: TableColumn) -> float:
        shape = _distribution(record, known.get(name_key(record.text("source")), Row("")))
        return (record.number("value") or 0) / _divisor(record, column, shape) / DIVISORS[shape]

    chosen = table.find(column) if column else choose_column(table, option, standard_of)
    table = table.using("value", chosen)
    how = ", which holds standard uncertainties: no divisor applies" * is_standard(chosen)
    if how and any(record.text("divisor") not in ("", "1") for record in table.records):
        how += f'. To divide them by column "{table.heading("divisor")}", head them "value (%)"'
    for text in (f"the values are column {chosen}{how}.", *table.notes, *_defaults_taken(table)):
        note(f"{Path(path).name}: {text}")
    records = table.records
    groups = {name_key(row.source): row.source for row in amending if row.value is None}
    named = {name_key(record.text("group")) for record in records} - {""}
    groups |= {
        key: record.text("source")
        for record in records
        if (key := name_key(record.text("source"))) in named and key not in known
    }
    rows = tuple(_row(record, chosen, groups, named, known) for record in records)
    own = {row.source for row in rows}
    inherited = [row for row in amending if row.value is None and row.source not in own]
    try:
        check_groups([*rows, *inherited], [row.source for row in amending if row.value is None])
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    return rows


def _is_result(source: str) -> bool:
    name = name_key(without_coverage(re.sub(r"\b[kK] ?=.*", "", source)))
    if name == "u" and coverage_factor(source):
        return True
    words = re.findall(f"{_BESIDE_RESULT}|{_RESULT}", name)
    return "".join(words) == name and any(re.fullmatch(_RESULT, word) for word in words)


def _with_keyword_columns(table: Table) -> Table:
    for key, words in _KEYWORDS.items():
        hits = [each for each in table.spare if each.says(words) and not each.says(_PRODUCT)]
        if hits and not table.has(key):
            if len(hits) > 1:
                both = " and ".join(map(str, hits))
                raise InputError(f'{table.path}: {both} could each be the {key}. Head one "{key}".')
            spare = tuple(each for each in table.spare if each not in hits)
            table = replace(table.using(key, hits[0]), spare=spare)
    return table


def _defaults_taken(table: Table) -> Iterator[str]:
    """Warn of defaults if a column was not recognised, since it may hold the missing values."""
    unread = max(len(record.cells) for record in table.records) > sum(map(table.has, _HEADINGS))
    for key, default in (("sensitivity", "1"), ("dof", "infinite")):
        if unread and not table.has(key):
            yield f'no column is headed "{key}", so it is taken as {default} in every row.'


def _row(
    record: Record,
    column: TableColumn,
    groups: dict[str, str],
    named: set[str],
    known: dict[str, Row],
) -> Row:
    source = record.text("source")
    if not source:
        raise record.error("the source has no name. Give it one, or drop the row.")
    like = known.get(name_key(source), Row(source))
    source = like.source
    sensitivity, dof = record.number("sensitivity"), record.number("dof")
    group = groups.get(name_key(record.text("group")), record.text("group"))
    # A figure beside a group is its subtotal, which is computed afresh.
    is_group = name_key(source) in named and not record.text("distribution")
    value = None if is_group else _percent(record, column)
    shape = "normal" if value is None else _distribution(record, like)
    if value is not None:
        value /= _divisor(record, column, shape)
    if sensitivity is None:
        # A sensitivity given without a group refers to the result, so the group is inherited only
        # together with the sensitivity.
        sensitivity, group = like.sensitivity, group or like.group
    try:
        return Row(source, value, shape, sensitivity, None if dof == math.inf else dof, group)
    except InputError as error:
        raise record.error(str(error)) from None


def _percent(record: Record, column: TableColumn) -> float | None:
    quantity = record.quantity("value")
    if quantity is None:
        if record.text("distribution"):
            raise record.error(f'"{record.text("source")}" has no value. Give it in %.')
        return None
    unit = unit_of(record, column)
    if unit.casefold() not in ("", "%", "percent"):
        raise record.error(
            f'the value is in "{unit}". Give it in %: 0.1 dB is 2.33 % of a power, '
            "and 1.16 % of a field."
        )
    return quantity[0]


def _distribution(record: Record, like: Row) -> Distribution:
    text = record.text("distribution")
    if not text and like.value is not None:
        return like.distribution
    key = name_key(without_coverage(text)).removesuffix("distribution").removesuffix("分布")
    for shape, spellings in _SHAPES.items():
        if key in spellings:
            return shape
    problem = f'"{text}" is not a distribution' if text else "the distribution is missing"
    raise record.error(f"{problem}. Use one of: {', '.join(_SHAPES)}.")


def _divisor(record: Record, column: TableColumn, shape: Distribution) -> float:
    """The coverage factor of a normal value. Any other distribution's divisor is only checked."""
    if is_standard(column):
        return 1 / DIVISORS[shape]  # a row holds the half-width
    distribution = record.text("distribution")
    if (divisor := coverage_factor(distribution)) is None:
        root = _ROOT.fullmatch(record.text("divisor"))
        divisor = math.sqrt(int(root[1])) if root else record.number("divisor")
    if divisor is None and (k := coverage_factor(column.heading)) is not None:
        return max(k, 1) / DIVISORS[shape]
    if divisor is None and shape == "normal" and (is_expanded(column) or "%" in distribution):
        raise record.error(
            f'{column} is expanded. Give its k in a column headed "divisor", or add "k=2" to '
            "its heading."
        )
    if divisor is None:
        return 1.0
    if shape == "normal" and 0 < divisor < math.inf:
        return divisor
    if math.isclose(divisor, DIVISORS[shape], rel_tol=0.025):
        return 1.0
    raise record.error(
        f"a {shape} distribution is not divided by {divisor:g}. Give its half-width as the "
        "value, and leave the divisor empty."
    )
