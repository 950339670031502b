"""Calibrating the reflectometer: the power at each point, a wiring check, and the result table."""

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
# No coupler is this far from its nominal value; a sensor that is still behind the cell is.
MISWIRED_BEYOND_DB = 5.0


def drive(reflectometer: Reflectometer, frequency_hz: float, power_dbm: float) -> Drive:
    """The couplings are only used for levelling here, so outside a table its mean will do."""

    def roughly(table: FrequencyTable) -> FrequencyTable:
        covered = table.covers(frequency_hz)
        return table if covered else FrequencyTable.constant(fmean(table.values_db))

    forward, reflected = reflectometer.forward_coupling, reflectometer.reflected_coupling
    rough = replace(
        reflectometer,
        forward_coupling=roughly(forward),
        reflected_coupling=roughly(reflected or forward),
    )
    reflectometer.through_sensor.at(frequency_hz)  # refused now, rather than after the sweep
    return drive_for_power(rough, frequency_hz, power_dbm)


def check_wiring(pad_db: float, wanted: Drive, visited: Visited) -> None:
    where = f"at {mhz(wanted.frequency_hz)}"
    if visited.through_dbm is None or visited.fault:
        raise JobError(f"a reading failed {where}: {visited.fault or 'overload'}")
    if abs(off_db := visited.through_dbm + pad_db - wanted.incident_dbm) > MISWIRED_BEYOND_DB:
        raise JobError(
            f"the through sensor reads {off_db:+.1f} dB from the expected power {where}. Connect "
            "it in place of the cell, give any attenuator with --pad, and check the nominal "
            "reflectometer.forward_coupling"
        )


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
