"""Simulate a world's past readings, much faster than real time."""

from collections.abc import Iterator
from dataclasses import dataclass

from .room import DAY_S, START_C
from .world import ManualClock, World

RAMP_S = 1200.0
# Start as a share of the history, length in seconds, and set point: the paper's experiment,
# then a smaller one that a model fitted on the earlier hours has not seen.
EXCURSIONS = ((0.25, 9000.0, 28.0), (0.76, 4500.0, 24.3))


@dataclass(frozen=True)
class CoolingFailure:
    """The cooling fades to zero over `over_s` seconds, from `start_s` into the history."""

    start_s: float
    over_s: float

    def capacity(self, elapsed_s: float) -> float:
        """Return the share of the cooling that works, 1 to 0, `elapsed_s` into the history."""
        if elapsed_s >= self.start_s + self.over_s:
            return 0.0
        if elapsed_s <= self.start_s:
            return 1.0
        return 1.0 - (elapsed_s - self.start_s) / self.over_s


def history(
    world: World,
    duration_s: float = DAY_S,
    step_s: float = 10.0,
    *,
    experiment: bool = True,
    failure: CoolingFailure | None = None,
) -> Iterator[tuple[float, dict[str, float]]]:
    """Yield (Unix time, `World.sample()`) every `step_s` for the `duration_s` up to now.

    The world then continues from the state reached. `experiment` raises the set point twice, to 28
    °C and later to 24.3 °C. `failure` makes the cooling fail. Raises `ValueError` unless `step_s`
    is positive.

    >>> world = World(seed=1, clock=ManualClock(1000.0))
    >>> [(time_s, round(readings["cell"])) for time_s, readings in history(world, 30, 10)]
    [(970.0, 23), (980.0, 23), (990.0, 23)]
    """
    if step_s <= 0:
        raise ValueError(f"the history's step must be above zero, not {step_s} s")
    live_clock = world.clock
    start_s = live_clock() - duration_s
    # The world takes a clock that steps back as a new origin, and keeps its state.
    world.clock = clock = ManualClock(start_s)
    try:
        for index in range(int(duration_s / step_s)):
            elapsed_s = index * step_s
            clock.now_s = start_s + elapsed_s
            if experiment:
                world.set_point_c = _set_point_c(elapsed_s, duration_s)
            if failure:
                world.cooling_capacity = failure.capacity(elapsed_s)
            yield clock.now_s, world.sample()
    finally:
        world.clock = live_clock


def _set_point_c(elapsed_s: float, duration_s: float) -> float:
    squeeze = min(1.0, duration_s / (DAY_S / 2))  # so that both fit into a short history too
    for start_share, length_s, peak_c in EXCURSIONS:
        since_s = (elapsed_s - start_share * duration_s) / squeeze
        if 0 <= since_s < length_s:
            return START_C + (peak_c - START_C) * min(1.0, since_s / RAMP_S)
    return START_C
