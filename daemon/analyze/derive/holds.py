"""Looks up the changes of instrument or probe that hold drift models back at each time."""

import threading
from bisect import bisect_right
from collections.abc import Collection, Iterable

from msgspec.structs import replace

from temcal.daemon.bench.changes import Change, Changes
from temcal.daemon.bench.setup_record import changes_in
from temcal.daemon.core.readings import Record
from temcal.daemon.core.times import EARLIEST_NS, NS_PER_S


class Holds:
    """What the set-up records say of them. They may be added in any order, from any thread."""

    def __init__(self) -> None:
        self.accepted_ns: dict[Change, int] = {}
        self._told = {EARLIEST_NS: Changes(time_ns=EARLIEST_NS)}
        self._timeline = (list(self._told), list(self._told.values()))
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
                self._told[time_ns] = changes
                self.accepted_ns |= dict.fromkeys(changes.accepted, changes.time_ns)
            starts_ns = sorted(self._told)
            self._timeline = (starts_ns, [self._unaccepted(self._told[t]) for t in starts_ns])

    def _unaccepted(self, changes: Changes) -> Changes:
        return replace(changes, held=tuple(c for c in changes.held if c not in self.accepted_ns))

    def _changes_at(self, time_ns: int) -> Changes:
        starts_ns, changes = self._timeline
        return changes[bisect_right(starts_ns, time_ns) - 1]

    def at(self, time_ns: int) -> tuple[Change, ...]:
        return self._changes_at(time_ns).held

    def configuration_at(self, time_ns: int) -> str | None:
        return self._changes_at(time_ns).configuration

    def steps_s(self, channels: Collection[str]) -> set[float]:
        """A fit has no readings from within a hold, so a step at its start serves for its end."""
        changes = (*self.accepted_ns, *(each for told in self._told.values() for each in told.held))
        return {each.since_ns / NS_PER_S for each in changes if each.channel in channels}
