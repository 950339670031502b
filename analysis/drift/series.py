"""Convert the caller's arrays into finite series in time order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from temcal.analysis.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Thermometer: TypeAlias = ArrayLike | tuple[ArrayLike, ArrayLike]
Temperature: TypeAlias = Thermometer | Mapping[str, Thermometer]

UNNAMED = "temperature"
OVERLOAD = 9e37  # SCPI instruments answer 9.9E37 for an overload or an open channel
COLDEST_DEGC, HOTTEST_DEGC = -273.15, 3000.0
SPIKE_SIGMAS = 7.0
ERROR_CODE_RATIO = 1e4  # times the usual range; further out is an error code, however long it lasts
MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Series:
    """Finite values, in time order."""

    time_s: Floats
    value: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    def where(self, keep: Flags) -> "Series":
        return self if keep.all() else Series(self.time_s[keep], self.value[keep])

    def usual_step_s(self) -> float:
        """The median time from one reading to the next."""
        steps = subsampled(np.diff(self.time_s))
        steps = steps[steps > 0]
        return float(np.median(steps)) if len(steps) else 0.0

    def without_spikes(self) -> "Series":
        """Drop readings far from the median of their neighbours. Steps are kept."""
        if len(self) < 10:
            return self
        # A coarse or slow instrument mostly repeats its value, so estimate the noise from the
        # non-zero changes.
        changes = self._changes()
        noise = MAD_TO_SD * np.median(changes) / np.sqrt(2) if len(changes) else np.inf
        keep = np.abs(self.value - _median_of_five(self.value)) <= SPIKE_SIGMAS * noise
        low, high = np.quantile(subsampled(self.value), [0.05, 0.95])
        reach = ERROR_CODE_RATIO * max(high - low, noise)
        return self.where(keep & (self.value >= low - reach) & (self.value <= high + reach))

    def resolution(self) -> float:
        """The resolution, where it is so coarse that most readings repeat the last; else zero."""
        changes = self._changes()
        coarse = 0 < len(changes) < len(subsampled(self.value)) / 2
        return float(np.quantile(changes, 0.1)) if coarse else 0.0

    def _changes(self) -> Floats:
        changes = np.abs(subsampled(np.diff(self.value)))
        return changes[changes > 0]


def subsampled(values: Floats) -> Floats:
    """An evenly spaced subsample of a long array, large enough to estimate a quantile."""
    return values[:: len(values) // 50_000 * 2 + 1]


def _median_of_five(values: Floats) -> Floats:
    padded = np.concatenate([values[[3, 2]], values, values[[-3, -4]]])
    a, b, c, d, e = (padded[shift : shift + len(values)] for shift in range(5))
    # The lowest and the highest of four neighbours cannot be the median of the five.
    low = np.maximum(np.minimum(a, b), np.minimum(d, e))
    high = np.minimum(np.maximum(a, b), np.maximum(d, e))
    median: Floats = np.clip(c, np.minimum(low, high), np.maximum(low, high))
    return median


def as_floats(values: ArrayLike, name: str, *, like: Floats | None = None) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "M":
            array = (array - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        elif array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
        array = np.atleast_1d(array.astype(np.float64, copy=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from None
    if array.ndim != 1:
        raise InputError(f"{name} must have one dimension, not the shape {array.shape}.")
    if like is not None and len(array) != len(like):
        raise InputError(
            f"{name} has {len(array)} entries for {len(like)} times. Give one for each time, "
            "with NaN where there is none."
        )
    return array


def _in_time_order(series: Series) -> Series:
    if (series.time_s[1:] >= series.time_s[:-1]).all():
        return series
    order = np.argsort(series.time_s, kind="stable")
    return Series(series.time_s[order], series.value[order])


def as_readings(time_s: Floats, value: ArrayLike) -> Series:
    values = as_floats(value, "value", like=time_s)
    sound = np.isfinite(time_s) & (np.abs(values) < OVERLOAD)
    return _in_time_order(Series(time_s, values).where(sound))


def as_thermometer(time_s: Floats, degc: ArrayLike, name: str) -> Series:
    values = as_floats(degc, name, like=time_s)
    sound = np.isfinite(time_s) & (values > COLDEST_DEGC) & (values < HOTTEST_DEGC)
    return _in_time_order(Series(time_s, values).where(sound))


def as_thermometers(time_s: Floats, temperature: Temperature) -> dict[str, Series]:
    """Each thermometer by name, on the clock `time_s` unless it comes with its own."""
    named = temperature if isinstance(temperature, Mapping) else {UNNAMED: temperature}
    thermometers = {}
    for name, given in named.items():
        if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1:
            own_time_s = as_floats(given[0], f"the time of {name}")
            thermometers[name] = as_thermometer(own_time_s, given[1], name)
        else:
            thermometers[name] = as_thermometer(time_s, cast(ArrayLike, given), name)
    return thermometers
