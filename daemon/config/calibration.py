"""`[calibration]`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CalibrationSettings:
    pass
