"""Turns a driver's sample into a reading, with its time, quality and correction."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

from temcal.daemon.config.instruments import Correction
from temcal.daemon.core.readings import EXTRAPOLATED, GOOD, Reading
from temcal.drivers.instrument import Sample


def correction_at(correction: Correction, value: float) -> tuple[float, bool]:
    """What to add to `value`, and whether the table covers it. Outside, the end value applies."""
    if not isinstance(correction, tuple):
        return correction, True
    if not correction[0][0] <= value <= correction[-1][0]:
        return correction[0 if value < correction[0][0] else -1][1], False
    above = max(1, bisect_left(correction, value, key=lambda point: point[0]))
    (x0, y0), (x1, y1) = correction[above - 1], correction[above]
    return y0 + (y1 - y0) * (value - x0) / (x1 - x0), True


@dataclass(frozen=True)
class Stamper:
    now_ns: Callable[[], int]
    corrections: dict[str, Correction]
    bench_is_simulated: bool

    def reading(self, sample: Sample, quality: str, simulated: bool) -> Reading:
        assert sample.value is not None
        value, raw = float(sample.value), None
        if (correction := self.corrections.get(sample.channel)) is not None:
            added, covered = correction_at(correction, value)
            value, raw = value + added, value
            if not covered and quality == GOOD:
                quality = EXTRAPOLATED
        return Reading(
            sample.channel,
            self.now_ns(),
            value,
            sample.unit,
            quality,
            simulated or self.bench_is_simulated,
            sample.frequency_hz,
            raw,
        )
