"""A budget from a CSV file or a spreadsheet."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from temcal.analysis.errors import InputError
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.table import Record, Table, read_table
from temcal.analysis.files.units import name_key
from temcal.analysis.uncertainty.budget import DIVISORS, Distribution, Row, check_groups

_HEADINGS = {
    "source": ["name", "component", "quantity", "source of uncertainty", "要因", "不確かさ要因"],
    "group": ["parent", "グループ"],
    "value": ["uncertainty", "u", "値"],
    "unit": ["units", "単位"],
    "distribution": ["probability distribution", "dist", "pdf", "分布", "確率分布"],
    "divisor": ["k", "coverage factor", "除数"],
    "sensitivity": [
        "sensitivity coefficient",
        "sensitivity coeff",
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
_RESULT = re.compile(r"(combined|expanded|total|sum)( standard)?( uncertainty)?([ ,]*\(?k ?=.*)?")
_COVERAGE = re.compile(r"k\s*=\s*(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_ROOT = re.compile(r"(?:√|sqrt)\s*\(?(\d+)\)?", re.IGNORECASE)


def read_budget(
    path: str | Path,
    options: ReadOptions = AUTOMATIC,
    *,
    amending: Sequence[Row] = (),
    note: Callable[[str], object] = lambda _: None,
) -> tuple[Row, ...]:
    """Read a budget's rows. `note` is called with a message for each assumption made.

    With `amending`, a row may belong to a group of those rows, and its empty cells are filled from
    the row of the same name there.
    """
    required = ["source", "value"] if amending else ["source", "value", "distribution"]
    table = read_table(path, _HEADINGS, required, options)
    for text in (*table.notes, *_defaults_taken(table)):
        note(f"{table.path}: {text}")
    records = [r for r in table.records if not _RESULT.fullmatch(r.text("source").casefold())]
    known = {name_key(row.source): row for row in amending}
    groups = {name_key(row.source): row.source for row in amending if row.value is None}
    named = {name_key(record.text("group")) for record in records} - {""}
    groups |= {
        key: record.text("source")
        for record in records
        if (key := name_key(record.text("source"))) in named and key not in known
    }
    rows = tuple(_row(record, groups, named, known) for record in records)
    own = {row.source for row in rows}
    inherited = [row for row in amending if row.value is None and row.source not in own]
    try:
        check_groups([*rows, *inherited], [row.source for row in amending if row.value is None])
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    return rows


def _defaults_taken(table: Table) -> Iterator[str]:
    """Warn of defaults if a column was not recognised, since it may hold the missing values."""
    unread = max(len(record.cells) for record in table.records) > sum(map(table.has, _HEADINGS))
    for key, default in (("sensitivity", "1"), ("dof", "infinite")):
        if unread and not table.has(key):
            yield f'no column is headed "{key}", so it is taken as {default} in every row.'


def _row(record: Record, groups: dict[str, str], named: set[str], known: dict[str, Row]) -> Row:
    source = record.text("source")
    if not source:
        raise record.error("the source has no name. Give it one, or drop the row.")
    like = known.get(name_key(source), Row(source))
    source = like.source
    sensitivity, dof = record.number("sensitivity"), record.number("dof")
    group = groups.get(name_key(record.text("group")), record.text("group"))
    # A figure beside a group is its subtotal, which is computed afresh.
    is_group = name_key(source) in named and not record.text("distribution")
    value = None if is_group else _percent(record)
    shape = "normal" if value is None else _distribution(record, like)
    if value is not None:
        value /= _divisor(record, shape)
    if sensitivity is None:
        # A sensitivity given without a group refers to the result, so the group is inherited only
        # together with the sensitivity.
        sensitivity, group = like.sensitivity, group or like.group
    try:
        return Row(source, value, shape, sensitivity, None if dof == math.inf else dof, group)
    except InputError as error:
        raise record.error(str(error)) from None


def _percent(record: Record) -> float | None:
    quantity = record.quantity("value")
    if quantity is None:
        if record.text("distribution"):
            raise record.error(f'"{record.text("source")}" has no value. Give it in %.')
        return None
    unit = record.text("unit") or quantity[1]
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
    key = name_key(_COVERAGE.sub("", text)).removesuffix("distribution").removesuffix("分布")
    for shape, spellings in _SHAPES.items():
        if key in spellings:
            return shape
    problem = f'"{text}" is not a distribution' if text else "the distribution is missing"
    raise record.error(f"{problem}. Use one of: {', '.join(_SHAPES)}.")


def _divisor(record: Record, shape: Distribution) -> float:
    """The coverage factor of a normal value. Any other distribution's divisor is only checked."""
    if coverage := _COVERAGE.search(record.text("distribution")):
        divisor: float | None = float(coverage[1].replace(",", "."))
    elif root := _ROOT.fullmatch(record.text("divisor")):
        divisor = math.sqrt(int(root[1]))
    else:
        divisor = record.number("divisor")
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
