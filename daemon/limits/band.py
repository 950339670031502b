"""A channel's record over a period: its range, its time in band, and its gaps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from statistics import median
from typing import NamedTuple

from temcal.daemon.config.alerts import Band
from temcal.daemon.core.readings import HIDDEN, Reading
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.limits.engine import gap_s
from temcal.daemon.store.base import Store

_SPARSE_RUN = 4
"""This many long steps in a row are taken for a slow logger's interval, not for gaps."""
_LONGEST_RUN = 1000


class Span(NamedTuple):
    start_ns: int
    end_ns: int

    @property
    def seconds(self) -> float:
        return (self.end_ns - self.start_ns) / NS_PER_S


@dataclass
class BandTally:
    """A reading stands for the time until the next. A gap is neither in the band nor outside."""

    band: Band | None
    period: Span
    interval_s: float | None = None
    count: int = 0
    minimum: float | None = None
    maximum: float | None = None
    recorded_s: float = 0.0
    outside_s: float = 0.0
    simulated: bool = False
    gaps: list[Span] = field(default_factory=list)
    _integral: float = 0.0
    _first_ns: int = 0
    _last: Reading | None = None
    _long_steps: list[tuple[Span, float]] = field(default_factory=list)
    _pace_s: float = 0.0
    _first_pace_s: float | None = None

    @property
    def in_band_share(self) -> float | None:
        return 1 - self.outside_s / self.recorded_s if self.band and self.recorded_s else None

    @property
    def mean(self) -> float | None:
        """Weighted by time, so that a period of faster polling does not weigh more."""
        return self._integral / self.recorded_s if self.recorded_s else self.minimum

    def add(self, readings: Iterable[Reading], *, bridged: bool = False) -> None:
        """`bridged` says that readings like the last one went on without a gap until these."""
        longest_s = gap_s(self.interval_s)
        for reading in readings:
            if reading.quality in HIDDEN:
                continue
            self.count += 1
            self.simulated |= reading.simulated
            if self.minimum is None or reading.value < self.minimum:
                self.minimum = reading.value
            if self.maximum is None or reading.value > self.maximum:
                self.maximum = reading.value
            last, self._last = self._last, reading
            if last is None:
                self._first_ns = reading.time_ns
            elif (
                step_s := (reading.time_ns - last.time_ns) / NS_PER_S
            ) > longest_s and not bridged:
                self._long_steps.append((Span(last.time_ns, reading.time_ns), last.value))
                if len(self._long_steps) >= _LONGEST_RUN:
                    self._settle_long_steps()
            else:
                if self._long_steps or self._first_pace_s is None:
                    self._settle_long_steps()
                self._pace_s = 0.0
                self._count(step_s, last.value)
            bridged = False

    def _count(self, step_s: float, value: float) -> None:
        self.recorded_s += step_s
        self._integral += step_s * value
        if self.band and not self.band.holds(value):
            self.outside_s += step_s

    def _settle_long_steps(self) -> None:
        steps, self._long_steps = self._long_steps, []
        if len(steps) >= _SPARSE_RUN:
            self._pace_s = median(span.seconds for span, _ in steps)
        if self._first_pace_s is None:
            self._first_pace_s = self._pace_s
        for span, value in steps:
            if span.seconds > 2.5 * self._pace_s:
                self.gaps.append(span)
            else:
                self._count(span.seconds, value)

    def finish(self) -> None:
        """Account for the ends of the period."""
        self._settle_long_steps()
        if self._last is None:
            self.gaps = [self.period]
            return
        longest_s = gap_s(self.interval_s)
        head = Span(self.period.start_ns, self._first_ns)
        tail = Span(self._last.time_ns, self.period.end_ns)
        if head.seconds > max(longest_s, 2.5 * (self._first_pace_s or 0)):
            self.gaps.insert(0, head)
        if tail.seconds > max(longest_s, 2.5 * self._pace_s):
            self.gaps.append(tail)


def stored_readings(store: Store, bench: str, channel: str, period: Span) -> Iterator[Reading]:
    return chain.from_iterable(store.readings(bench, channel, *period))
