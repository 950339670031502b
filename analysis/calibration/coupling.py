"""Calibrating the reflectometer against a sensor at its output, in place of the cell."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev

from msgspec import Struct
from msgspec.structs import replace

from temcal.analysis.calibration.reflectometer import Reflectometer
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.errors import InputError


class CouplingReading(Struct, frozen=True):
    frequency_hz: float
    forward_dbm: float
    output_dbm: float


class CouplingCalibration(Struct, frozen=True):
    forward_coupling: FrequencyTable
    sd_db: tuple[float | None, ...]
    simulated: bool = False

    def applied_to(self, reflectometer: Reflectometer) -> Reflectometer:
        return replace(
            reflectometer,
            forward_coupling=self.forward_coupling,
            reflected_coupling=reflectometer.reflected_coupling or reflectometer.forward_coupling,
        )

    def to_csv(self) -> str:
        """A file that `forward_coupling` can name."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["frequency (Hz)", "forward_coupling (dB)", "sd (dB)", "simulated"])
        table = self.forward_coupling
        for hz, db, sd in zip(table.frequencies_hz, table.values_db, self.sd_db, strict=True):
            spread = "" if sd is None else f"{sd:.4f}"
            writer.writerow([f"{hz:.12g}", f"{db:.4f}", spread, str(self.simulated).lower()])
        return text.getvalue()


def evaluate_coupling(
    readings: Iterable[CouplingReading],
    reflectometer: Reflectometer,
    *,
    output_sensor: FrequencyTable | None = None,
    pad_loss: FrequencyTable | None = None,
    simulated: bool = False,
) -> CouplingCalibration:
    """The forward coupling that makes the incident power equal to what the output sensor saw.

    That sensor is connected in place of the cell, behind `pad_loss` if any. It is the through
    sensor, unless `output_sensor` gives another's calibration factors. The cable's loss and
    the forward sensor's factors are not part of the result, and still apply.
    """
    sensor = output_sensor or reflectometer.through_sensor
    couplings_db: dict[float, list[float]] = defaultdict(list)
    for each in readings:
        hz = each.frequency_hz
        incident_dbm = each.output_dbm - sensor.at(hz) + (pad_loss.at(hz) if pad_loss else 0.0)
        coupled_dbm = each.forward_dbm - reflectometer.forward_sensor.at(hz)
        couplings_db[hz].append(incident_dbm + reflectometer.cable_loss.at(hz) - coupled_dbm)
    if not couplings_db:
        raise InputError("The reflectometer's calibration has no readings. Run it again.")
    frequencies_hz = sorted(couplings_db)
    repeats: Sequence[list[float]] = [couplings_db[hz] for hz in frequencies_hz]
    return CouplingCalibration(
        FrequencyTable.of(frequencies_hz, list(map(fmean, repeats)), "The measured coupling"),
        tuple(stdev(each) if len(each) > 1 else None for each in repeats),
        simulated,
    )
