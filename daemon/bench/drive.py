"""Converts a wanted field or power into the target that `acquire` levels the generator to.

Importing this loads no numpy. Computing a drive does, so `acquire` does that in a child process.
"""

import dataclasses
from typing import TYPE_CHECKING

from msgspec import Struct
from msgspec.structs import replace

from temcal.analysis.errors import InputError
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.config.rf import Decibels

if TYPE_CHECKING:
    from temcal.analysis.calibration.reflectometer import Reflectometer
    from temcal.daemon.bench.physics import Physics


class Drive(Struct, frozen=True):
    """The target frequency and incident power at the cell's input, with the sensors' offsets."""

    frequency_hz: float
    incident_dbm: float
    forward_db: float
    """Added to the forward sensor's reading, it gives the incident power."""
    reflected_db: float
    """Added to the reflected sensor's reading, it gives the returned power."""
    through_db: float | None = None
    """Added to the through sensor's reading, it gives the incident power. None if not known."""
    may_resonate: bool = False
    """A higher mode may rightly take most of the power from the through sensor."""


def drive_for_power(reflectometer: "Reflectometer", frequency_hz: float, power_dbm: float) -> Drive:
    through_db = None
    if loss := reflectometer.through_loss:
        through_db = loss.at(frequency_hz) - reflectometer.through_sensor.at(frequency_hz)
    return Drive(
        frequency_hz,
        power_dbm,
        forward_db=reflectometer.incident_dbm(frequency_hz, 0.0),
        reflected_db=reflectometer.returned_dbm(frequency_hz, 0.0),
        through_db=through_db,
    )


def drive_for_field(physics: "Physics", frequency_hz: float, field_v_per_m: float) -> Drive:
    from temcal.analysis.cell import power_for_field_dbm
    from temcal.analysis.cell.geometry import SPEED_OF_LIGHT_M_PER_S

    power_dbm = power_for_field_dbm(field_v_per_m, physics.cell, physics.impedance.ohm)
    drive = drive_for_power(physics.reflectometer, frequency_hz, power_dbm)
    # Below any cut-off, found without the solver: the wavelength is four times the cell's size.
    lowest_mode_hz = SPEED_OF_LIGHT_M_PER_S / (4 * max(physics.cell.width_m, physics.cell.height_m))
    return replace(drive, may_resonate=frequency_hz > lowest_mode_hz)


def drive_for_tone(setup: Setup) -> Drive:
    """The monitoring tone's drive. Raises InputError if the set-up cannot give one."""
    from temcal.daemon.bench.physics import physics_of

    if setup.reflectometer.forward_coupling is None:  # a bench without sensors
        direct = dataclasses.replace(setup.reflectometer, forward_coupling=Decibels(0.0))
        setup = replace(setup, reflectometer=direct)
    try:
        physics, monitor = physics_of(setup), setup.monitor
    except OSError as error:
        raise InputError(str(error)) from None
    if physics is None or monitor.frequency_hz is None or monitor.field_v_per_m is None:
        raise InputError("monitor.field needs the cell's size. Add [cell].")
    return drive_for_field(physics, monitor.frequency_hz, monitor.field_v_per_m)
