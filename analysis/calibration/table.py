"""A figure in dB that may depend on frequency."""

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from temcal.analysis.cell.field import Values, scalar_or_array
from temcal.analysis.errors import InputError

# A counter's reading, or a file in GHz, may miss the end of a table by this much.
SAME_FREQUENCY = 1e-6
# A measured figure may pass a limit by this much, as when a loss near zero comes out negative.
SLACK_DB = 0.1


class Doubt(Struct, frozen=True):
    """Some of a table's values lie outside these limits, so it must not be used near them."""

    least_db: float
    most_db: float
    advice: str

    def excess_db(self, values_db: ArrayLike) -> NDArray[np.float64]:
        values = np.asarray(values_db, float)
        return np.asarray(np.abs(values - np.clip(values, self.least_db, self.most_db)))


class FrequencyTable(Struct, frozen=True):
    """Linear between its points, and undefined beyond them. With no frequencies, a constant."""

    values_db: tuple[float, ...]
    frequencies_hz: tuple[float, ...] = ()
    source: str = ""
    column: str = ""  # of the file `source`: a heading in quotes, a number, or an S-parameter
    doubt: Doubt | None = None

    def __post_init__(self) -> None:
        name = self.source or "A table"
        if len(self.values_db) != max(len(self.frequencies_hz), 1):
            raise InputError(f"{name} needs one value for each frequency.")
        if not np.isfinite([*self.values_db, *self.frequencies_hz]).all():
            raise InputError(f"{name} holds a value that is not a finite number. Remove it.")
        if (np.diff(self.frequencies_hz) <= 0).any():
            raise InputError(f"{name} must give each frequency once, in rising order.")

    @classmethod
    def constant(cls, value_db: float) -> "FrequencyTable":
        return cls((float(value_db),))

    @classmethod
    def of(cls, frequencies_hz: ArrayLike, values_db: ArrayLike, source: str) -> "FrequencyTable":
        """From points in any order."""
        frequencies, values = np.asarray(frequencies_hz, float), np.asarray(values_db, float)
        order = np.argsort(frequencies)
        return cls(tuple(values[order].tolist()), tuple(frequencies[order].tolist()), source)

    def covers(self, frequency_hz: ArrayLike) -> NDArray[np.bool_]:
        frequency = np.asarray(frequency_hz, dtype=float)
        if not self.frequencies_hz:
            return np.ones(frequency.shape, dtype=bool)
        low, high = self.frequencies_hz[0], self.frequencies_hz[-1]
        return (frequency >= low * (1 - SAME_FREQUENCY)) & (
            frequency <= high * (1 + SAME_FREQUENCY)
        )

    def at(self, frequency_hz: Values) -> Values:
        if not self.frequencies_hz:
            return scalar_or_array(np.full(np.shape(frequency_hz), self.values_db[0]), frequency_hz)
        outside = np.asarray(frequency_hz)[~self.covers(frequency_hz)]
        if outside.size:
            raise InputError(
                f"{self.source or 'The table'} covers {mhz(self.frequencies_hz[0])} to "
                f"{mhz(self.frequencies_hz[-1])}, not {mhz(outside[0])}. "
                "Extend it, or keep within it."
            )
        self.require_plausible(frequency_hz)
        values = np.interp(np.asarray(frequency_hz), self.frequencies_hz, self.values_db)
        return scalar_or_array(values, frequency_hz)

    def require_plausible(self, frequency_hz: ArrayLike) -> None:
        """Raise InputError if a value within the table would rest on an implausible point."""
        if self.doubt is None:
            return
        used_hz, points_hz = np.atleast_1d(frequency_hz), np.asarray(self.frequencies_hz)
        excess_db = self.doubt.excess_db(self.values_db)
        is_wrong = (np.interp(used_hz, points_hz, excess_db) > SLACK_DB) & self.covers(used_hz)
        if is_wrong.any():
            distance_hz = np.abs(points_hz - used_hz[is_wrong][0])
            worst = int(np.where(excess_db > SLACK_DB, distance_hz, np.inf).argmin())
            raise InputError(
                f"{self.origin} gives {self.values_db[worst]:.2f} dB at {mhz(points_hz[worst])}. "
                f"{self.doubt.advice}"
            )

    @property
    def origin(self) -> str:
        return f"column {self.column} of {self.source}" if self.column else self.source


ZERO_DB = FrequencyTable.constant(0.0)


def mhz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.9g} MHz"
