"""The scalar reflectometer: from sensor readings to the waves at the cell's input."""

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from temcal.analysis.calibration.table import ZERO_DB, FrequencyTable
from temcal.analysis.cell.field import Values, scalar_or_array


class Reflectometer(Struct, frozen=True):
    """Couplings are referred to the coupler's output, and the cable leads from there to the cell.

    `through_loss` is from the cell's input to the through sensor. A sensor's table is its
    calibration factor in dB, negative where it reads low. Methods take numbers or arrays.
    """

    forward_coupling: FrequencyTable = ZERO_DB
    reflected_coupling: FrequencyTable | None = None
    through_loss: FrequencyTable | None = None
    cable_loss: FrequencyTable = ZERO_DB
    forward_sensor: FrequencyTable = ZERO_DB
    reflected_sensor: FrequencyTable = ZERO_DB
    through_sensor: FrequencyTable = ZERO_DB
    directivity: FrequencyTable | None = None

    @property
    def tables(self) -> dict[str, FrequencyTable]:
        return {name: table for name in self.__struct_fields__ if (table := getattr(self, name))}

    def covers(self, frequency_hz: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(np.all([t.covers(frequency_hz) for t in self.tables.values()], axis=0))

    def require(self, frequency_hz: ArrayLike) -> None:
        """Raise InputError, naming the table, unless every table covers these frequencies."""
        for table in self.tables.values():
            table.at(np.asarray(frequency_hz, dtype=np.float64))

    def incident_dbm(self, frequency_hz: Values, forward_dbm: Values) -> Values:
        return (
            forward_dbm
            - self.forward_sensor.at(frequency_hz)
            + self.forward_coupling.at(frequency_hz)
            - self.cable_loss.at(frequency_hz)
        )

    def returned_dbm(self, frequency_hz: Values, reflected_dbm: Values) -> Values:
        """The power that leaves the cell towards the generator.

        With no table of its own, the reflected arm is taken to couple as the forward one does.
        """
        return (
            reflected_dbm
            - self.reflected_sensor.at(frequency_hz)
            + (self.reflected_coupling or self.forward_coupling).at(frequency_hz)
            + self.cable_loss.at(frequency_hz)
        )

    def gamma(self, frequency_hz: Values, forward_dbm: Values, reflected_dbm: Values) -> Values:
        """|Γ| at the cell's input."""
        returned_dbm = self.returned_dbm(frequency_hz, reflected_dbm)
        ratio_db = returned_dbm - self.incident_dbm(frequency_hz, forward_dbm)
        return scalar_or_array(np.asarray(10 ** (np.asarray(ratio_db) / 20)), ratio_db)

    def through_error_db(
        self, frequency_hz: Values, forward_dbm: Values, through_dbm: Values
    ) -> Values:
        """The incident power derived from the through sensor, minus that from the forward one."""
        return (
            through_dbm
            - self.through_sensor.at(frequency_hz)
            + (self.through_loss or ZERO_DB).at(frequency_hz)
            - self.incident_dbm(frequency_hz, forward_dbm)
        )


def vswr(gamma: Values) -> Values:
    """The voltage standing wave ratio. Infinite where |Γ| is 1 or more."""
    with np.errstate(divide="ignore"):
        return scalar_or_array(
            np.asarray((1 + np.asarray(gamma)) / np.maximum(1 - gamma, 0)), gamma
        )


def return_loss_db(gamma: Values) -> Values:
    with np.errstate(divide="ignore"):
        return scalar_or_array(np.asarray(-20 * np.log10(gamma)), gamma)
