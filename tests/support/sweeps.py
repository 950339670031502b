"""Raw sweeps made by hand arithmetic from a known C_r, for the paper's cell."""

import math

import numpy as np
from msgspec.structs import replace

from temcal.analysis.calibration.raw import (
    DriftCorrection,
    DriftUsed,
    Instrument,
    Measurement,
    RawSweep,
    Setup,
)
from temcal.analysis.calibration.reflectometer import Reflectometer
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.cell import Cell, Impedance

CELL = Cell(0.18, 0.12, 0.0235, 0.001)
TWENTY_DB = FrequencyTable.constant(20)
REFLECTOMETER = Reflectometer(*[TWENTY_DB] * 3, directivity=FrequencyTable.constant(40))
SETUP = Setup(cell=CELL, impedance=Impedance(50.0), reflectometer=REFLECTOMETER)
FREQUENCIES_HZ = [1e6 * f for f in (10, 30, 100, 200, 300, 400, 500, 600, 700, 800, 850, 900)]
FREQUENCIES_HZ += [950e6, 1000e6, 1050e6, 1100e6]
START_S = 1_790_000_000.0
SLOPE_DB_PER_C = -0.12


def true_c_r(frequency_hz):
    return 4e5 * (1 + 0.15 * (frequency_hz / 1e9) ** 2)


def resonance_db(frequency_hz, centre_hz=1e9, half_width_hz=8e6, height_db=1.5):
    return height_db / (1 + ((frequency_hz - centre_hz) / half_width_hz) ** 2)


def sweep(
    frequencies_hz=FREQUENCIES_HZ,
    *,
    extra_db=lambda frequency_hz: 0.0,
    room_c=24.0,
    corrected=True,
    repeats=5,
    scatter_db=0.05,
    seed=0,
    **changes,
):
    """10 mW into the cell, with |Γ| = 0.02. `extra_db` adds to the probe's reading."""
    random = np.random.default_rng(seed)
    field = math.sqrt(0.01 * 50) / 0.0595
    measurements = []
    for repeat in range(repeats):
        for frequency_hz in frequencies_hz:
            now_c = room_c + 0.2 * math.sin(len(measurements) / 9)
            drift_db = SLOPE_DB_PER_C * (now_c - 23)
            level_dbm = 30 + 20 * math.log10(field / true_c_r(frequency_hz))
            level_dbm += drift_db + extra_db(frequency_hz) + random.normal(0, scatter_db)
            measurements.append(
                Measurement(
                    frequency_hz=frequency_hz,
                    repeat=repeat,
                    time_s=START_S + 20 * len(measurements),
                    forward_dbm=-10.0,
                    reflected_dbm=-10 + 20 * math.log10(0.02),
                    through_dbm=-10.05,
                    probe_dbm=tuple(random.normal(level_dbm, 0.4 * scatter_db, 10).tolist()),
                    noise_floor_dbm=-115.0,
                    room_c=now_c,
                    cell_c=23.4,
                    drift=DriftCorrection(drift_db, 0.01) if corrected else None,
                )
            )
    raw = RawSweep(
        id="20260921-141320",
        bench="test",
        started_s=START_S,
        finished_s=measurements[-1].time_s,
        simulated=True,
        software="0.1.0",
        setup=SETUP,
        measurements=tuple(measurements),
        drift_model=DriftUsed(tone_hz=100e6, coefficient_db_per_c=SLOPE_DB_PER_C)
        if corrected
        else None,
        instruments=(
            Instrument("analyzer", "Maker,Analyzer,A1,1.0", ("probe",)),
            Instrument("meter", "Maker,Meter,M1,1.0", ("forward", "reflected")),
        ),
    )
    return replace(raw, **changes)


def altered(raw, frequency_hz, repeat=None, **changes):
    """The sweep with other readings at one frequency."""
    return replace(
        raw,
        measurements=tuple(
            replace(each, **changes)
            if each.frequency_hz == frequency_hz and repeat in (None, each.repeat)
            else each
            for each in raw.measurements
        ),
    )


def point_at(calibration, frequency_hz):
    return next(point for point in calibration.points if point.frequency == frequency_hz)
