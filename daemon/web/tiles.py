"""A cache of one-minute summaries, since a store takes seconds to reduce a month.

A tile is one channel's day. Its minutes before `settled_ns` are not queried again unless late
readings arrive, or history is known to have been rewritten. Since other programs can write too,
`warm` also renews a tile that is an hour old.
"""

import math
import threading
import time
from array import array
from collections import OrderedDict
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field, replace

from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import DAY_NS, MINUTE_NS
from temcal.daemon.store.base import Bucket, Store, UnitSpan, merged_spans, whole_buckets

MOST_TILES = 400  # 18 MB
RENEW_AFTER_NS = 60 * MINUTE_NS
SETTLES_IN_NS = 2 * MINUTE_NS
"""Readings are in the store this long after they were last heard on the bus."""
_REWRITES = ("import", "reprocess")
_BLANK = [array("d", [value]) * (DAY_NS // MINUTE_NS) for value in (math.inf, -math.inf, 0)]

Key = tuple[str, int]


@dataclass(frozen=True)
class _Tile:
    """Never changed, since other threads may be reading it. Empty tiles share their arrays."""

    day_ns: int
    made_ns: int
    settled_ns: int
    unit: str | None
    other_units: tuple[UnitSpan, ...] = ()
    minimum: "array[float]" = field(default_factory=lambda: _BLANK[0])
    maximum: "array[float]" = field(default_factory=lambda: _BLANK[1])
    total: "array[float]" = field(default_factory=lambda: _BLANK[2])
    size: "array[float]" = field(default_factory=lambda: _BLANK[2])

    def with_minutes(self, minutes: list[Bucket], settled_ns: int) -> "_Tile":
        if not minutes:
            return replace(self, settled_ns=settled_ns)
        columns = (self.minimum, self.maximum, self.total, self.size)
        minimum, maximum, total, size = (column[:] for column in columns)
        for minute in minutes:
            at = (minute.time_ns - self.day_ns) // MINUTE_NS
            minimum[at], maximum[at] = minute.minimum, minute.maximum
            total[at], size[at] = minute.mean * minute.size, minute.size
        return replace(
            self, settled_ns=settled_ns, minimum=minimum, maximum=maximum, total=total, size=size
        )

    def buckets(self, start_ns: int, end_ns: int, width_ns: int) -> Iterator[Bucket]:
        for time_ns in range(
            max(start_ns, self.day_ns), min(end_ns, self.day_ns + DAY_NS), width_ns
        ):
            first = (time_ns - self.day_ns) // MINUTE_NS
            part = slice(first, first + width_ns // MINUTE_NS)
            if width_ns == MINUTE_NS and (size := self.size[first]):  # the same, but quicker
                low, high = self.minimum[first], self.maximum[first]
                yield Bucket(time_ns, low, high, self.total[first] / size, int(size))
            elif size := sum(self.size[part]):
                low, high = min(self.minimum[part]), max(self.maximum[part])
                yield Bucket(time_ns, low, high, sum(self.total[part]) / size, int(size))


class Tiles:
    """`hear` may run on the event loop. The rest blocks, and may run in several threads.

    `unit_of` gives the unit in which a channel is shown, or None for any.
    """

    def __init__(
        self,
        store: Store,
        bench: str,
        clock_ns: Callable[[], int] = time.time_ns,
        unit_of: Callable[[str], str | None] = lambda _: None,
    ):
        self._store = store
        self._unit_of = unit_of
        self._bench = bench
        self._clock_ns = clock_ns
        self._lock = threading.Lock()
        self._tiles: OrderedDict[Key, _Tile] = OrderedDict()
        self._late: dict[Key, int] = {}
        """When late readings of a day were last heard."""
        self._rewrites: set[tuple[str, int]] = set()
        self._checked_ns = clock_ns()
        self._generation = 0

    def hear(self, readings: Iterable[Reading]) -> None:
        now_ns = self._clock_ns()
        late_ns = now_ns - SETTLES_IN_NS // 2
        keys = {(r.channel, r.time_ns // DAY_NS * DAY_NS) for r in readings if r.time_ns < late_ns}
        if keys:
            with self._lock:
                self._late = {k: t for k, t in self._late.items() if t > now_ns - SETTLES_IN_NS}
                for key in keys:
                    self._late[key] = now_ns
                    self._tiles.pop(key, None)

    def notice_rewrites(self, measured: Container[str]) -> None:
        """Drop the tiles that an import or reprocess has outdated, as its stored event shows."""
        now_ns = self._clock_ns()
        start_ns = min(self._checked_ns, now_ns) - RENEW_AFTER_NS  # an event may be stored late
        events = self._store.records(self._bench, "event", start_ns, now_ns + MINUTE_NS)
        rewrites = {(kind, e.time_ns) for e in events if (kind := e.tags.get("kind")) in _REWRITES}
        with self._lock:
            self._checked_ns = now_ns
            kinds, self._rewrites = {kind for kind, _ in rewrites - self._rewrites}, rewrites
            if kinds:
                kept = () if "import" in kinds else measured
                self._tiles = OrderedDict(
                    each for each in self._tiles.items() if each[0][0] in kept
                )
                self._generation += 1

    @staticmethod
    def serves(width_ns: int) -> bool:
        return width_ns % MINUTE_NS == DAY_NS % width_ns == 0

    def buckets(self, channel: str, start_ns: int, end_ns: int, width_ns: int) -> list[Bucket]:
        if not self.serves(width_ns):
            unit = self._unit_of(channel)
            return self._store.buckets(self._bench, channel, start_ns, end_ns, width_ns, unit)
        start_ns, end_ns = whole_buckets(start_ns, end_ns, width_ns)
        return [
            bucket
            for day_ns in range(*whole_buckets(start_ns, end_ns, DAY_NS), DAY_NS)
            for bucket in self._tile(channel, day_ns).buckets(start_ns, end_ns, width_ns)
        ]

    def other_units(self, channel: str, start_ns: int, end_ns: int) -> list[UnitSpan]:
        """As the store's. It is asked only about the days that are known to have any."""
        unit, spans = self._unit_of(channel), list[UnitSpan]()
        for day_ns in range(*whole_buckets(start_ns, end_ns, DAY_NS), DAY_NS):
            of_day = self._tile(channel, day_ns).other_units
            during = max(start_ns, day_ns), min(end_ns, day_ns + DAY_NS)
            if of_day and unit is not None and during != (day_ns, day_ns + DAY_NS):
                spans += self._store.other_units(self._bench, channel, unit, *during)
            else:
                spans += of_day
        return merged_spans(spans)

    def holds(self, channel: str, start_ns: int, end_ns: int) -> bool:
        """Whether at most two days of the range are missing from the cache."""
        days_ns = range(*whole_buckets(start_ns, end_ns, DAY_NS), DAY_NS)
        return sum((channel, day_ns) not in self._tiles for day_ns in days_ns) <= 2

    def warm(self, channel: str, day_ns: int, *, renew: bool) -> None:
        """Load this day, unless that would evict another."""
        if (channel, day_ns) in self._tiles or len(self._tiles) < MOST_TILES:
            self._tile(channel, day_ns, renew=renew)

    def _tile(self, channel: str, day_ns: int, *, renew: bool = False) -> _Tile:
        key, now_ns, end_ns = (channel, day_ns), self._clock_ns(), day_ns + DAY_NS
        unit = self._unit_of(channel)
        with self._lock:
            tile, generation = self._tiles.get(key), self._generation
            if (
                tile is None
                or tile.unit != unit
                or (renew and abs(now_ns - tile.made_ns) > RENEW_AFTER_NS)
            ):
                tile = _Tile(day_ns, made_ns=now_ns, settled_ns=day_ns, unit=unit)
            elif tile.settled_ns >= end_ns:
                self._tiles.move_to_end(key)
                return tile
        unsettled = (tile.settled_ns, end_ns)
        minutes = self._store.buckets(self._bench, channel, *unsettled, MINUTE_NS, unit)
        if unit is not None:
            others = self._store.other_units(self._bench, channel, unit, *unsettled)
            tile = replace(tile, other_units=tuple(merged_spans([*tile.other_units, *others])))
        settled_ns = max(day_ns, (now_ns - SETTLES_IN_NS) // MINUTE_NS * MINUTE_NS)
        tile = tile.with_minutes(minutes, settled_ns)
        with self._lock:
            is_arriving = self._late.get(key, 0) > now_ns - SETTLES_IN_NS
            if not is_arriving and generation == self._generation:
                self._tiles[key] = tile
                self._tiles.move_to_end(key)
                if len(self._tiles) > MOST_TILES:
                    self._tiles.popitem(last=False)
        return tile
