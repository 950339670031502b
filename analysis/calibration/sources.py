"""Frequency tables from what a user gives: a number, a table file or a Touchstone file."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from temcal.analysis.calibration.rows import PAPER_ROWS
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.calibration.touchstone import is_touchstone, read_touchstone
from temcal.analysis.errors import InputError
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.table import Record, read_table
from temcal.analysis.files.units import name_key, scale
from temcal.analysis.uncertainty import Row
from temcal.analysis.uncertainty.reading import read_budget

FREQUENCY_HEADINGS = ["freq", "f", "周波数"]
_LOSS_HEADINGS = ["coupling", "loss", "attenuation", "insertion loss", "value", "dB", "S21", "gain"]
_SENSOR_HEADINGS = ["calibration factor", "cal factor", "CF", "factor", "value", "dB", "%"]
# Below this, a frequency with no unit is more likely in MHz or GHz than in Hz.
_SURELY_HZ = 1e5
# A measured loss near zero may come out slightly negative.
_LEAST_LOSS_DB = -0.1
_LEAST_DIRECTIVITY_DB = 5.0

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


def load_table(
    given: float | str | Path,
    kind: Kind,
    ports: Mapping[str, int] | None = None,
    options: ReadOptions = AUTOMATIC,
) -> FrequencyTable:
    """`given` is a number in dB, or a file. `ports` names those of a Touchstone file."""
    if kind == "directivity":
        return _directivity(given, options)
    sensor = kind.endswith("_sensor")
    if not isinstance(given, str | Path):
        if not sensor and given < _LEAST_LOSS_DB:
            raise InputError(f"{kind} is {given:g} dB. Give couplings and losses as positive.")
        return FrequencyTable.constant(given)
    path = Path(given)
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give {kind} as a number in dB, or a file.")
    if is_touchstone(path) and not sensor:
        table = read_touchstone(path, kind, ports or {})
    elif ports:
        raise InputError(f"{path} is not a Touchstone file of a coupler or loss. Leave out ports.")
    else:
        table = _read_file(path, kind, options)
    if not sensor and min(table.values_db) < _LEAST_LOSS_DB:
        raise InputError(
            f"{path} gives {kind} as {min(table.values_db):.2f} dB. Couplings and losses are "
            'positive. If the column is a gain, head it "S21".'
        )
    return table


def _directivity(given: float | str | Path, options: ReadOptions) -> FrequencyTable:
    if not isinstance(given, str | Path):
        table = FrequencyTable.constant(given)
    elif is_touchstone(Path(given)) or not Path(given).is_file():
        raise InputError(f"{given}: give the directivity as a number in dB, or a table's file.")
    else:
        table = _read_file(Path(given), "directivity", options)
    if (least_db := min(table.values_db)) < _LEAST_DIRECTIVITY_DB:
        raise InputError(f"A directivity of {least_db:g} dB is not possible. Give it as in 30.")
    return table


def read_lab_budget(path: str | Path, options: ReadOptions = AUTOMATIC) -> tuple[Row, ...]:
    """The lab's own rows, for `Setup.budget`. The file need hold only what differs."""
    return read_budget(path, options, amending=PAPER_ROWS)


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
    largest = max(record.number("frequency") or 0 for record in records)
    found: dict[float, Record] = {}
    for record in records:
        first = found.setdefault(frequency_of(record, largest), record)
        if first.cells != record.cells:
            raise record.error(f"line {first.line} has the same frequency. Keep one of the two.")
    return dict(sorted(found.items()))


def _read_file(path: Path, kind: Kind, options: ReadOptions) -> FrequencyTable:
    sensor = kind.endswith("_sensor")
    # A coupler's data sheet has its coupling beside its directivity.
    losses = ["value", "dB"] if kind == "directivity" else _LOSS_HEADINGS
    table = read_table(
        path,
        {"frequency": FREQUENCY_HEADINGS, kind: _SENSOR_HEADINGS if sensor else losses},
        required=["frequency", kind],
        options=options,
        headless=["frequency", kind],
    )
    sign = -1 if name_key(table.heading(kind)).startswith(("s21", "gain")) else 1
    records = by_frequency(table.records)
    values_db = [sign * _decibels(record, kind, sensor) for record in records.values()]
    return FrequencyTable.of(list(records), values_db, path.name)


def _decibels(record: Record, key: str, sensor: bool) -> float:
    quantity = record.quantity(key)
    if quantity is None or not math.isfinite(quantity[0]):
        raise record.error(f"{key} is missing. Give it, or drop the row.")
    value, unit = quantity
    if sensor and unit == "%" and 10 <= value <= 200:
        return 10 * math.log10(value / 100)
    if unit == "dB" or not (unit or sensor):
        return value
    # Without a unit, 0.98 could be a ratio or a number of dB.
    units = '"(%)", with 100 for a true sensor, or "(dB)"' if sensor else '"(dB)"'
    raise record.error(f"{value:g} {unit} cannot be read as {key}. End its heading with {units}.")
