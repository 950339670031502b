"""A fitted drift model, and its JSON format."""

import warnings
from dataclasses import asdict, dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from temcal.analysis.drift.corrector import Correction, correct_all
from temcal.analysis.drift.line import Line
from temcal.analysis.drift.response import Response
from temcal.analysis.drift.series import Floats, Temperature, as_floats
from temcal.analysis.errors import InputError

FORMAT = "temcal drift model"
VERSION = 1
_LAGS_TO_FORGET = 14  # exp(−14) is below one part in a million


class UnusableModelWarning(UserWarning):
    """`correct` was called on a model that is not usable, and returned the values unchanged."""


@dataclass(frozen=True)
class Window:
    """The data that a model was fitted on."""

    start_s: float
    end_s: float
    rows: int


@dataclass(frozen=True)
class Seen:
    """One thermometer's range during the fit, in °C, and its limits for gaps and glitches."""

    low: float
    high: float
    stale_after_s: float  # a longer time without a reading is a gap
    largest_jump: float  # °C; a larger jump is ignored until further readings confirm it


@dataclass(frozen=True)
class DriftModel:
    """The result of `fit_drift`. Values are in `unit`, and temperatures in °C.

    `usable` says whether to apply it, and `verdict` says why. `coefficient` is the steady-state
    change per °C, and `interval` its 95 % bounds. `residual_sd` is the standard deviation after
    correction, and `noise_sd` the part of it that is reading noise. docs/drift.md describes every
    field.

    >>> from temcal.analysis import fit_drift
    >>> time_s = np.arange(0, 6 * 3600, 60.0)
    >>> room = 23 + 2 * np.sin(time_s / 2000)
    >>> noise = np.random.default_rng(0).normal(0, 0.002, time_s.size)
    >>> value = -40 - 0.1 * (room - 23) + noise
    >>> model = fit_drift(time_s, value, room)
    >>> corrected = model.correct(time_s, value, room)
    >>> print(f"SD {value.std():.2f} before, {corrected.std():.3f} after")
    SD 0.14 before, 0.002 after
    >>> DriftModel.from_json(model.to_json()) == model
    True
    """

    usable: bool
    verdict: str
    shape: str
    coefficient: float
    interval: tuple[float, float]
    reference: float
    unit: str
    response: Response
    line: Line
    window: Window
    seen: dict[str, Seen]
    scores: dict[str, float]
    residual_sd: float
    noise_sd: float
    steps_s: tuple[float, ...]
    spikes: int
    channel: str = ""  # the name of what was fitted, where the caller notes it

    @property
    def thermometers(self) -> tuple[str, ...]:
        """The names of the thermometers that the correction needs."""
        return self.response.thermometers

    @property
    def thermometer(self) -> str | None:
        """The name of the main thermometer, or None if the model is not usable."""
        return next(iter(self.thermometers), None)

    @property
    def u_coefficient(self) -> float:
        """The standard uncertainty of `coefficient`, derived from its 95 % interval."""
        return (self.interval[1] - self.interval[0]) / (2 * 1.96)

    @property
    def history_s(self) -> float:
        """Seconds of earlier temperatures that a new `Corrector` needs to match a running one."""
        return max(
            (
                term.dead_s
                + _LAGS_TO_FORGET * term.lag_s
                + self.seen[term.thermometer].stale_after_s
                for term in self.response.terms
            ),
            default=0.0,
        )

    def drift(self, time_s: ArrayLike, temperature: Temperature) -> Correction:
        """Return the drift at each time in s, with its uncertainty and flags.

        `temperature` is as for `fit_drift`; each result uses only readings up to its own time.
        Raises `InputError` for malformed arrays, or if a thermometer of the model is missing.
        """
        return correct_all(self, as_floats(time_s, "time_s"), temperature)

    def correct(self, time_s: ArrayLike, value: ArrayLike, temperature: Temperature) -> Floats:
        """Return the values as they would be at the reference temperature.

        The arguments are as for `fit_drift`. Results are NaN before the thermometer's first
        reading. A model that is not usable returns the values unchanged, with an
        `UnusableModelWarning`. Raises `InputError` for malformed arrays, or if a thermometer of the
        model is missing.
        """
        times = as_floats(time_s, "time_s")
        values = as_floats(value, "value", like=times)
        if not self.usable:
            warnings.warn(
                f"The values are not corrected. {self.verdict}", UnusableModelWarning, stacklevel=2
            )
            return np.array(values)
        return values - self.drift(times, temperature).drift

    def summary(self) -> dict[str, Any]:
        """Return the model as plain dicts and lists, as `temcal fit --json` prints it."""
        fields = asdict(self)
        response = fields.pop("response")
        plain: dict[str, Any] = msgspec.json.decode(
            msgspec.json.encode({**fields, "thermometer": self.thermometer, **response})
        )
        return plain

    def to_json(self) -> str:
        """Return the text of a model file, which `from_json` reads."""
        stored = msgspec.json.encode({"format": FORMAT, "version": VERSION, **asdict(self)})
        return msgspec.json.format(stored).decode() + "\n"

    @staticmethod
    def from_json(text: str | bytes) -> "DriftModel":
        """Return the model that `to_json` wrote.

        Raises `InputError` if the text is no model, is damaged, or has another format version.
        """
        remedy = "Make one with `temcal fit FILE --out MODEL`."
        try:
            stored = msgspec.json.decode(text)
        except (msgspec.DecodeError, UnicodeError):
            stored = None
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise InputError(f"This is not a drift model. {remedy}")
        if stored.get("version") != VERSION:
            raise InputError(
                f"This drift model has format version {stored.get('version')}, and this temcal "
                f"reads version {VERSION}. Upgrade temcal, or fit the model again."
            )
        try:
            return msgspec.convert(stored, DriftModel)
        except msgspec.ValidationError as error:
            raise InputError(f"This drift model is damaged: {error}. {remedy}") from None

    def __post_init__(self) -> None:
        if self.usable != bool(self.response.terms):
            raise ValueError("a usable model has terms, and an unusable one has none")
        if self.response.curvature and not self.response.gain:
            raise ValueError("curvature needs a gain")
        for term in self.response.terms:
            if term.lag_s < 0 or term.dead_s < 0:
                raise ValueError("a lag or dead time is negative")
            if term.thermometer not in self.seen:
                raise ValueError(f'thermometer "{term.thermometer}" is missing from "seen"')
