"""Analyzer readings from a user's file: a plain table, a log with times, or a trace."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.calibration.levels import (
    level_unit,
    may_be_level_unit,
    to_dbm,
    units_in_titles,
)
from temcal.analysis.calibration.sources import FREQUENCY_HEADINGS, frequency_of, to_hertz
from temcal.analysis.calibration.trace_settings import altered_levels, frequency_unit_in
from temcal.analysis.calibration.traces import read_trace
from temcal.analysis.errors import InputError
from temcal.analysis.files.log import Column, read_log
from temcal.analysis.files.numbers import parse_number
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
    headings = _HEADINGS | ({"probe": [column]} if column else {})
    may_be_trace = path.is_file() and not options.time  # a pipe can be read only once
    names = ["probe", *headings["probe"]]
    if may_be_trace and (trace := read_trace(path, options, column, unit, names)):
        points, notes = trace
        readings = [
            ProbeReading(each.level_dbm, f"{path}, line {each.line}", each.frequency_hz)
            for each in points
        ]
        return ProbeFile(str(path), readings, tuple(notes))
    try:
        table = read_table(path, headings, ["probe"], options, headless=["probe", "more"])
    except InputError as error:
        # A logger's export need not look like a table.
        with suppress(InputError):
            return _from_log(path, options, column, unit, _unit_above_log(path, options, column))
        raise error from None
    units, notes = _units_around(table, unit)
    if table.has("time") or options.time:
        if len(set(units)) > 1:
            raise InputError(f"{path}: the readings change their unit. Give them all in one.")
        file = _from_log(path, options, column, unit, units[0])
    else:
        file = _from_table(table, unit, units)
    return replace(file, notes=(*file.notes, *notes, *altered_levels(table.titles)))


def _unit_above_log(path: Path, options: ReadOptions, column: str | None) -> str:
    """The one unit that the titles give the readings, whatever their column is called."""
    with suppress(InputError):
        if path.is_file():
            titles = read_table(path, {"time": _HEADINGS["time"]}, options=options).titles
            stated = units_in_titles(titles, column or "")[0]
            return stated.pop() if len(stated) == 1 else ""
    return ""


def _cells_after(table: Table, key: str) -> list[str]:
    """The column to the right of the key's."""
    records = table.records
    for at in range(1, max(len(record.cells) for record in records)):
        if all("".join(record.cells[at - 1 : at]) == record.text(key) for record in records):
            return ["".join(record.cells[at : at + 1]) for record in records]
    return [""] * len(records)


def _units_around(table: Table, given: str | None) -> tuple[list[str], list[str]]:
    """Each row's unit from the cell beside its reading, else from the titles; and notes."""
    numbers = [parse_number(record.text("probe")) for record in table.records]
    bare = [number for number in numbers if number and not number.unit]
    if table.unit("probe") or not bare:
        return [""] * len(numbers), []
    beside = [cell * may_be_level_unit(cell) for cell in _cells_after(table, "probe")]
    # "V" is also a polarisation.
    if set(beside) <= {"V", ""} and (given or not all(0 < each.value < 1 for each in bare)):
        beside = [""] * len(beside)
    stated, mentioned = units_in_titles(table.titles, table.heading("probe"))
    if len(stated) > 1 and not given and not all(beside):
        both = " and ".join(sorted(stated))
        raise InputError(f"{table.path}: the titles give the readings {both}. Give --unit.")
    default = stated.pop() if len(stated) == 1 else ""
    if default or given:
        is_news = default not in ("", "dBm") and not all(beside)
        notes = [f"Took the readings as {default}, which the titles give."] * is_news
        return [cell or default for cell in beside], notes
    if named := set(map(normal_unit, filter(None, beside))):
        for record, number, cell in zip(table.records, numbers, beside, strict=True):
            if number and not (number.unit or cell) and named != {"dBm"}:
                raise record.error("the reading has no unit, though others have. Give it one.")
        return [cell or min(named) for cell in beside], []
    mentioned |= units_in_titles(table.records[0].cells, "")[0]
    return beside, [
        f"Took the readings as dBm, though the file mentions {unit}. If wrong, give --unit."
        for unit in sorted(mentioned - {"dBm"})
    ]


def _dbm(value: float, stated: str, given: str | None) -> float:
    return to_dbm(value, level_unit(stated, given) if given else stated)


def _from_table(table: Table, unit: str | None, row_units: list[str]) -> ProbeFile:
    largest = max(record.number("frequency") or 0 for record in table.records)
    in_titles = frequency_unit_in(table.titles)
    frequency_units = [
        cell if scale(cell, "Hz") else in_titles for cell in _cells_after(table, "frequency")
    ]
    readings = []
    for record, row_unit, frequency_unit in zip(
        table.records, row_units, frequency_units, strict=True
    ):
        if record.text("more"):
            raise record.error('add a header, such as "frequency (MHz),probe (dBm)".')
        if (quantity := record.quantity("probe")) is None:
            raise record.error("the reading is missing. Give it, or drop the row.")
        try:
            probe_dbm = _dbm(quantity[0], quantity[1] or row_unit, unit)
        except InputError as error:
            raise record.error(str(error)) from None
        frequency = record.quantity("frequency")
        if frequency and frequency_unit and not frequency[1]:
            frequency_hz: float | None = to_hertz(frequency[0], frequency_unit, largest)
        else:
            frequency_hz = frequency_of(record, largest) if table.has("frequency") else None
        place = f"{table.path}, line {record.line}"
        readings.append(ProbeReading(probe_dbm, place, frequency_hz, room_c=_room_c(record)))
    return ProbeFile(table.path, readings, table.notes)


def _room_c(record: Record) -> float | None:
    quantity = record.quantity("room")
    if quantity and (normal_unit(quantity[1]) not in ("", CELSIUS) or abs(quantity[0]) > 100):
        raise record.error("give the temperature in °C.")
    return quantity[0] if quantity else None


def _from_log(
    path: Path, options: ReadOptions, name: str | None, unit: str | None, stated: str = ""
) -> ProbeFile:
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
            _dbm(float(probe.values[row]), probe.unit or stated, unit),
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
