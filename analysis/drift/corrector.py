"""Apply a model causally. Live and batch correction share this code, so their values agree."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from temcal.analysis.drift.lag import lag_offset, lagged
from temcal.analysis.drift.response import Term
from temcal.analysis.drift.series import (
    UNNAMED,
    Flags,
    Floats,
    Series,
    Temperature,
    as_floats,
    as_thermometer,
    as_thermometers,
)
from temcal.analysis.errors import InputError

if TYPE_CHECKING:
    from temcal.analysis.drift.model import DriftModel, Seen

LOOK_BACK_S = 3600.0
LAGS_TO_SETTLE = 3.0
_TIMES_AT_ONCE = 50_000  # bounds the memory of a long record
# Assumed allowances for conditions that the fit did not cover.
RANGE_MARGIN = 0.05  # of the fitted range, so that ordinary new data is not marked
EXTRAPOLATION_UNCERTAINTY = 0.3
LEAST_SWING_DEGC = 0.5
ROOM_CHANGES_WITHIN_S = 1800.0


@dataclass(frozen=True)
class Correction:
    """The drift at many times, as arrays with one entry for each time.

    `drift` and its standard `uncertainty` are in the value's unit. Subtract `drift` from a value to
    correct it. The other three arrays are flags.
    """

    drift: Floats
    uncertainty: Floats
    outside: Flags  # the temperature is outside the range of the fit
    settling: Flags  # the lags have not settled since the start of the record, or a gap
    stale: Flags  # a thermometer has stopped reporting, and its last reading is held


@dataclass(frozen=True)
class Drift:
    """The drift at one time. Its fields are those of `Correction`, as scalars."""

    drift: float
    uncertainty: float
    outside: bool
    settling: bool
    stale: bool

    @property
    def marks(self) -> tuple[str, ...]:
        """The names of the flags that are set: "outside", "settling" or "stale"."""
        return tuple(mark for mark in ("outside", "settling", "stale") if getattr(self, mark))


class _ThermometerState:
    """One thermometer's readings, with the state of its lags at each."""

    def __init__(self, seen: "Seen", terms: list[Term]) -> None:
        self.seen = seen
        self.readings = Series(np.empty(0), np.empty(0))
        self.lag_offsets = {term.lag_s: np.empty(0) for term in terms}
        self.unbroken_since_s = np.empty(0)
        self._dead_s = max(term.dead_s for term in terms)
        self._last_three = np.empty(0)

    def extend(self, new: Series) -> None:
        old = self.readings
        if len(old):
            new = new.where(new.time_s >= old.time_s[-1])
        new = self._without_glitches(new)
        if not len(new):
            return
        joined = Series(
            np.append(old.time_s[-1:], new.time_s), np.append(old.value[-1:], new.value)
        )
        for lag_s, states in self.lag_offsets.items():
            carried = lag_offset(joined, lag_s, states[-1] if len(old) else 0.0)
            self.lag_offsets[lag_s] = np.append(states[:-1], carried)
        after_gap = np.diff(joined.time_s, prepend=-np.inf) > self.seen.stale_after_s
        since_s = np.where(after_gap, joined.time_s, -np.inf)
        if len(old):
            since_s[0] = self.unbroken_since_s[-1]
        since_s = np.maximum.accumulate(since_s)
        self.unbroken_since_s = np.append(self.unbroken_since_s[:-1], since_s)
        self.readings = Series(np.append(old.time_s, new.time_s), np.append(old.value, new.value))

    def _without_glitches(self, new: Series) -> Series:
        """Drop readings that are far from the median of the previous three.

        A real jump is accepted once enough readings have followed it to move that median.
        """
        if not len(new):
            return new
        before = self._last_three if len(self._last_three) else new.value[[0, 0, 0]]
        degc = np.append(before, new.value)
        self._last_three = degc[-3:].copy()
        a, b, c = degc[:-3], degc[1:-2], degc[2:-1]
        median = np.clip(c, np.minimum(a, b), np.maximum(a, b))
        return new.where(np.abs(new.value - median) <= self.seen.largest_jump)

    def forget_before(self, time_s: float) -> None:
        keep = max(int(np.searchsorted(self.readings.time_s, time_s - self._dead_s)) - 1, 0)
        self.readings = Series(self.readings.time_s[keep:], self.readings.value[keep:])
        self.lag_offsets = {lag_s: states[keep:] for lag_s, states in self.lag_offsets.items()}
        self.unbroken_since_s = self.unbroken_since_s[keep:]

    def follow(self, term: Term, time_s: Floats) -> Floats:
        """The term's lagged temperature, from the readings up to each time."""
        at_s = time_s - term.dead_s
        return lagged(self.readings, self.lag_offsets[term.lag_s], term.lag_s, at_s, time_s)

    def ages_s(self, time_s: Floats) -> tuple[Floats, Floats]:
        """The time since the latest reading, and since the last gap. Negative before the first."""
        latest = np.maximum(np.searchsorted(self.readings.time_s, time_s, side="right") - 1, 0)
        return time_s - self.readings.time_s[latest], time_s - self.unbroken_since_s[latest]


class Corrector:
    """Applies a `DriftModel` live: `feed` it temperatures, and ask for the drift `at` a time.

    Only readings up to that time count, so feed those first. Readings from more than an hour before
    the latest time asked for are discarded.

    >>> from temcal.analysis import fit_drift
    >>> time_s = np.arange(0, 6 * 3600, 60.0)
    >>> room = 23 + 2 * np.sin(time_s / 2000)
    >>> noise = np.random.default_rng(0).normal(0, 0.002, time_s.size)
    >>> corrector = Corrector(fit_drift(time_s, -0.1 * room + noise, {"room": room}))
    >>> corrector.at(0.0) is None
    True
    >>> corrector.feed("room", [0.0, 60.0], [24.0, 24.0])
    >>> round(corrector.at(60.0).drift, 2)
    -0.1
    """

    def __init__(self, model: "DriftModel") -> None:
        self.model = model
        self._thermometers = _new_states(model)

    def feed(self, thermometer: str, time_s: ArrayLike, degc: ArrayLike) -> None:
        """Add one reading or many of the named thermometer, with times in s and values in °C.

        Ignores readings older than that thermometer's last, and thermometers that the model does
        not use. Raises `InputError` for malformed arrays.
        """
        if thermometer in self._thermometers:
            readings = as_thermometer(as_floats(time_s, "time_s"), degc, thermometer)
            self._thermometers[thermometer].extend(readings)

    def at(self, time_s: float) -> Drift | None:
        """Return the drift at a time in s, or None until each thermometer needed has a reading."""
        one = self.over([time_s])
        if np.isnan(one.drift[0]):
            return None
        return Drift(**{name: entries[0].item() for name, entries in vars(one).items()})

    def over(self, time_s: ArrayLike) -> Correction:
        """Return the drift at many times in s, with NaN where `at` gives None.

        Raises `InputError` unless the times are a one-dimensional array of numbers.
        """
        times = as_floats(time_s, "time_s")
        correction = _evaluate(self.model, self._thermometers, times)
        latest_s = times[np.isfinite(correction.drift)].max(initial=-np.inf)
        for state in self._thermometers.values():
            state.forget_before(latest_s - LOOK_BACK_S)
        return correction


def correct_all(model: "DriftModel", time_s: Floats, temperature: Temperature) -> Correction:
    given = as_thermometers(time_s, temperature)
    thermometers = _new_states(model)
    if len(given) == len(thermometers) == 1 and UNNAMED in (*given, *thermometers):
        given = dict(zip(thermometers, given.values(), strict=True))
    for name, state in thermometers.items():
        if name not in given:
            raise InputError(
                f'The model needs the thermometer "{name}", but got {", ".join(given) or "none"}. '
                "Give the temperature as a mapping from name to readings."
            )
        state.extend(given[name])
    time_s = np.where(np.isfinite(time_s), time_s, np.nan)
    pieces = np.array_split(time_s, len(time_s) // _TIMES_AT_ONCE + 1)
    parts = [vars(_evaluate(model, thermometers, piece)) for piece in pieces]
    return Correction(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _new_states(model: "DriftModel") -> dict[str, _ThermometerState]:
    terms = model.response.terms
    return {
        name: _ThermometerState(
            model.seen[name], [term for term in terms if term.thermometer == name]
        )
        for name in model.thermometers
    }


def _evaluate(
    model: "DriftModel", thermometers: dict[str, _ThermometerState], time_s: Floats
) -> Correction:
    count, terms = len(time_s), model.response.terms
    outside, settling, stale = np.zeros((3, count), dtype=bool)
    excess_sd = np.sqrt(max(model.residual_sd**2 - model.noise_sd**2, 0.0))
    if not terms:
        return Correction(np.zeros(count), np.full(count, excess_sd), outside, settling, stale)
    if not all(len(state.readings) for state in thermometers.values()):
        return Correction(np.full(count, np.nan), np.full(count, np.nan), outside, settling, stale)

    ages_s = {name: state.ages_s(time_s) for name, state in thermometers.items()}
    lagged_degc = [thermometers[term.thermometer].follow(term, time_s) for term in terms]
    known = np.ones(count, dtype=bool)
    # Each source of uncertainty is fully correlated between the terms, so it adds linearly.
    beyond_range, unsettled, unread, distance = np.zeros((4, count))
    for term, degc in zip(terms, lagged_degc, strict=True):
        seen = model.seen[term.thermometer]
        silent_s, unbroken_s = ages_s[term.thermometer]
        known &= silent_s >= 0
        swing = abs(term.gain) * max((seen.high - seen.low) / 2, LEAST_SWING_DEGC)

        excess = np.maximum(np.maximum(seen.low - degc, degc - seen.high), 0.0)
        outside |= excess > RANGE_MARGIN * (seen.high - seen.low)
        beyond_range += EXTRAPOLATION_UNCERTAINTY * abs(term.gain) * excess

        if term.lag_s:
            lags_run = np.maximum(unbroken_s - term.dead_s, 0.0) / term.lag_s
            settling |= lags_run < LAGS_TO_SETTLE
            unsettled += swing * np.exp(-lags_run)

        silent = silent_s > seen.stale_after_s
        stale |= silent
        unread += silent * swing * np.minimum(silent_s / ROOM_CHANGES_WITHIN_S, 1.0)
        distance = np.maximum(distance, np.abs(degc - model.reference))

    parts = (excess_sd, model.u_coefficient * distance, beyond_range, unsettled, unread)
    return Correction(
        drift=np.where(known, model.response.drift(lagged_degc, model.reference), np.nan),
        uncertainty=np.where(known, np.sqrt(sum(part**2 for part in parts)), np.nan),
        outside=outside & known,
        settling=settling & known,
        stale=stale & known,
    )
