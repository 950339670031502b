"""`BandTally`'s time in band, fast enough for a month on the page.

Where the store's one-minute summaries show no gap and no limit crossing, readings are not read.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, pairwise
from typing import NamedTuple

from temcal.daemon.config.alerts import Band
from temcal.daemon.core.readings import HIDDEN
from temcal.daemon.core.times import DAY_NS, MINUTE_NS
from temcal.daemon.limits.band import BandTally, Span, stored_readings
from temcal.daemon.limits.engine import gap_s
from temcal.daemon.store.base import Bucket, Store, whole_buckets

_SHORTEST_SKIP_NS = 10 * MINUTE_NS
"""A shorter stretch is read, since that costs less than one more query."""


_DAYS_REMEMBERED = 2000


class Day(NamedTuple):
    recorded_s: float
    outside_s: float
    minutes: int
    minutes_inside: int
    """Those in which every reading was in the band."""


class DailyTimeInBand:
    """Caches each day's result until that day's one-minute summaries change. It blocks."""

    def __init__(self, store: Store, bench: str) -> None:
        self._store = store
        self._bench = bench
        self._known: dict[object, Day] = {}

    def days(
        self,
        channel: str,
        band: Band,
        interval_s: float,
        period: Span,
        minutes_in: Callable[[Span], Sequence[Bucket]],
    ) -> Iterator[Day]:
        """Each UTC day's part of the period, the last one first. They add up to the whole."""
        edges_ns = [
            period.start_ns,
            *range(*whole_buckets(*period, DAY_NS), DAY_NS)[1:],
            period.end_ns,
        ]
        next_minute: Span | None = None
        for start_ns, end_ns in reversed(list(pairwise(edges_ns))):
            if not (minutes := minutes_in(day := Span(start_ns, end_ns))):
                continue
            key = (channel, band, interval_s, day, hash(tuple(minutes)), next_minute)
            if (found := self._known.get(key)) is None:
                found = self._count(channel, BandTally(band, day, interval_s), minutes, next_minute)
                if len(self._known) >= _DAYS_REMEMBERED:
                    self._known = {}
                self._known[key] = found
            yield found
            first_ns = minutes[0].time_ns
            next_minute = Span(first_ns, min(first_ns + MINUTE_NS, period.end_ns))

    def _count(
        self, channel: str, tally: BandTally, minutes: Sequence[Bucket], next_minute: Span | None
    ) -> Day:
        band, day = tally.band, tally.period
        assert band is not None and tally.interval_s is not None
        readings_in = partial(stored_readings, self._store, self._bench, channel)
        skipped = _steady_stretches(band, day, tally.interval_s, minutes)
        edges_ns = [day.start_ns, *chain.from_iterable(skipped), day.end_ns]
        for number, edges in enumerate(zip(edges_ns[::2], edges_ns[1::2], strict=True)):
            tally.add(readings_in(Span(*edges)), bridged=number > 0)
        if next_minute is not None:  # the day's last reading stands for the time until the next
            tally.add(islice((r for r in readings_in(next_minute) if r.quality not in HIDDEN), 1))
        tally.finish()
        inside = sum(band.holds(each.minimum) and band.holds(each.maximum) for each in minutes)
        return Day(tally.recorded_s, tally.outside_s, len(minutes), inside)


def _steady_stretches(
    band: Band, period: Span, interval_s: float, minutes: Sequence[Bucket]
) -> Iterator[Span]:
    """Runs of minutes with no gap and no crossing of a limit, less their first and last minute."""
    # With this many readings in each of two minutes, no gap can lie among them.
    fewest = (60 - gap_s(interval_s) / 2) / interval_s + 1

    def side(minute: Bucket) -> str | None:
        is_whole = period.start_ns <= minute.time_ns <= period.end_ns - MINUTE_NS
        if not is_whole or minute.size < fewest:
            return None
        if band.above is not None and minute.minimum > band.above:
            return "above"
        if band.below is not None and minute.maximum < band.below:
            return "below"
        return "inside" if band.holds(minute.minimum) and band.holds(minute.maximum) else None

    starts = [
        at
        for at, (one, other) in enumerate(pairwise(minutes), start=1)
        if other.time_ns - one.time_ns > MINUTE_NS or side(one) is None or side(one) != side(other)
    ]
    for first, end in pairwise([0, *starts, len(minutes)] if minutes else []):
        stretch = Span(minutes[first].time_ns + MINUTE_NS, minutes[end - 1].time_ns)
        if stretch.end_ns - stretch.start_ns >= _SHORTEST_SKIP_NS:
            yield stretch
