"""Simulated days with a known answer. They share no code with `analysis`."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

HOUR_S = 3600.0
TICK_S = 1.0


@dataclass(frozen=True)
class Day:
    time_s: np.ndarray
    value: np.ndarray
    temperature: np.ndarray
    irreducible: np.ndarray  # noise and wander: what no model can remove
    coefficient: float


def trail(signal: np.ndarray, lag_s: float, tick_s: float = TICK_S) -> np.ndarray:
    keep = np.exp(-tick_s / lag_s)
    return lfilter([1 - keep], [1, -keep], signal - signal[0]) + signal[0]


def wander(rng: np.random.Generator, count: int, memory: float) -> np.ndarray:
    """First-order noise of unit variance that remembers `memory` samples."""
    keep = np.exp(-1 / memory)
    kicks = rng.normal(size=count) * np.sqrt(1 - keep**2)
    kicks[0] = rng.normal()
    return lfilter([1], [1, -keep], kicks)


def room(rng: np.random.Generator, time_s: np.ndarray, heated: bool) -> np.ndarray:
    """A cycling air conditioner, day and night, and perhaps some hours at 28 °C."""
    pace = 1 + 0.15 * wander(rng, len(time_s), 2 * HOUR_S / TICK_S)
    cycles = rng.random() + np.cumsum(pace) * TICK_S / rng.uniform(900, 3000)
    air = rng.uniform(0.4, 1.2) * np.where(cycles % 1 < rng.uniform(0.35, 0.65), 1, -1)
    air += 23 + rng.uniform(0.2, 1.0) * np.sin(2 * np.pi * (time_s / (24 * HOUR_S) + rng.random()))
    if heated:
        start_s = rng.uniform(1, 9) * HOUR_S
        air[(time_s > start_s) & (time_s < start_s + rng.uniform(2, 2.5) * HOUR_S)] = 28
    return trail(air, rng.uniform(300, 700))


def simulate_day(
    seed: int, *, dependent: bool = True, heated: bool = True, hours: float = 24, step_s: float = 10
) -> Day:
    """Two lags, side by side or in series, behind a dead time; white noise and slow wander."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(-6 * HOUR_S, hours * HOUR_S, TICK_S)  # the bench ran before the log began
    air = room(rng, time_s, heated)
    delayed = np.interp(time_s - rng.uniform(20, 180), time_s, air)
    fast, slow_s, share = (
        trail(delayed, rng.uniform(120, 600)),
        rng.uniform(1200, 3600),
        rng.uniform(0.3, 0.7),
    )
    in_series = seed % 4 == 3
    felt = trail(fast, slow_s) if in_series else share * fast + (1 - share) * trail(delayed, slow_s)
    coefficient = -rng.uniform(0.06, 0.14) if dependent else 0.0

    rows = np.flatnonzero(time_s >= 0)[:: round(step_s / TICK_S)]
    if seed % 2:
        slow_noise = wander(rng, len(rows), rng.uniform(1, 4) * HOUR_S / step_s)
    else:
        slow_noise = np.cumsum(rng.normal(size=len(rows))) * np.sqrt(step_s / (6 * HOUR_S))
    irreducible = rng.uniform(0.005, 0.02) * rng.normal(size=len(rows))
    irreducible += rng.uniform(0.004, 0.012) * slow_noise
    return Day(
        time_s=time_s[rows],
        value=-40 + coefficient * (felt[rows] - 23) + irreducible,
        temperature=np.round(air[rows] + 0.02 * rng.normal(size=len(rows)), 2),
        irreducible=irreducible,
        coefficient=coefficient,
    )
