"""Pairs the readings of instruments that each have their own interval and phase."""

from bisect import bisect_left
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from temcal.daemon.core.readings import EXTRAPOLATED, TRUSTED, Reading
from temcal.daemon.core.times import NS_PER_S

USABLE = TRUSTED | {EXTRAPOLATED}
LONGEST_CADENCE_NS = 300 * NS_PER_S
SLACK_S = 0.5


class Partner(NamedTuple):
    nearest: Reading
    around: list[Reading]
    """The readings just before and just after, where they are fresh."""


class Pair(NamedTuple):
    reading: Reading
    partners: dict[str, Partner]
    problem: str | None
    """Why nothing can be derived from it."""


def reach_ns(interval_s: float | None) -> int:
    """Readings further than this from a time play no part in pairing there."""
    return _freshness_ns(interval_s) + 3 * LONGEST_CADENCE_NS


def _freshness_ns(interval_s: float | None) -> int:
    return round((1.5 * (interval_s or 1.0) + SLACK_S) * NS_PER_S)


class _Input:
    def __init__(self, interval_s: float | None) -> None:
        self._freshness_ns = _freshness_ns(interval_s)
        self._times_ns: list[int] = []
        self._readings: list[Reading] = []

    def add(self, reading: Reading) -> None:
        if not self._times_ns or reading.time_ns > self._times_ns[-1]:
            self._times_ns.append(reading.time_ns)
            self._readings.append(reading)

    def forget_before(self, time_ns: int) -> None:
        if (spare := bisect_left(self._times_ns, time_ns) - 3) > 0:
            del self._times_ns[:spare], self._readings[:spare]

    def _fresh_within_ns(self, time_ns: int, after: int) -> int:
        """Stored readings may be sparser than today's interval, so their spacing counts too."""
        if after < 3 or time_ns - self._times_ns[after - 1] > LONGEST_CADENCE_NS:
            return self._freshness_ns
        first, second, third = self._times_ns[after - 3 : after]
        shorter_ns, longer_ns = sorted((second - first, third - second))
        if longer_ns > LONGEST_CADENCE_NS:
            return self._freshness_ns
        return max(self._freshness_ns, shorter_ns * 3 // 4)

    def around(self, time_ns: int, complete_to_ns: int) -> list[Reading] | None:
        """The fresh readings on either side of a time. None while one may still arrive."""
        after = bisect_left(self._times_ns, time_ns)
        within_ns = self._fresh_within_ns(time_ns, after)
        if after == len(self._times_ns):
            if complete_to_ns <= time_ns + within_ns:
                return None
        elif self._times_ns[after] == time_ns:
            return [self._readings[after]]
        neighbours = self._readings[max(after - 1, 0) : after + 1]
        return [each for each in neighbours if abs(each.time_ns - time_ns) <= within_ns]


class Pairer:
    """Gives each reading of `channel` the nearest one of every input.

    It waits for the input's next reading, so the result does not depend on how they arrive.
    """

    def __init__(self, channel: str, intervals_s: Mapping[str, float | None]) -> None:
        self.channel = channel
        self._inputs = {name: _Input(interval_s) for name, interval_s in intervals_s.items()}
        self._waiting: deque[Reading] = deque()

    @property
    def inputs(self) -> list[str]:
        return list(self._inputs)

    @property
    def waiting_since_ns(self) -> int | None:
        return self._waiting[0].time_ns if self._waiting else None

    def add(self, reading: Reading) -> None:
        """Each channel's readings must come in time order."""
        if reading.channel == self.channel:
            self._waiting.append(reading)
        elif (buffer := self._inputs.get(reading.channel)) is not None:
            buffer.add(reading)

    def take(self, complete_to_ns: int) -> list[Pair]:
        """The pairs that are final, given that every reading before that time was added."""
        pairs = []
        while self._waiting and (pair := self._pair(self._waiting[0], complete_to_ns)):
            pairs.append(pair)
            self._waiting.popleft()
        for buffer in self._inputs.values():
            buffer.forget_before(self._waiting[0].time_ns if self._waiting else complete_to_ns)
        return pairs

    def _pair(self, reading: Reading, complete_to_ns: int) -> Pair | None:
        if reading.quality not in USABLE:
            return Pair(reading, {}, _marked(reading))
        partners = {}
        for name, buffer in self._inputs.items():
            if (around := buffer.around(reading.time_ns, complete_to_ns)) is None:
                return None
            if not around:
                return Pair(reading, {}, f"`{name}` has no fresh reading")
            for each in around:
                if each.quality not in USABLE:
                    return Pair(reading, {}, _marked(each))
            first, last = around[0], around[-1]
            nearer_first = reading.time_ns - first.time_ns <= last.time_ns - reading.time_ns
            partners[name] = Partner(first if nearer_first else last, around)
        return Pair(reading, partners, None)


def _marked(reading: Reading) -> str:
    return f'`{reading.channel}` is marked "{reading.quality}"'
