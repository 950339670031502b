"""Frequency tables from what a user gives: a number, a table file or a Touchstone file."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median

from msgspec.structs import replace

from temcal.analysis.calibration.columns import (
    ALIASES,
    Kind,
    choose_column,
    decibels,
    is_named_for,
    limits_db,
    sign_of,
)
from temcal.analysis.calibration.keysight_tables import with_header
from temcal.analysis.calibration.rows import PAPER_ROWS
from temcal.analysis.calibration.table import SLACK_DB, Doubt, FrequencyTable
from temcal.analysis.calibration.touchstone import is_touchstone, ports_of, read_touchstone
from temcal.analysis.errors import InputError
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.table import Record, Table, read_table
from temcal.analysis.files.units import scale
from temcal.analysis.uncertainty import Row
from temcal.analysis.uncertainty.reading import read_budget

FREQUENCY_HEADINGS = ["freq", "f", "周波数"]
# For a table that surely has a frequency, so that even a bare unit can head it.
FREQUENCY_ALIASES = [
    *FREQUENCY_HEADINGS,
    *("frequencies", "test frequency", "stimulus", "frequenz", "fréquence", "frecuencia"),
    *("频率", "주파수", "GHz", "MHz", "kHz", "Hz"),
]
# Below this, a frequency with no unit is more likely in MHz or GHz than in Hz.
_SURELY_HZ = 1e5


def load_table(
    given: float | str | Path,
    kind: Kind,
    ports: Mapping[str, int] | None = None,
    options: ReadOptions = AUTOMATIC,
    *,
    column: str | None = None,
    option: str | None = None,
) -> FrequencyTable:
    """`given` is a number in dB, or a file. `ports` names those of a Touchstone file.

    `column` is a heading or a number. Once it is named, any possible value is taken. Messages name
    `option` as the way to give it.
    """
    if not isinstance(given, str | Path):
        return _constant(given, kind)
    path = Path(given)
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give {kind} as a number in dB, or a file.")
    how = f"name it with {option}" if option else f'head it "{kind} (dB)"'
    if not is_touchstone(path) or kind.endswith("_sensor"):
        if ports:
            raise InputError(
                f"{path} is not a Touchstone file of a coupler or loss. Leave out ports."
            )
        table, is_named = _read_file(path, kind, options, column, how)
        if_gain = 'If the column is a gain, head it "S21"; if it is headed so, "loss".'
        if option and not column and kind != "directivity":
            if_gain += f" A negative column that is named with {option} is taken as a gain."
    elif kind == "directivity":
        raise InputError(f"{path}: give the directivity as a number in dB, or a table's file.")
    else:
        ports = ports_of(path, column) if column else ports or {}
        table, is_named = read_touchstone(path, kind, ports), bool(ports)
        if_gain = "Check the network analyzer's calibration, and measure it again."
    return _with_limits(table, kind, is_named, how, if_gain)


def load_released_table(path: Path, kind: Kind, ports: Mapping[str, int] | None) -> FrequencyTable:
    """The table of a set-up that was recorded before a `column` could be named.

    A file that is now in doubt is read as the first release read it: by the first alias that heads
    a column, with any possible value.
    """
    with suppress(InputError):
        if (table := load_table(path, kind, ports)).doubt is None:
            return table
    column = None if ports else "S21" if is_touchstone(path) else "2"
    if not is_touchstone(path):
        with suppress(InputError):
            keys = ["frequency", kind]
            wanted = {"frequency": FREQUENCY_HEADINGS, kind: ALIASES[kind]}
            column = read_table(path, wanted, keys, headless=keys).heading(kind) or column
    return load_table(path, kind, ports, column=column)


def _constant(value_db: float, kind: Kind) -> FrequencyTable:
    if value_db < limits_db(kind, is_named=True)[0] - SLACK_DB:
        if kind == "directivity":
            raise InputError(f"A directivity of {value_db:g} dB is not possible. Give it as in 30.")
        raise InputError(f"{kind} is {value_db:g} dB. Give couplings and losses as positive.")
    return FrequencyTable.constant(value_db)


def _with_limits(
    table: FrequencyTable, kind: Kind, is_named: bool, how: str, if_gain: str
) -> FrequencyTable:
    """Refuse a table that is wrong throughout. Any other is refused only where it is wrong."""
    least_db, most_db = limits_db(kind, is_named)
    advice = f"A plausible {kind} is {least_db:g} to {most_db:g} dB."
    lowest_db = min(table.values_db) if least_db == 0 else max(table.values_db)
    if lowest_db < -SLACK_DB and least_db >= 0:
        advice = f"Couplings and losses are positive. {if_gain}"
    elif is_named or (least_db, most_db) == limits_db(kind, is_named=True):
        advice += " Check the file."
    else:
        advice += f" Give the right file, or if this column is right, {how}."
    doubt = Doubt(least_db, most_db, advice)
    if doubt.excess_db(table.values_db).max() <= SLACK_DB:
        return table
    table = replace(table, doubt=doubt)
    if not any(least_db < value_db < most_db for value_db in table.values_db):
        table.require_plausible(table.frequencies_hz)
    return table


def read_lab_budget(
    path: str | Path,
    options: ReadOptions = AUTOMATIC,
    *,
    column: str | None = None,
    option: str = "--budget-column",
    note: Callable[[str], object] = lambda _: None,
) -> tuple[Row, ...]:
    """The lab's own rows, for `Setup.budget`. The file need hold only what differs."""
    return read_budget(path, options, amending=PAPER_ROWS, note=note, column=column, option=option)


def read_frequency_table(
    path: str | Path, others: Mapping[str, Sequence[str]], undecided: str, options: ReadOptions
) -> Table:
    """The caller chooses the column for the key `undecided` of `others`."""
    wanted, first = {"frequency": FREQUENCY_ALIASES, **others}, ["frequency"]
    return read_table(path, wanted, first, options, first, [undecided], with_header)


def frequency_of(record: Record, largest: float) -> float:
    """A record's frequency in Hz. `largest` is the greatest number in its column."""
    quantity = record.quantity("frequency")
    if quantity is None or not 0 <= quantity[0] < math.inf:
        raise record.error("the frequency is missing or impossible. Give one, or drop the row.")
    try:
        return to_hertz(*quantity, largest)
    except InputError as error:
        raise record.error(str(error)) from None


def to_hertz(value: float, unit: str, largest: float) -> float:
    factor = scale(unit, "Hz") if unit else 1.0 if largest >= _SURELY_HZ else None
    if factor is None:
        problem = f'is in "{unit}"' if unit else "has no unit"
        raise InputError(
            f"the frequency {value:g} {problem}. "
            'Head the column "frequency (MHz)", or with Hz, kHz or GHz.'
        )
    return float(f"{value * factor:.12g}")


def by_frequency(records: tuple[Record, ...]) -> dict[float, Record]:
    """The records in rising order of frequency, which none may repeat."""
    while len(records) > 1 and not any(re.search(r"\d", cell) for cell in records[-1].cells):
        records = records[:-1]  # a closing line, such as "END"
    largest = max(record.number("frequency") or 0 for record in records)
    found: dict[float, Record] = {}
    for record in records:
        first = found.setdefault(frequency_of(record, largest), record)
        if first.cells != record.cells:
            raise record.error(f"line {first.line} has the same frequency. Keep one of the two.")
    return dict(sorted(found.items()))


def _read_file(
    path: Path, kind: Kind, options: ReadOptions, name: str | None, how: str
) -> tuple[FrequencyTable, bool]:
    """The table, and whether its column was named, by the user or by its heading."""
    table = read_frequency_table(path, {kind: ALIASES[kind]}, kind, options)
    column = table.find(name) if name else choose_column(table, kind, how)
    records = by_frequency(table.using(kind, column).records)
    values_db = [decibels(record, kind, column) for record in records.values()]
    sign, label = sign_of(column, values_db), str(column)
    is_negative = max(values_db) <= SLACK_DB and median(values_db) < -SLACK_DB
    if name and sign > 0 and is_negative and kind.endswith(("_loss", "_coupling")):
        sign, label = -1, f"{column} (negative, so taken as a gain)"
    found = FrequencyTable.of(list(records), [sign * each for each in values_db], path.name)
    return replace(found, column=label), bool(name) or is_named_for(column, kind)
