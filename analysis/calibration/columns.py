"""Which column of a table holds a coupling, loss, directivity or sensor's factor."""

import math
from collections.abc import Sequence
from contextlib import suppress
from statistics import median
from typing import Literal, get_args

from temcal.analysis.calibration.table import SLACK_DB
from temcal.analysis.errors import InputError
from temcal.analysis.files.table import Record, Table, TableColumn, mentions

Kind = Literal[
    "forward_coupling",
    "reflected_coupling",
    "through_loss",
    "cable_loss",
    "forward_sensor",
    "reflected_sensor",
    "through_sensor",
    "directivity",
]

# These find the header row. Their order is that in which the first release chose a column.
ALIASES: dict[Kind, list[str]] = {
    kind: ["calibration factor", "cal factor", "CF", "factor", "value", "dB", "%"]
    if kind.endswith("_sensor")
    else ["coupling", "loss", "attenuation", "insertion loss", "value", "dB", "S21", "gain"]
    for kind in get_args(Kind)
}
ALIASES["directivity"] = ["value", "dB"]

UNCERTAINTY = r"unc|uncert\w*|u|u95|expanded|\w*unsicherheit|\w*不確かさ"
# What stands beside a wanted figure in a data sheet, or in a network analyzer's export.
NEVER = (
    rf"{UNCERTAINTY}|sd|std|stdev|sigma|tol|tolerance|error|deviation|dev|delta|diff\w*"
    r"|flatness|ripple|±(?! ?\d)"
    r"|phase|deg|degrees?|angle|ang|rad|delay|real|re|imag\w*|im|v?swr|rl|mismatch\w*"
    r"|return\w*|rückflu\w*|refl\w*loss"
    r"|reflection(?! coupl)|rho|gamma|s ?(?:1 ?1|2 ?2|3 ?3|4 ?4)|isol\w*|iso|temp\w*|index|dbi"
)
_LINEAR = r"lin|linear|ratio"
ANTENNA_FACTOR = r"antenna ?factors?|af|antennenfaktor|アンテナ係数"
_DIRECTIVITY = r"directivity|dir|richtschärfe|方向性"
_COUPLING = r"coupling|coupled|cpl\w*|koppel\w*|結合"
_LOSS = r"loss(?:es)?|att|atten\w*|il|insertion|\w*dämpfung|損失|減衰"
_S_PARAMETER = r"s ?\d ?\d"
_GAIN = rf"{_S_PARAMETER}|gain|transmission"
_MAGNITUDE = r"(?:log ?)?mag|magnitude"
_FACTOR = r"(?:cal)?factor|cf|kb|校正係数"
_ANY_VALUE = r"^ ?(?:value|db|%)"
_TYPICAL = r"typ|typical|typisch|nom|nominal"
_BOUND = rf"min|max|minimum|maximum|limit|spec\w*|reference|{_TYPICAL}"
_MEASURED = rf"meas\w*|actual|gemessen|{_S_PARAMETER}|{_ANY_VALUE}"
_DEVIATION = r"(?<!standard )(?<!std )(?:deviation|dev)|delta|diff\w*|error|offset|abweichung"
_LENGTH = r"[ck]?m|met(?:er|re)s?|ft|foot|feet|(?:unit )?length"
_PER_LENGTH = rf"(?:\w* ?/|per|pro|je|db(?= 100)) ?\d* ?(?:{_LENGTH})"
# These rule a column out, unless it also names a loss, a coupling or a factor.
_ASIDE = r"length|power|no|nr|number|n|count|id|point"
_ARMS = {
    "forward": r"forward|fwd|incident",
    "reflected": r"reflected|reflection|reverse|refl|rev|rfl|backward",
    "through": r"through|thru",
    "cable": r"cable",
}
_SAME_DB = 0.006


def limits_db(kind: Kind, is_named: bool) -> tuple[float, float]:
    """What is usual or, for a column that the user named, possible: a splitter couples at 0 dB."""
    if kind == "directivity":
        return 5, 150
    if kind.endswith("_sensor"):
        return (-150, 150) if is_named else (-10, 10)
    if is_named:
        return 0, 150
    return (2.5, 90) if kind.endswith("_coupling") else (0, 50 if kind == "cable_loss" else 90)


def is_named_for(column: TableColumn, kind: Kind) -> bool:
    """Whether the heading is the key itself, as in the table from `temcal reflectometer`."""
    return column.heading.partition("(")[0].strip() == kind


def choose_column(table: Table, kind: Kind, how: str) -> TableColumn:
    """Raise InputError unless just one column can be meant. `how` says how to name one."""
    column = _best_column(table, kind, how)
    deviations = [each for each in table.spare if each.says(_DEVIATION)]
    if column.says(_TYPICAL) and deviations:
        raise InputError(
            f"{table.path}: {column} leaves out {deviations[0]}. Give their sum in one column, "
            f"or to use the first alone, {how}."
        )
    return column


def _best_column(table: Table, kind: Kind, how: str) -> TableColumn:
    per_length = [each for each in table.spare if _is_per_length(table, each)]
    own = [each for each in table.spare if is_named_for(each, kind) and each not in per_length]
    possible = [each for each in table.spare if not _is_something_else(each, kind)]
    possible = [each for each in possible if each not in per_length]
    typical = [each for each in _candidates(possible, kind)[0] if each.says(_TYPICAL)]
    possible = [each for each in possible if not each.says(_BOUND)] or possible
    named, likely = _candidates(possible, kind)
    if not any(each.says(_MEASURED) for each in possible):
        likely = list(dict.fromkeys(typical + likely))
    found, rivals = own or named or likely, []
    if not (own or named):
        # Nothing says what is asked for, so a column with an unknown heading may be the one.
        units = {"dB", *(each.unit for each in found)}
        rivals = [each for each in possible if each not in found and each.unit in units]
        if not found and len(possible) == 1 and _may_stand_alone(table, possible[0], kind):
            return possible[0]
    if any(each.says("s ?2 ?1") for each in found):
        found = [each for each in found if not each.says("s ?1 ?2")]
    if len(found) == 1 and not rivals:
        return found[0]

    values = {each: _magnitudes_db(table, each, kind) for each in (*found, *rivals)}
    least_db, most_db = limits_db(kind, is_named=False)
    fitting = [
        column
        for column, values_db in values.items()
        if any(least_db - SLACK_DB <= db <= most_db for db in values_db)
    ]
    if (
        fitting
        and fitting[0] in found
        and all(_same(values[fitting[0]], values[c]) for c in fitting)
    ):
        return fitting[0]
    if len(fitting) > 1:
        problem = f"columns {' and '.join(map(str, fitting))} could each be the {kind}"
        raise InputError(f"{table.path}: {problem}. Choose one, and {how}.")
    if per_length and kind.endswith("_loss"):
        raise InputError(
            f"{table.path}: column {per_length[0]} is a loss per length. Multiply it by the "
            f'length, and head the result "{kind} (dB)".'
        )
    if not table.spare:
        raise InputError(f"{table.path} has no numbers beside the frequency. Add the {kind}.")
    names = [str(each) for each in table.spare]
    if len(set(names)) < len(names):
        names = [f"{each} (number {each.index + 1})" for each in table.spare]
    raise InputError(
        f"{table.path}: no column is clearly the {kind} in dB; it has "
        f"{', '.join(names)}. Give the right file, or if one of them is it, {how}."
    )


def _is_per_length(table: Table, column: TableColumn) -> bool:
    if mentions(f"{column.heading} {column.unit}", _PER_LENGTH):
        return not column.says(f"{ANTENNA_FACTOR}|{_FACTOR}")
    in_title = mentions(" ".join(table.titles), rf"(?=db)(?:db )?{_PER_LENGTH}")
    return in_title and not column.unit and column.says(_LOSS)


def _is_something_else(column: TableColumn, kind: Kind) -> bool:
    arm, _, quantity = kind.partition("_")
    others = [NEVER, _LINEAR, ANTENNA_FACTOR]
    if not column.says(f"{_LOSS}|{_COUPLING}|{_FACTOR}"):
        others.append(_ASIDE)
    if not column.says("db|log ?mag") and column.unit != "dB":
        others.append(_MAGNITUDE)  # it may be linear
    if kind == "directivity":
        others += [] if column.says(_DIRECTIVITY) else [_COUPLING, _LOSS, _GAIN]
    else:
        others.append(_DIRECTIVITY)
        if quantity == "sensor":
            # A correction or an offset has the opposite sign to a calibration factor.
            others += [_COUPLING, _LOSS, _GAIN, r"corr\w*|offset"]
        if kind == "cable_loss":
            others.append(_COUPLING)
        elif not column.says(_ARMS[arm]) and kind != "through_loss":
            others += _ARMS.values()
    units = ("", "dB", "%") if quantity == "sensor" else ("", "dB")
    return any(map(column.says, others)) or _unit(column, column.unit) not in units


def _candidates(
    columns: Sequence[TableColumn], kind: Kind
) -> tuple[list[TableColumn], list[TableColumn]]:
    """The columns whose heading says what is asked for, and those whose heading allows it."""

    def saying(*patterns: str) -> list[TableColumn]:
        return [each for each in columns if all(map(each.says, patterns))]

    arm, _, quantity = kind.partition("_")
    unheaded = [each for each in columns if not each.heading and each.index == 1]
    vague = saying(_ANY_VALUE) + unheaded
    if kind == "directivity":
        return saying(_DIRECTIVITY), vague
    own, path = _ARMS[arm], f"{_LOSS}|{_GAIN}"
    if quantity == "sensor":
        return saying(own, _FACTOR) or saying(f"{own}|{_FACTOR}"), vague
    if quantity == "coupling":
        bare = [each for each in saying(own) if not each.says(path)]
        return saying(own, _COUPLING) or saying(_COUPLING) + bare, saying(path) + vague
    # The through sensor may be behind a second coupler.
    return saying(own, path), saying(f"{own}|{path}|{_COUPLING}") + vague


def _may_stand_alone(table: Table, column: TableColumn, kind: Kind) -> bool:
    """Whether the only column left is taken though its heading is unknown. The title may object."""
    others = [ANTENNA_FACTOR, r"isolation|v?swr|return loss|s11|s22"]
    others += [] if kind == "directivity" else [_DIRECTIVITY]
    beside = [each for each in table.spare if each != column]
    return not mentions(" ".join(table.titles), "|".join(others)) and all(
        each.says(NEVER) for each in beside
    )


def _magnitudes_db(table: Table, column: TableColumn, kind: Kind) -> list[float]:
    """Without the sign, so that a column with the wrong one still counts as a rival."""
    values_db = []
    for record in table.using(kind, column).records:
        with suppress(InputError):
            values_db.append(abs(decibels(record, kind, column)))
    return values_db


def _same(first_db: Sequence[float], second_db: Sequence[float]) -> bool:
    return len(first_db) == len(second_db) and all(
        abs(a - b) <= _SAME_DB for a, b in zip(first_db, second_db, strict=True)
    )


def _unit(column: TableColumn, unit: str) -> str:
    """What stands in a heading's brackets may be no unit: "Coupling (fwd)", "dB(S21)"."""
    remarks = "|".join([*_ARMS.values(), _S_PARAMETER, f"^(?:{_TYPICAL}) ?$"])
    is_remark = "/" not in unit and mentions(unit, remarks)
    if is_remark or not unit:
        return "dB" if column.says("db") and "/" not in column.heading else ""
    return unit


def decibels(record: Record, kind: Kind, column: TableColumn) -> float:
    quantity = record.quantity(kind)
    if quantity is None or not math.isfinite(quantity[0]):
        raise record.error(f"{kind} is missing. Give it, or drop the row.")
    value, unit, sensor = quantity[0], _unit(column, quantity[1]), kind.endswith("_sensor")
    if sensor and unit == "%" and value > 0:
        return 10 * math.log10(max(value / 100, 1e-99))
    if unit != "dB" and (column.says(_LINEAR) or mentions(unit, "mag|u|v?swr|re|real")):
        raise record.error(f"column {column} is linear, not in dB. Export or convert it to dB.")
    if unit == "dB" or not (unit or sensor):
        return value
    # Without a unit, 0.98 could be a ratio or a number of dB.
    units = '"(%)", with 100 for a true sensor, or "(dB)"' if sensor else '"(dB)"'
    raise record.error(f"{value:g} {unit} cannot be read as {kind}. End its heading with {units}.")


def sign_of(column: TableColumn, values_db: Sequence[float]) -> int:
    """-1 for a gain. Where the heading allows either, as "S21 loss" does, the numbers decide."""
    if column.says(_GAIN) and not column.says(f"{_LOSS}|{_COUPLING}"):
        return -1
    return -1 if column.says(f"{_GAIN}|{_MAGNITUDE}") and median(values_db) < 0 else 1
