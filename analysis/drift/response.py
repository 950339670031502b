"""Drift as a function of lagged temperatures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from temcal.analysis.drift.series import Floats

NEAR = 0.1  # of the range of temperatures


@dataclass(frozen=True)
class Term:
    """A part that follows one thermometer after a dead time and a lag, with `gain` per °C."""

    thermometer: str
    gain: float
    lag_s: float
    dead_s: float


@dataclass(frozen=True)
class Curvature:
    """A parabola between `low` and `high` °C, continued as a straight line beyond them."""

    gain: float  # per °C²
    low: float
    high: float

    def bend(self, degc: Floats | float) -> Floats:
        inside = np.clip(degc, self.low, self.high)
        offset = inside - (self.low + self.high) / 2
        bent: Floats = offset**2 + 2 * offset * (degc - inside)
        return bent

    def quoted_slope(self, reference: float) -> float:
        """The slope of `bend` at the reference, or mid-range if the data never came near it."""
        nearest = min(max(reference, self.low), self.high)
        if abs(nearest - reference) > NEAR * (self.high - self.low):
            return 0.0
        return 2 * nearest - (self.low + self.high)


@dataclass(frozen=True)
class Response:
    """The sum of its terms. With none it corrects nothing."""

    terms: tuple[Term, ...] = ()
    curvature: Curvature | None = None

    @property
    def thermometers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.thermometer for term in self.terms))

    @property
    def gain(self) -> float:
        return sum(term.gain for term in self.terms)

    def coefficient(self, reference: float) -> float:
        """The steady-state change per °C, at the reference temperature."""
        if self.curvature is None:
            return self.gain
        return self.gain + self.curvature.gain * self.curvature.quoted_slope(reference)

    def felt(self, lagged: Sequence[Floats]) -> Floats:
        """The effective temperature: the terms' lagged temperatures, weighted by their gains."""
        shares = [term.gain / self.gain for term in self.terms]
        return np.asarray(sum(share * x for share, x in zip(shares, lagged, strict=True)))

    def drift(self, lagged: Sequence[Floats], reference: float) -> Floats:
        parts = [term.gain * (x - reference) for term, x in zip(self.terms, lagged, strict=True)]
        if self.curvature is not None:
            bend = self.curvature.bend(self.felt(lagged)) - self.curvature.bend(reference)
            parts.append(self.curvature.gain * bend)
        return np.asarray(sum(parts))
