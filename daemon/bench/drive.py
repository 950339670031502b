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


def drive_for_power(reflectometer: "Reflectometer", frequency_hz: float, power_dbm: float) -> Drive:
    return Drive(
        frequency_hz,
        power_dbm,
        forward_db=reflectometer.incident_dbm(frequency_hz, 0.0),
        reflected_db=reflectometer.returned_dbm(frequency_hz, 0.0),
    )


def drive_for_field(physics: "Physics", frequency_hz: float, field_v_per_m: float) -> Drive:
    from temcal.analysis.cell import power_for_field_dbm

    power_dbm = power_for_field_dbm(field_v_per_m, physics.cell, physics.impedance.ohm)
    return drive_for_power(physics.reflectometer, frequency_hz, power_dbm)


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
