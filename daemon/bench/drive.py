"""From a wanted field to the numbers that `acquire` works with.

This needs numpy, so `acquire` runs it as a short-lived process to plan the monitoring tone.
"""

import dataclasses
import sys

import msgspec

from temcal.analysis.calibration.reflectometer import Reflectometer
from temcal.analysis.cell import power_for_field_dbm
from temcal.analysis.errors import InputError
from temcal.daemon.bench.physics import Physics, physics_of
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.api.steps import Drive
from temcal.daemon.config.rf import Decibels


def drive_for_power(reflectometer: Reflectometer, frequency_hz: float, power_dbm: float) -> Drive:
    return Drive(
        frequency_hz,
        power_dbm,
        forward_db=reflectometer.incident_dbm(frequency_hz, 0.0),
        reflected_db=reflectometer.returned_dbm(frequency_hz, 0.0),
    )


def drive_for_field(physics: Physics, frequency_hz: float, field_v_per_m: float) -> Drive:
    power_dbm = power_for_field_dbm(field_v_per_m, physics.cell, physics.impedance.ohm)
    return drive_for_power(physics.reflectometer, frequency_hz, power_dbm)


def _tone(setup: Setup) -> Drive:
    if setup.reflectometer.forward_coupling is None:  # a bench without sensors
        direct = dataclasses.replace(setup.reflectometer, forward_coupling=Decibels(0.0))
        setup = msgspec.structs.replace(setup, reflectometer=direct)
    physics, monitor = physics_of(setup), setup.monitor
    if physics is None or monitor.frequency_hz is None or monitor.field_v_per_m is None:
        raise InputError("monitor.field needs the cell's size. Add [cell].")
    return drive_for_field(physics, monitor.frequency_hz, monitor.field_v_per_m)


def main() -> None:
    try:
        drive = _tone(msgspec.json.decode(sys.stdin.buffer.read(), type=Setup))
    except (InputError, OSError) as error:
        sys.exit(str(error))
    sys.stdout.buffer.write(msgspec.json.encode(drive))


if __name__ == "__main__":
    main()
