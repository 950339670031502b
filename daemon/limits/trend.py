"""What a rule remembers of a channel: its recent slope, and how far it usually swings."""

import math
from statistics import median
from typing import NamedTuple

import msgspec

from temcal.daemon.core.times import NS_PER_S

STEPS = 20
"""A window is kept as this many means, so that its size does not depend on the polling rate."""
LEAST_COVERAGE = 0.6
REMEMBERED_CYCLES = 6


class Line(NamedTuple):
    level: float
    """At the window's end."""
    slope_per_s: float
    slope_error_per_s: float


class Window(msgspec.Struct):
    means: list[tuple[int, float]] = []
    first_ns: int = 0
    count: int = 0
    total: float = 0.0
    total_offset_ns: int = 0

    def add(self, time_ns: int, value: float, width_s: float) -> Line | None:
        """Returns the least-squares line when a step ends, if the window has enough data."""
        if self.count and time_ns - self.first_ns > width_s * NS_PER_S:
            self.count = 0
        if not self.count:
            self.first_ns, self.total, self.total_offset_ns = time_ns, 0.0, 0
        self.count += 1
        self.total += value
        self.total_offset_ns += time_ns - self.first_ns
        if time_ns - self.first_ns < width_s * NS_PER_S / STEPS:
            return None
        mean = (self.first_ns + self.total_offset_ns // self.count, self.total / self.count)
        self.means = [old for old in self.means if time_ns - old[0] <= width_s * NS_PER_S]
        self.means.append(mean)
        self.count = 0
        return self._line(time_ns, width_s)

    def _line(self, end_ns: int, width_s: float) -> Line | None:
        points = [((time_ns - end_ns) / NS_PER_S, value) for time_ns, value in self.means]
        if len(points) < 3 or points[-1][0] - points[0][0] < LEAST_COVERAGE * width_s:
            return None
        mean_s = sum(t for t, _ in points) / len(points)
        mean = sum(value for _, value in points) / len(points)
        spread = sum((t - mean_s) ** 2 for t, _ in points)
        slope = sum((t - mean_s) * (value - mean) for t, value in points) / spread
        scatter = math.hypot(*(value - mean - slope * (t - mean_s) for t, value in points))
        error = scatter / math.sqrt((len(points) - 2) * spread)
        return Line(mean - slope * mean_s, slope, error) if math.isfinite(error) else None


class Swing(msgspec.Struct):
    """The lowest and highest value of each of the last few cycles."""

    cycles: list[tuple[float, float]] = []
    present: tuple[float, float] | None = None
    started_ns: int = 0

    def add(self, time_ns: int, value: float, cycle_s: float) -> None:
        age = (time_ns - self.started_ns) / (cycle_s * NS_PER_S)
        if self.present is not None and 0 <= age < 1:
            self.present = (min(self.present[0], value), max(self.present[1], value))
            return
        # A cycle that a long gap or a step of the clock cut short would understate the swing.
        if self.present is not None and 1 <= age < 1.25:
            self.cycles = [*self.cycles, self.present][-REMEMBERED_CYCLES:]
        self.present, self.started_ns = (value, value), time_ns

    def usual(self) -> tuple[float, float] | None:
        """Medians, so that one excursion does not widen what counts as usual."""
        if not self.cycles:
            return None
        return median(low for low, _ in self.cycles), median(high for _, high in self.cycles)
