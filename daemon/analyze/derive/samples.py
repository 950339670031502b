"""Turns paired readings into a sample to derive or fit from, or says why they are unusable."""

from functools import lru_cache
from typing import NamedTuple

from temcal.analysis.errors import InputError
from temcal.daemon.analyze.derive.pairing import Pair, Pairer
from temcal.daemon.analyze.derive.setups import Period, PreparedSetup, Setups
from temcal.daemon.analyze.targets import FORWARD, PROBE, Target
from temcal.daemon.bench.changes import Change
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import EXTRAPOLATED, GOOD, Reading

LARGEST_CHANGE_DB = 1.0
LARGEST_POWER_DBM = 300.0
TIME_REPEATED = "the clock was set back, and has shown this time twice"


class Sample(NamedTuple):
    reading: Reading
    period: Period
    quality: str
    simulated: bool
    tone_hz: float | None
    at_cell_dbm: dict[str, float]
    """For each power sensor: its reading, referred to the cell's input."""
    held: tuple[Change, ...] = ()

    @property
    def fitted_value(self) -> float:
        """Relative to the incident power, so that generator drift is not taken for the probe's."""
        return self.reading.value - self.at_cell_dbm.get(FORWARD, 0.0)


def pairer_for(config: Config, target: Target, *more_sensors: str) -> Pairer:
    inputs = (FORWARD, *more_sensors) if target.in_cell else ()
    return Pairer(target.channel, {name: config.interval_s(name) for name in inputs})


@lru_cache(maxsize=256)
def _offset_db(prepared: PreparedSetup, sensor: str, tone_hz: float | None) -> float | str:
    """What to add to a sensor's reading, or why that is not known."""
    if prepared.physics is None:
        return prepared.problem or "the set-up has no cell"
    reflectometer = prepared.physics.reflectometer
    if tone_hz is None and any(table.frequencies_hz for table in reflectometer.tables.values()):
        return "the reflectometer's tables need the tone's frequency: set monitor.frequency"
    if sensor == "through" and reflectometer.through_loss is None:
        return "reflectometer.through_loss is not set"
    at_hz = tone_hz or 0.0
    try:
        incident_db = reflectometer.incident_dbm(at_hz, 0.0)
        if sensor == "through":
            return reflectometer.through_error_db(at_hz, 0.0, 0.0) + incident_db
        return reflectometer.returned_dbm(at_hz, 0.0) if sensor == "reflected" else incident_db
    except InputError as error:
        return str(error).rstrip(".")


def _era(reading: Reading) -> int:
    """`acquire` adds a nanosecond for each time that its clock has gone back."""
    return reading.time_ns % 1000


def sample_of(pair: Pair, setups: Setups, tone_off_below_dbm: float) -> Sample | str:
    reading, partners, problem = pair
    if problem is not None:
        return problem
    period = setups.at(reading.time_ns)
    quality = EXTRAPOLATED if reading.quality == EXTRAPOLATED else GOOD
    held = setups.holds.at(reading.time_ns)
    if not partners:
        return Sample(reading, period, quality, reading.simulated, reading.frequency_hz, {}, held)

    if setups.is_repeated(reading.time_ns) and any(
        _era(each) != _era(reading) for partner in partners.values() for each in partner.around
    ):
        return TIME_REPEATED
    forward = partners[FORWARD].around
    low_dbm, high_dbm = sorted((forward[0].value, forward[-1].value))
    if low_dbm < tone_off_below_dbm:
        return f"the tone is off: `{FORWARD}` is below {tone_off_below_dbm:g} dBm"
    if high_dbm - low_dbm > LARGEST_CHANGE_DB:
        return f"the incident power changed while `{PROBE}` was read"
    tone_hz = reading.frequency_hz or period.prepared.frequency_hz
    simulated = reading.simulated
    at_cell_dbm = {}
    for sensor, (nearest, _) in partners.items():
        if isinstance(offset_db := _offset_db(period.prepared, sensor, tone_hz), str):
            return offset_db
        at_cell_dbm[sensor] = nearest.value + offset_db
        simulated |= nearest.simulated
        if then := setups.holds.at(nearest.time_ns):  # it may lie on the other side of a change
            held += tuple(change for change in then if change.channel == sensor)
        if nearest.quality == EXTRAPOLATED:
            quality = EXTRAPOLATED
    if max(map(abs, (reading.value, *at_cell_dbm.values()))) > LARGEST_POWER_DBM:
        return "a reading is no power in dBm"
    return Sample(reading, period, quality, simulated, tone_hz, at_cell_dbm, held)
