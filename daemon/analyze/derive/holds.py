"""Looks up the changes of instrument or probe that hold drift models back at each time."""

import threading
from bisect import bisect_right
from collections.abc import Collection, Iterable

from temcal.daemon.bench.changes import Change, Changes
from temcal.daemon.bench.setup_record import changes_in
from temcal.daemon.core.readings import Record
from temcal.daemon.core.times import EARLIEST_NS, NS_PER_S


class Holds:
    """What the set-up records say of them. They may be added in any order, from any thread."""

    def __init__(self) -> None:
        self.accepted_ns: dict[Change, int] = {}
        self._told: dict[int, tuple[Change, ...]] = {EARLIEST_NS: ()}
        self._timeline: tuple[list[int], list[tuple[Change, ...]]] = ([EARLIEST_NS], [()])
        self._lock = threading.Lock()

    def add(self, records: Iterable[Record]) -> None:
        self._take([(record.time_ns, changes_in(record)) for record in records])

    def hear(self, changes: Changes) -> None:
        """From `acquire`'s status, which makes up for a record that was missed."""
        if changes.time_ns not in self._told:
            self._take([(changes.time_ns, changes)])

    def _take(self, told: list[tuple[int, Changes]]) -> None:
        with self._lock:
            for time_ns, changes in told:
                self._told[time_ns] = changes.held
                self.accepted_ns |= dict.fromkeys(changes.accepted, changes.time_ns)
            starts_ns = sorted(self._told)
            held = [tuple(c for c in self._told[t] if c not in self.accepted_ns) for t in starts_ns]
            self._timeline = (starts_ns, held)

    def at(self, time_ns: int) -> tuple[Change, ...]:
        starts_ns, held = self._timeline
        return held[bisect_right(starts_ns, time_ns) - 1]

    def steps_s(self, channels: Collection[str]) -> set[float]:
        """A fit has no readings from within a hold, so a step at its start serves for its end."""
        changes = (*self.accepted_ns, *(each for held in self._told.values() for each in held))
        return {each.since_ns / NS_PER_S for each in changes if each.channel in channels}
