"""Derives channels from stored readings, piece by piece, and writes what differs to the store."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import msgspec

from temcal.daemon.analyze.derive.deriver import NO_MODEL, Derived, Deriver
from temcal.daemon.analyze.derive.pairing import reach_ns
from temcal.daemon.analyze.derive.samples import TIME_REPEATED
from temcal.daemon.analyze.derive.setups import Setups
from temcal.daemon.analyze.model_store import ActivePeriods
from temcal.daemon.bench import setup_record
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import WITHDRAWN, Reading
from temcal.daemon.core.times import LATEST_NS, NS_PER_S
from temcal.daemon.store.base import Store, WriteBatch

PIECE_READINGS = 6000
FIRST_STEP_NS = 600 * NS_PER_S
LONGEST_STEP_NS = 2 * 3600 * NS_PER_S
STEP_BACK_NS = 600 * NS_PER_S
"""If the clock goes back further than this, the pass that checks the live values restarts."""


class Reader:
    """Reads several channels side by side, in steps of time that suit how dense they are."""

    def __init__(self, store: Store, bench: str, channels: Sequence[str], start_ns: int) -> None:
        self.at_ns = start_ns
        self._store, self._bench, self._channels = store, bench, channels
        self._step_ns = FIRST_STEP_NS

    def read(self, limit_ns: int, take: Callable[[Iterable[Reading]], None]) -> None:
        """Hand the next step's readings to `take`. If the store fails, none are handed over."""
        end_ns = max(self.at_ns, min(self.at_ns + self._step_ns, limit_ns))
        readings = [
            reading
            for channel in self._channels
            for piece in self._store.readings(self._bench, channel, self.at_ns, end_ns)
            for reading in piece
        ]
        if end_ns < limit_ns:
            if readings or self._step_ns < LONGEST_STEP_NS:
                scale = min(PIECE_READINGS / (len(readings) + 1), 4.0)
                self._step_ns = min(max(round(self._step_ns * scale), NS_PER_S), LONGEST_STEP_NS)
            else:
                self._step_ns = FIRST_STEP_NS
                end_ns = self._next_ns(end_ns, limit_ns)
        self.at_ns = end_ns
        take(readings)

    def _next_ns(self, start_ns: int, limit_ns: int) -> int:
        for channel in self._channels:
            if piece := next(self._store.readings(self._bench, channel, start_ns, limit_ns), None):
                limit_ns = piece[0].time_ns
        return limit_ns


@dataclass
class ChangeCounts:
    """How many values of each channel a pass added, changed, left the same or withdrew."""

    added: Counter[str] = field(default_factory=Counter)
    changed: Counter[str] = field(default_factory=Counter)
    same: Counter[str] = field(default_factory=Counter)
    withdrawn: Counter[str] = field(default_factory=Counter)
    refused: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """Channel → reason → how often."""


class Purpose(Enum):
    FILL = auto()
    """Add what is missing. What was imported, or made by another model, is left alone."""
    CHECK = auto()
    """The same, and withdraw live values that the complete readings do not confirm."""
    REDO = auto()
    """Replace all, and withdraw what cannot be derived any more."""


class HistoryPass:
    """Derives a stored range in time order. After a StoreError, start anew from `done_to_ns`."""

    def __init__(
        self,
        config: Config,
        store: Store,
        setups: Setups,
        active_periods: ActivePeriods,
        start_ns: int,
        end_ns: int,
        purpose: Purpose,
    ) -> None:
        self.done_to_ns = start_ns
        self.tally = ChangeCounts()
        self.holds = setups.holds
        self._bench, self._store = config.name, store
        self._start_ns, self._end_ns, self._purpose = start_ns, end_ns, purpose
        self._deriver = deriver = Deriver(config, setups, active_periods, start_ns, end_ns)
        self._reach_ns = max(reach_ns(config.interval_s(name)) for name in deriver.paired_channels)
        from_ns = start_ns - self._reach_ns
        deriver.temperatures.read(store, config.name, from_ns - active_periods.history_ns, from_ns)
        self._reader = Reader(store, config.name, deriver.inputs, from_ns)
        self._checked_to_ns: dict[str, int] = {}

    @property
    def read_to_ns(self) -> int:
        return self._reader.at_ns

    @property
    def is_done(self) -> bool:
        return self.done_to_ns >= self._end_ns

    def read_setups(self, limit_ns: int) -> None:
        """Load the set-ups and clock steps that were stored since this pass last read."""
        if records := self._store.records(
            self._bench, setup_record.TABLE, self.read_to_ns, limit_ns
        ):
            self._deriver.setups.add(records)
        self._deriver.setups.read_clock_steps(self._store, self.read_to_ns - STEP_BACK_NS, limit_ns)

    def step(self, limit_ns: int = LATEST_NS) -> int:
        """Derive one piece, from readings before `limit_ns`. Returns how many values it wrote."""
        self._reader.read(min(limit_ns, self._end_ns + self._reach_ns), self._deriver.feed)
        derived = self._deriver.derive(self._reader.at_ns)
        made: dict[str, dict[int, Reading]] = defaultdict(dict)
        for reading in derived.readings:
            made[reading.channel][reading.time_ns] = reading
        changes = [
            reading
            for channel in derived.done_to_ns
            for reading in self._changes(channel, made[channel], derived)
        ]
        if changes:
            self._store.write(WriteBatch(self._bench, changes))
        self._checked_to_ns = derived.done_to_ns
        self.done_to_ns = min(derived.done_to_ns.values())
        return len(changes)

    def _changes(self, channel: str, made: dict[int, Reading], derived: Derived) -> list[Reading]:
        refused = derived.refused.get(channel, {})
        self.tally.refused[channel].update(refused.values())
        during = (self._checked_to_ns.get(channel, self._start_ns), derived.done_to_ns[channel])
        redo = self._purpose is Purpose.REDO
        changes = []
        for piece in self._store.readings(self._bench, channel, *during):
            for stored in piece:
                imported = stored.setup is None
                new = made.pop(stored.time_ns, None)
                # The store mixes both passes of a repeated time; the live values did not.
                if refused.get(stored.time_ns) == TIME_REPEATED or (
                    not redo and self._deriver.setups.is_repeated(stored.time_ns)
                ):
                    continue
                if new is None:
                    refuted = refused.get(stored.time_ns, NO_MODEL) != NO_MODEL
                    doubted = redo or (refuted and self._purpose is Purpose.CHECK)
                    if doubted and not imported and stored.quality != WITHDRAWN:
                        changes.append(msgspec.structs.replace(stored, quality=WITHDRAWN))
                        self.tally.withdrawn[channel] += 1
                elif _is_same(stored, new):
                    self.tally.same[channel] += 1
                elif redo or (stored.model == new.model and not imported):
                    changes.append(new)
                    self.tally.changed[channel] += 1
        self.tally.added[channel] += len(made)
        return [*changes, *made.values()]


def _is_same(stored: Reading, new: Reading) -> bool:
    """Equal within 1e-9, since a lag's starting value never decays away completely."""
    return (
        math.isclose(stored.value, new.value, rel_tol=1e-9)
        and msgspec.structs.replace(new, value=stored.value) == stored
    )
