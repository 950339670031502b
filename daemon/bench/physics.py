"""Builds `analysis`'s cell and reflectometer from a set-up. Not for `acquire`: it loads numpy."""

from dataclasses import dataclass
from pathlib import Path

from temcal.analysis.calibration.reflectometer import Reflectometer
from temcal.analysis.calibration.sources import load_table
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.cell import Cell, Impedance, choose_impedance
from temcal.analysis.errors import InputError
from temcal.daemon.bench.setup_record import Setup, kept_file
from temcal.daemon.config.bench import Config
from temcal.daemon.config.rf import CellSettings, Decibels, ReflectometerSettings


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
    return Physics(cell, impedance, reflectometer_of(settings, data_dir))


def reflectometer_of(
    settings: ReflectometerSettings, data_dir: Path | None = None
) -> Reflectometer:
    tables = {}
    for key, entry in vars(settings).items():
        if isinstance(entry, Decibels):
            kind = key.replace("_factor", "_sensor")
            try:
                tables[kind] = _table(entry, key, kind, data_dir)
            except InputError as error:
                raise InputError(f"reflectometer.{key}: {error}") from None
    return Reflectometer(**tables)


def _table(entry: Decibels, key: str, kind: str, data_dir: Path | None) -> FrequencyTable:
    if entry.constant_db is not None:
        return FrequencyTable.constant(entry.constant_db)
    if entry.file is None:
        frequencies_hz, values_db = zip(*entry.table, strict=True)
        return FrequencyTable.of(frequencies_hz, values_db, f"reflectometer.{key}")
    file = Path(entry.file) if data_dir is None else kept_file(data_dir, entry)
    return load_table(file, kind, entry.ports)  # type: ignore[arg-type]
