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
    return Physics(cell, impedance, _reflectometer(settings, data_dir))


def directivity_of(config: Config) -> FrequencyTable | None:
    """Apart from `Physics`, since only a calibration's budget needs it. Raises InputError."""
    entry = config.reflectometer.directivity
    return _named_table(entry, "directivity", None) if entry else None


def _reflectometer(settings: ReflectometerSettings, data_dir: Path | None) -> Reflectometer:
    entries = ((key, entry) for key, entry in vars(settings).items() if entry is not None)
    return Reflectometer(
        **{_kind(key): _named_table(entry, key, data_dir) for key, entry in entries}
    )


def _kind(key: str) -> str:
    return key.replace("_factor", "_sensor")


def _named_table(entry: Decibels, key: str, data_dir: Path | None) -> FrequencyTable:
    try:
        return _table(entry, key, _kind(key), data_dir)
    except InputError as error:
        raise InputError(f"reflectometer.{key}: {error}") from None


def _table(entry: Decibels, key: str, kind: str, data_dir: Path | None) -> FrequencyTable:
    if entry.constant_db is not None:
        return FrequencyTable.constant(entry.constant_db)
    if entry.file is None:
        frequencies_hz, values_db = zip(*entry.table, strict=True)
        return FrequencyTable.of(frequencies_hz, values_db, f"reflectometer.{key}")
    file = Path(entry.file) if data_dir is None else kept_file(data_dir, entry)
    return load_table(file, kind, entry.ports)  # type: ignore[arg-type]
