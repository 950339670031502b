"""Builds `analysis`'s cell and reflectometer from a set-up. Not for `acquire`: it loads numpy."""

from dataclasses import dataclass
from pathlib import Path
from typing import cast

from temcal.analysis.calibration.columns import Kind
from temcal.analysis.calibration.reflectometer import Reflectometer
from temcal.analysis.calibration.sources import load_released_table, load_table, read_lab_budget
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.calibration.touchstone import is_touchstone
from temcal.analysis.cell import Cell, Impedance, choose_impedance
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import Row
from temcal.daemon.bench.setup_record import Setup, kept_file
from temcal.daemon.config.bench import Config
from temcal.daemon.config.rf import CellSettings, Decibels


@dataclass(frozen=True)
class Physics:
    cell: Cell
    impedance: Impedance
    reflectometer: Reflectometer


def cell_of(settings: CellSettings) -> Cell:
    return Cell(
        width_m=settings.width_m,
        height_m=settings.height_m,
        gap_m=settings.gap_m,
        septum_m=settings.septum_m,
        length_m=settings.length_m,
        overall_length_m=settings.overall_length_m,
    )


def physics_of(source: Config | Setup, data_dir: Path | None = None) -> Physics | None:
    """None without a cell and a forward coupling. A stored set-up's files are in `data_dir`.

    Blocks for a second or two with the solver or a Touchstone file. Raises InputError.
    """
    if source.cell is None or source.reflectometer.forward_coupling is None:
        return None
    cell = cell_of(source.cell)
    impedance = choose_impedance(cell, source.cell.impedance)
    settings = source.reflectometer.recorded if isinstance(source, Config) else source.reflectometer
    is_released = isinstance(source, Setup) and source.predates_columns is True
    tables = {
        _kind(key): _table(entry, key, data_dir, is_released)
        for key, entry in vars(settings).items()
        if entry is not None
    }
    return Physics(cell, impedance, Reflectometer(**tables))


def directivity_of(config: Config) -> FrequencyTable | None:
    """Apart from `Physics`, since only a calibration's budget needs it. Raises InputError."""
    entry = config.reflectometer.directivity
    return _table(entry, "directivity") if entry else None


def lab_budget_of(config: Config) -> tuple[tuple[Row, ...], tuple[str, ...]]:
    """The lab's own rows, and notes on how they were read. Raises InputError."""
    settings, option = config.calibration, "calibration.budget_column"
    if settings.budget_file is None:
        return (), ()
    notes: list[str] = []
    rows = read_lab_budget(
        settings.budget_file, column=settings.budget_column, option=option, note=notes.append
    )
    return rows, tuple(notes)


def _kind(key: str) -> str:
    return key.replace("_factor", "_sensor")


def _table(
    entry: Decibels, key: str, data_dir: Path | None = None, is_released: bool = False
) -> FrequencyTable:
    if entry.constant_db is not None:
        return FrequencyTable.constant(entry.constant_db)
    kind = cast("Kind", _kind(key))
    try:
        if entry.file is None:
            frequencies_hz, values_db = zip(*entry.table, strict=True)
            return FrequencyTable.of(frequencies_hz, values_db, f"reflectometer.{key}")
        file = Path(entry.file) if data_dir is None else kept_file(data_dir, entry)
        if is_released:
            return load_released_table(file, kind, entry.ports)
        column = entry.column if isinstance(entry.column, str) else None
        example = "S21" if is_touchstone(file) else "HEADING"
        option = f'{key} = {{ file = "{Path(entry.file).name}", column = "{example}" }}'
        return load_table(file, kind, entry.ports, column=column, option=option)
    except InputError as error:
        raise InputError(f"reflectometer.{key}: {error}") from None
