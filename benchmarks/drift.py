"""The drift model against its targets: `python -m benchmarks.drift [DAYS]`.

Every model is fitted on the first 60 % of a log, and scored as the standard deviation of the rest.
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.drift_days import Day, simulate_day
from temcal.analysis import DriftModel, fit_drift

LOGS = Path(os.environ.get("TEMCAL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
FITTED_SHARE = 0.6
PARTS = [(start / 10, 1.0) for start in range(1, 6)] + [
    (0, 0.5),
    (0.1, 0.7),
    (0.25, 0.75),
    (0, 0.8),
]


def report(what: str, measured: float, target: str = "", met: bool | None = None) -> None:
    outcome = "" if met is None else f"target {target}: {'met' if met else 'MISSED'}"
    print(f"  {what:<58}{measured:8.3f}  {outcome}", flush=True)


def at_most(what: str, measured: float, limit: float) -> None:
    report(what, measured, f"at most {limit}", measured <= limit)


def fit_and_correct(
    time_s: np.ndarray, value: np.ndarray, temperature: np.ndarray
) -> tuple[DriftModel, np.ndarray, slice]:
    known = int(FITTED_SHARE * len(time_s))
    model = fit_drift(time_s[:known], value[:known], temperature[:known])
    return model, value - model.drift(time_s, temperature).drift, slice(known, None)


def score_days(days: list[Day]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each day's scatter over what no model can remove, whether its interval held, and its size."""
    rows = []
    for day in days:
        model, corrected, rest = fit_and_correct(day.time_s, day.value, day.temperature)
        low, high = model.interval
        ratio = corrected[rest].std() / day.irreducible[rest].std()
        rows.append((ratio, low <= day.coefficient <= high, (high - low) / 2))
    ratios, held, half_widths = np.transpose(rows)
    return ratios, held, 100 * half_widths / [abs(day.coefficient) or 1.0 for day in days]


def simulated(count: int) -> None:
    print(f"{count} simulated days with two lags, a dead time, wander and one spell at 28 °C")
    ratios, held, half_widths = score_days([simulate_day(seed) for seed in range(count)])
    at_most("scatter / irreducible noise, mean", ratios.mean(), 1.15)
    report("the same, 95th percentile", np.quantile(ratios, 0.95))
    report("the same, worst day", ratios.max())
    report("share of intervals that hold the truth", held.mean(), "0.9", held.mean() >= 0.9)
    at_most("median half-width, % of the coefficient", np.median(half_widths), 8)

    print(f"{count} such days with no dependence on temperature")
    ratios, _, _ = score_days([simulate_day(seed, dependent=False) for seed in range(count)])
    at_most("scatter / uncorrected, worst day", ratios.max(), 1.1)

    print(f"{count} days without the spell: only the air conditioner, and day and night")
    days = [simulate_day(seed, heated=False) for seed in range(count)]
    ratios, held, half_widths = score_days(days)
    report("scatter / irreducible noise, mean", ratios.mean())
    report("share of intervals that hold the truth", held.mean())
    report("median half-width, % of the coefficient", np.median(half_widths))


def score_log(log: np.ndarray) -> tuple[DriftModel, float, float]:
    """The model, and its scatter over that of the straight line and of no correction."""
    value, temperature = log["value"], log["temperature"]
    model, corrected, rest = fit_and_correct(log["time"], value, temperature)
    slope = np.polyfit(temperature[: rest.start], value[: rest.start], 1)[0]
    scatter = corrected[rest].std()
    return model, scatter / (value - slope * temperature)[rest].std(), scatter / value[rest].std()


def real_logs() -> None:
    paths = sorted((LOGS / "drift").glob("*.csv"))
    if not paths:
        print(f"Real logs: NOT RUN, since there are none in {LOGS / 'drift'}")
        return
    print("Real logs: scatter / that of the straight line (and / uncorrected)")
    over_line, over_raw = [], []
    for path in paths:
        model, to_line, to_raw = score_log(np.genfromtxt(path, delimiter=",", names=True))
        over_line.append(to_line)
        over_raw.append(to_raw)
        print(f"  {path.stem:<32}{model.shape:<26}{over_line[-1]:8.3f}  ({over_raw[-1]:.3f})")
    at_most("geometric mean / straight line", np.exp(np.log(over_line).mean()), 0.8)
    at_most("worst / uncorrected", max(over_raw), 1.15)


def parts_of_real_logs() -> None:
    """Shorter pieces hold less to learn from, so they show how often a correction does harm."""
    over_line, over_raw = [], []
    for path in sorted((LOGS / "drift").glob("*.csv")):
        log = np.genfromtxt(path, delimiter=",", names=True)
        for start, end in PARTS:
            _, to_line, to_raw = score_log(log[int(start * len(log)) : int(end * len(log))])
            over_line.append(to_line)
            over_raw.append(to_raw)
    if over_line:
        print(f"{len(over_line)} overlapping parts of those logs")
        report("geometric mean / straight line", np.exp(np.log(over_line).mean()))
        report("parts above 1.15 × uncorrected", sum(ratio > 1.15 for ratio in over_raw))
        report("worst / uncorrected", max(over_raw))


def cpu_s(job: Callable[[], object]) -> float:
    """The best of three."""
    took_s = []
    for _ in range(3):
        start_s = time.process_time()
        job()
        took_s.append(time.process_time() - start_s)
    return min(took_s)


def speed() -> None:
    print("30 simulated days at 1 Hz, in CPU time")
    month = simulate_day(0, hours=30 * 24, step_s=1)
    columns = (month.time_s, month.value, month.temperature)
    tenth = [column[: len(column) // 10] for column in columns]
    model = fit_drift(*columns)
    baseline_s = cpu_s(lambda: np.polyfit(month.temperature, month.value, 1))
    fit_s = cpu_s(lambda: fit_drift(*columns))
    report("one numpy.polyfit, s", baseline_s)
    at_most("fit / polyfit", fit_s / baseline_s, 25)
    at_most("fit / fit of a tenth of the rows", fit_s / cpu_s(lambda: fit_drift(*tenth)), 12)
    report("correct / polyfit", cpu_s(lambda: model.correct(*columns)) / baseline_s)


def main(days: int = 200) -> None:
    real_logs()
    parts_of_real_logs()
    speed()
    simulated(days)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
