"""Holds recent temperatures, and computes a model's drift from them."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.drift import Corrector, Drift, DriftModel
from temcal.daemon.core.readings import STALE, WITHDRAWN, Reading
from temcal.daemon.core.times import EARLIEST_NS, NS_PER_S
from temcal.daemon.store.base import Store

SPARE_NS = 3600 * NS_PER_S
OVERDUE_TURNS, OVERDUE_SLACK_NS = 5, 5 * NS_PER_S


def is_temperature(reading: Reading) -> bool:
    """A sweep or an alignment does not disturb a thermometer."""
    return reading.quality not in (STALE, WITHDRAWN)


def seconds(times_ns: Sequence[int]) -> NDArray[np.float64]:
    return np.array(times_ns, dtype=np.int64) / NS_PER_S


def memory_ns(model: DriftModel) -> int:
    """The temperature history that is needed to reproduce the drift to a part in 10⁹."""
    return round(1.5 * model.history_s * NS_PER_S)


class Temperatures:
    def __init__(self, thermometers: Iterable[str]) -> None:
        self._series = {name: (array("q"), array("d")) for name in thermometers}

    @property
    def thermometers(self) -> list[str]:
        return list(self._series)

    def add(self, reading: Reading) -> None:
        if (series := self._series.get(reading.channel)) and is_temperature(reading):
            times_ns, degc = series
            if not times_ns or reading.time_ns > times_ns[-1]:
                times_ns.append(reading.time_ns)
                degc.append(reading.value)

    def read(self, store: Store, bench: str, start_ns: int, end_ns: int) -> Self:
        for name in self._series:
            for piece in store.readings(bench, name, start_ns, end_ns):
                for reading in piece:
                    self.add(reading)
        return self

    def merge(self, other: "Temperatures") -> None:
        for name, (times_ns, degc) in self._series.items():
            more_ns, more_degc = other._series.get(name, (times_ns, degc))
            all_ns, first = np.unique(np.array(times_ns + more_ns), return_index=True)
            all_degc = np.array(degc + more_degc)[first]
            self._series[name] = (array("q", all_ns.tobytes()), array("d", all_degc.tobytes()))

    def between(self, name: str, after_ns: int, to_ns: int) -> tuple["array[int]", "array[float]"]:
        times_ns, degc = self._series.get(name, (array("q"), array("d")))
        part = slice(bisect_right(times_ns, after_ns), bisect_right(times_ns, to_ns))
        return times_ns[part], degc[part]

    def is_overdue(self, name: str, time_ns: int, interval_s: float | None) -> bool:
        """Whether a polled thermometer has missed several polls, also by its recent spacing."""
        times_ns = self._series[name][0] if name in self._series else array("q")
        if interval_s is None or (after := bisect_right(times_ns, time_ns)) < 3:
            return False
        first, second, third = times_ns[after - 3 : after]
        turn_ns = max(interval_s * NS_PER_S, second - first, third - second)
        return time_ns - third > OVERDUE_TURNS * turn_ns + OVERDUE_SLACK_NS

    def forget_before(self, time_ns: int) -> None:
        for times_ns, degc in self._series.values():
            if times_ns and times_ns[0] < time_ns - 2 * SPARE_NS:
                spare = bisect_left(times_ns, time_ns - SPARE_NS)
                del times_ns[:spare], degc[:spare]


class TemperatureFeed:
    """Feeds temperatures to one model, and returns its drift. Times must be ascending."""

    def __init__(self, model: DriftModel) -> None:
        self._corrector = Corrector(model)
        self._fed_to_ns = dict.fromkeys(model.thermometers, EARLIEST_NS)

    def over(self, temperatures: Temperatures, times_ns: Sequence[int]) -> list[Drift | None]:
        """None where the thermometers have not yet been read."""
        for name, fed_to_ns in self._fed_to_ns.items():
            read_ns, degc = temperatures.between(name, fed_to_ns, times_ns[-1])
            if read_ns:
                self._corrector.feed(name, seconds(read_ns), np.array(degc))
                self._fed_to_ns[name] = read_ns[-1]
        found = self._corrector.over(seconds(times_ns))
        columns = (found.drift, found.uncertainty, found.outside, found.settling, found.stale)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [None if math.isnan(row[0]) else Drift(*row) for row in rows]
