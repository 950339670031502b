"""A fitted drift model: what it found, on which data, and its stored form."""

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
    """A model that is not usable was asked to correct, and left the values as they were."""


@dataclass(frozen=True)
class Window:
    """The data that a model was fitted on."""

    start_s: float
    end_s: float
    rows: int


@dataclass(frozen=True)
class Seen:
    """What one thermometer did during the fit."""

    low: float
    high: float
    stale_after_s: float  # a longer silence is a gap
    largest_jump: float  # a reading that leaps further than this, in °C, waits for others to agree


@dataclass(frozen=True)
class DriftModel:
    """Made by `fit_drift`. Values are in `unit`, temperatures in °C."""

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
        """Those that the correction needs."""
        return self.response.thermometers

    @property
    def thermometer(self) -> str | None:
        """The one that explains the drift."""
        return next(iter(self.thermometers), None)

    @property
    def u_coefficient(self) -> float:
        return (self.interval[1] - self.interval[0]) / (2 * 1.96)

    @property
    def history_s(self) -> float:
        """The thermometer history after which it no longer matters where a corrector began."""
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
        """The drift at each time, from readings up to that time, with uncertainty and marks."""
        return correct_all(self, as_floats(time_s, "time_s"), temperature)

    def correct(self, time_s: ArrayLike, value: ArrayLike, temperature: Temperature) -> Floats:
        """The values as they would be at the reference temperature.

        They are NaN before the thermometer's first reading. A model that is not usable returns
        them as they are, with an `UnusableModelWarning`.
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
        """Plain data, as `temcal fit --json` prints it."""
        fields = asdict(self)
        response = fields.pop("response")
        plain: dict[str, Any] = msgspec.json.decode(
            msgspec.json.encode({**fields, "thermometer": self.thermometer, **response})
        )
        return plain

    def to_json(self) -> str:
        stored = msgspec.json.encode({"format": FORMAT, "version": VERSION, **asdict(self)})
        return msgspec.json.format(stored).decode() + "\n"

    @staticmethod
    def from_json(text: str | bytes) -> "DriftModel":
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
