"""Calibrating the reflectometer: the power at each point, and the result table."""

from pathlib import Path
from statistics import fmean

from msgspec.structs import replace

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.coupling import CouplingReading, evaluate_coupling
from temcal.analysis.calibration.reflectometer import Reflectometer
from temcal.analysis.calibration.table import FrequencyTable, mhz
from temcal.analysis.storage import write_atomically
from temcal.daemon.analyze.sweep.logbook import Logbook
from temcal.daemon.bench.drive import Drive, drive_for_power
from temcal.daemon.bus.api.steps import Visited
from temcal.daemon.core.errors import JobError, UsageError

FOLDER = "couplings"
KEEP_OFF = "the reflectometer was calibrated, and the cell may not be connected yet"


def drive(
    reflectometer: Reflectometer, frequency_hz: float, power_dbm: float, pad_db: float
) -> Drive:
    """The couplings are only used for levelling here, so outside a table its mean will do."""

    def roughly(table: FrequencyTable) -> FrequencyTable:
        covered = table.covers(frequency_hz)
        return table if covered else FrequencyTable.constant(fmean(table.values_db))

    forward, reflected = reflectometer.forward_coupling, reflectometer.reflected_coupling
    rough = replace(
        reflectometer,
        forward_coupling=roughly(forward),
        reflected_coupling=roughly(reflected or forward),
        through_loss=FrequencyTable.constant(pad_db),
    )
    return drive_for_power(rough, frequency_hz, power_dbm)


def require_through(wanted: Drive, visited: Visited) -> None:
    if visited.through_dbm is None or visited.fault:
        raise JobError(f"a reading failed at {mhz(wanted.frequency_hz)}: {visited.fault}")


def table_file(data_dir: Path, run_id: str) -> Path:
    return Archive(data_dir / FOLDER).path(run_id, ".csv")


def conclude(data_dir: Path, pad_db: float, logbook: Logbook) -> None:
    blank = logbook.heading.blank
    readings = [
        CouplingReading(each.frequency_hz, each.forward_dbm, each.through_dbm)
        for each in logbook.measured.values()
        if each.forward_dbm is not None and each.through_dbm is not None
    ]
    result = evaluate_coupling(
        readings,
        blank.setup.reflectometer,
        pad_loss=FrequencyTable.constant(pad_db),
        simulated=blank.simulated,
    )
    file = table_file(data_dir, blank.id)
    file.parent.mkdir(exist_ok=True)
    write_atomically(file, result.to_csv().encode())


def read_table(data_dir: Path, run_id: str) -> str:
    if not (file := table_file(data_dir, run_id)).exists():
        raise UsageError(f'{file.parent} has no table "{run_id}". Run `temcal reflectometer`.')
    return file.read_text(encoding="utf-8")
