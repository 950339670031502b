"""Analyzer readings from a user's file: a plain table, a log with times, or a trace."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.calibration.levels import level_unit, to_dbm
from temcal.analysis.calibration.sources import FREQUENCY_HEADINGS, frequency_of, to_hertz
from temcal.analysis.calibration.traces import read_trace
from temcal.analysis.errors import InputError
from temcal.analysis.files.log import Column, read_log
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.picking import pick_temperatures, pick_value, scale_doubts
from temcal.analysis.files.table import Record, Table, read_table
from temcal.analysis.files.units import CELSIUS, name_key, normal_unit, scale

Array = NDArray[np.float64]

_HEADINGS = {
    "frequency": FREQUENCY_HEADINGS,
    "probe": ["reading", "P_r", "power", "level", "amplitude", "value", "dBm"],
    "room": ["temperature", "temp"],
    "time": ["date", "datetime", "timestamp", "elapsed", "時刻", "日時"],
}


@dataclass(frozen=True)
class ProbeReading:
    probe_dbm: float
    place: str = ""  # for messages
    frequency_hz: float | None = None
    time_s: float | None = None
    time_text: str = ""
    room_c: float | None = None
    simulated: bool = False


@dataclass(frozen=True)
class ProbeFile:
    path: str
    readings: list[ProbeReading]
    notes: tuple[str, ...] = ()
    dated: bool = False
    thermometers: dict[str, tuple[Array, Array]] = field(default_factory=dict)


def read_probe_file(
    path: Path, options: ReadOptions = AUTOMATIC, column: str | None = None, unit: str | None = None
) -> ProbeFile:
    """`column` names the readings or the trace. `unit` is for readings that state none."""
    # A pipe can be read only once.
    if path.is_file() and not options.time and (trace := read_trace(path, options, column, unit)):
        points, notes = trace
        readings = [
            ProbeReading(each.level_dbm, f"{path}, line {each.line}", each.frequency_hz)
            for each in points
        ]
        return ProbeFile(str(path), readings, tuple(notes))
    headings = _HEADINGS | ({"probe": [column]} if column else {})
    try:
        table = read_table(path, headings, ["probe"], options, headless=["probe", "more"])
    except InputError as error:
        # A logger's export need not look like a table.
        with suppress(InputError):
            return _from_log(path, options, column, unit)
        raise error from None
    if table.has("time") or options.time:
        return _from_log(path, options, column, unit)
    return _from_table(table, unit)


def _dbm(value: float, stated: str, given: str | None) -> float:
    return to_dbm(value, level_unit(stated, given) if given else stated)


def _from_table(table: Table, unit: str | None) -> ProbeFile:
    largest = max(record.number("frequency") or 0 for record in table.records)
    readings = []
    for record in table.records:
        if record.text("more"):
            raise record.error('add a header, such as "frequency (MHz),probe (dBm)".')
        if (quantity := record.quantity("probe")) is None:
            raise record.error("the reading is missing. Give it, or drop the row.")
        try:
            probe_dbm = _dbm(*quantity, unit)
        except InputError as error:
            raise record.error(str(error)) from None
        frequency_hz = frequency_of(record, largest) if table.has("frequency") else None
        place = f"{table.path}, line {record.line}"
        readings.append(ProbeReading(probe_dbm, place, frequency_hz, room_c=_room_c(record)))
    return ProbeFile(table.path, readings, table.notes)


def _room_c(record: Record) -> float | None:
    quantity = record.quantity("room")
    if quantity and (normal_unit(quantity[1]) not in ("", CELSIUS) or abs(quantity[0]) > 100):
        raise record.error("give the temperature in °C.")
    return quantity[0] if quantity else None


def _from_log(path: Path, options: ReadOptions, name: str | None, unit: str | None) -> ProbeFile:
    log = read_log(path, options)

    def headed(key: str) -> Column | None:
        columns = {name_key(column.name): column for column in log.columns}
        wanted = map(name_key, (key, *_HEADINGS[key]))
        return next((columns[each] for each in wanted if each in columns), None)

    frequency = headed("frequency")
    probe = (None if name else headed("probe")) or pick_value(
        log, name, besides=[frequency.name] if frequency else []
    )
    if scale(probe.unit, "V") and not name and probe is not headed("probe"):
        raise InputError(f'{path}: if "{probe.name}" is the RF level, name it with --value.')
    frequencies_hz = _frequencies_hz(path, frequency, probe)
    readings = [
        ProbeReading(
            _dbm(float(probe.values[row]), probe.unit, unit),
            f"{path}, at {text}",
            frequencies_hz[row],
            float(probe.time_s[row]),
            text,
            simulated=probe.simulated is not None and bool(probe.simulated[row]),
        )
        for row, text in enumerate(log.time_texts(probe))
        if np.isfinite(probe.values[row])
    ]
    if not readings:
        raise InputError(f'{path}: "{probe.name}" holds no reading. Name the column with --value.')
    notes = log.notes
    if empty := probe.values.size - len(readings):
        notes += (f"{empty} rows have no good reading, and are left out.",)
    thermometers = {}
    with suppress(InputError):  # a file need have none
        columns = pick_temperatures(log, besides=probe.name)
        thermometers = {each.name: (each.time_s, each.values) for each in columns}
        notes += tuple(scale_doubts(columns))
    return ProbeFile(str(path), readings, notes, log.dated, thermometers)


def _frequencies_hz(path: Path, frequency: Column | None, probe: Column) -> list[float | None]:
    if frequency is None:
        return [None] * probe.values.size
    gaps = not np.array_equal(frequency.time_ns, probe.time_ns)
    if gaps or np.isnan(frequency.values[np.isfinite(probe.values)]).any():
        raise InputError(f"{path}: some readings have no frequency. Give each its own.")
    largest = float(np.nanmax(frequency.values, initial=0))
    try:
        return [to_hertz(value, frequency.unit, largest) for value in frequency.values.tolist()]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
