"""Computes the generator levels that reach a target power, and checks the RF limits. No I/O."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from temcal.daemon.bench.drive import Drive
from temcal.daemon.config.calibration import RfLimits
from temcal.daemon.core.errors import JobError
from temcal.drivers.units import hertz_text

TOLERANCE_DB = 0.1
COLD_START_DB = 40.0
NEW_FREQUENCY_DB = 6.0
LARGEST_STEP_DB = 10.0
MOST_STEPS = 12
# Further below its target, a working sensor may show only its own noise.
_TRUSTED_WITHIN_DB = 15.0
# The ramp's last step starts within this of the target.
_NEAR_TARGET_DB = 12.0
# Above the noise and the zero offset of any common sensor.
_CLEAR_DBM = -25.0
# No cell, coupler or sensor is this far from its nominal value, unless it is miswired.
_GROSS_DB = 5.0
_DEEPEST_RESONANCE_DB = 25.0
_THROUGH_REMEDY = (
    "Check reflectometer.forward_coupling and through_loss, and that the sensor is behind the cell "
    "(for `temcal reflectometer`: in place of the cell, with any --pad)"
)


class LimitError(JobError):
    """An RF limit was exceeded. It is never retried automatically."""


def check_drive(drive: Drive, limits: RfLimits) -> None:
    if not drive.incident_dbm <= limits.max_power_dbm:
        raise LimitError(
            f"{drive.incident_dbm:.1f} dBm is over calibration.max_power "
            f"({limits.max_power_dbm:g} dBm). Lower the field, or raise the limit"
        )


def check_forward(forward_dbm: float, drive: Drive, limits: RfLimits) -> None:
    if (incident_dbm := forward_dbm + drive.forward_db) > limits.max_power_dbm:
        raise LimitError(
            f"the incident power reached {incident_dbm:.1f} dBm, over calibration.max_power "
            f"({limits.max_power_dbm:g} dBm). Check calibration.amplifier_gain"
        )


def check_reflected(reflected_dbm: float, drive: Drive, limits: RfLimits) -> None:
    # Against the wanted power, not the measured one: at a low level both sensors show noise.
    limit_dbm = drive.incident_dbm + 20 * math.log10(limits.max_reflection)
    if limits.max_reflected_dbm is not None:
        limit_dbm = min(limit_dbm, limits.max_reflected_dbm)
    if (returned_dbm := reflected_dbm + drive.reflected_db) > limit_dbm:
        raise LimitError(
            f"too much reflected power at {hertz_text(drive.frequency_hz)}: "
            f"{returned_dbm:.1f} dBm, over {limit_dbm:.1f} dBm. Check the load and the cables"
        )


def check_through(through_dbm: float, drive: Drive, limits: RfLimits) -> None:
    if drive.through_db is None:
        return
    if (incident_dbm := through_dbm + drive.through_db) > limits.max_power_dbm:
        raise LimitError(
            f"by the through sensor the incident power reached {incident_dbm:.1f} dBm, over "
            f"calibration.max_power ({limits.max_power_dbm:g} dBm). {_THROUGH_REMEDY}"
        )


def check_agreement(
    forward_dbm: float | None,
    through_dbm: float,
    nominal_dbm: float,
    drive: Drive,
    limits: RfLimits,
) -> None:
    """Compare the sensors at any level. `nominal_dbm` is the generator's level plus the gain."""
    if drive.through_db is None:
        return
    is_near = _shortfall_db(forward_dbm, drive) < _NEAR_TARGET_DB
    expected_dbm = drive.incident_dbm - _shortfall_db(forward_dbm, drive)
    if not is_near:
        if through_dbm < _CLEAR_DBM:
            return
        if forward_dbm is None or forward_dbm < _CLEAR_DBM:
            expected_dbm = max(expected_dbm, nominal_dbm)
    off_db = through_dbm + drive.through_db - expected_dbm
    least_db = -_DEEPEST_RESONANCE_DB if drive.may_resonate else -_GROSS_DB
    if off_db > _GROSS_DB or (is_near and off_db < least_db):
        raise LimitError(
            f"the through sensor reads {off_db:+.1f} dB from the expected power at "
            f"{hertz_text(drive.frequency_hz)}. {_THROUGH_REMEDY}"
        )
    if off_db > 1 and (final_dbm := drive.incident_dbm + off_db) > limits.max_power_dbm:
        raise LimitError(
            f"by the through sensor the incident power would reach {final_dbm:.1f} dBm, over "
            f"calibration.max_power ({limits.max_power_dbm:g} dBm). {_THROUGH_REMEDY}"
        )


def check_powers(
    readings_dbm: Mapping[str, float], nominal_dbm: float, drive: Drive, limits: RfLimits
) -> None:
    """Compare readings that were taken together."""
    forward_dbm, reflected_dbm = readings_dbm.get("forward"), readings_dbm.get("reflected")
    try:
        if "through" in readings_dbm:
            check_agreement(forward_dbm, readings_dbm["through"], nominal_dbm, drive, limits)
    except LimitError:
        # Power that is missing behind the cell may have been reflected, which is then the cause.
        shortfall_db = _shortfall_db(forward_dbm, drive)
        if reflected_dbm is not None and shortfall_db < _NEAR_TARGET_DB:
            check_reflected(reflected_dbm + shortfall_db, drive, limits)
        raise


def _shortfall_db(forward_dbm: float | None, drive: Drive) -> float:
    return math.inf if forward_dbm is None else drive.incident_dbm - forward_dbm - drive.forward_db


def is_on_target(forward_dbm: float | None, drive: Drive) -> bool:
    return abs(_shortfall_db(forward_dbm, drive)) <= TOLERANCE_DB


CHECKS = {"forward": check_forward, "reflected": check_reflected, "through": check_through}


@dataclass
class Approach:
    """The state of the levelling loop for one target."""

    drive: Drive
    level_dbm: float
    blind_until_dbm: float
    """Up to here the level may rise although the forward sensor shows nothing."""
    ceiling_dbm: float
    is_known: bool = False
    """The first level has been on target at this frequency before."""
    shortfall_db: float = 0.0
    _steps: int = 0
    _last: tuple[float, float] | None = None

    def is_reached(self, forward_dbm: float | None) -> bool:
        """Take the reading at `level_dbm`. Unless it is on target, move `level_dbm` on."""
        self.shortfall_db = shortfall_db = _shortfall_db(forward_dbm, self.drive)
        if is_on_target(forward_dbm, self.drive):
            return True
        self._check_sensor_responded(shortfall_db)
        step_db = min(shortfall_db, LARGEST_STEP_DB)
        is_blind = self.level_dbm + step_db <= self.blind_until_dbm + 1e-6
        if not is_blind and self.level_dbm + shortfall_db > self.ceiling_dbm:
            shown = "nothing" if forward_dbm is None else f"{shortfall_db:.1f} dB too little"
            raise self._failure(
                f"the forward sensor shows {shown} with the generator at {self.level_dbm:.1f} dBm, "
                f"and the limits allow {self.ceiling_dbm:.1f} dBm"
            )
        self._steps += 1
        if self._steps > MOST_STEPS:
            raise self._failure("the power does not settle")
        self._last = (shortfall_db, step_db)
        self.level_dbm += step_db
        return False

    def _check_sensor_responded(self, shortfall_db: float) -> None:
        if self._last is not None:
            last_shortfall_db, step_db = self._last
            can_tell = last_shortfall_db < _TRUSTED_WITHIN_DB and step_db >= 3 * TOLERANCE_DB
            if can_tell and last_shortfall_db - shortfall_db < step_db / 4:
                raise self._failure("the forward sensor does not follow the generator")

    def _failure(self, what: str) -> LimitError:
        return LimitError(
            f"cannot level at {hertz_text(self.drive.frequency_hz)}: {what}. Check the sensor, "
            "the cables, the amplifier, and calibration.max_power and headroom"
        )


@dataclass
class Leveller:
    """Remembers how far each frequency was from the nominal level, to start near it next time."""

    limits: RfLimits
    _offsets_db: dict[float, float] = field(default_factory=dict)
    _last_offset_db: float = 0.0

    def nominal_dbm(self, drive: Drive) -> float:
        return drive.incident_dbm - self.limits.amplifier_gain_db

    def approach(self, drive: Drive, *, cold: bool) -> Approach:
        """`cold`: RF has been off, so anything may have been reconnected."""
        check_drive(drive, self.limits)
        known_db = self._offsets_db.get(drive.frequency_hz)
        offset_db = self._last_offset_db if known_db is None else known_db
        likely_dbm = self.nominal_dbm(drive) + offset_db
        ceiling_dbm = min(
            self.limits.max_power_dbm - self.limits.amplifier_gain_db,
            min(likely_dbm, self.nominal_dbm(drive)) + self.limits.headroom_db,
        )
        likely_dbm = min(likely_dbm, ceiling_dbm)
        if cold:
            blind_until_dbm = likely_dbm - LARGEST_STEP_DB
            return Approach(drive, likely_dbm - COLD_START_DB, blind_until_dbm, ceiling_dbm)
        if known_db is None:
            return Approach(drive, likely_dbm - NEW_FREQUENCY_DB, -math.inf, ceiling_dbm)
        return Approach(drive, likely_dbm, -math.inf, ceiling_dbm, is_known=True)

    def remember(self, reached: Approach) -> None:
        exact_dbm = reached.level_dbm + reached.shortfall_db
        self._last_offset_db = exact_dbm - self.nominal_dbm(reached.drive)
        self._offsets_db[reached.drive.frequency_hz] = self._last_offset_db
