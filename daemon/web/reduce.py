"""A channel's history as a chart needs it: few points, with spikes kept and gaps left open."""

from collections.abc import Sequence
from statistics import median

import msgspec

from temcal.daemon.core.times import DAY_NS, MINUTE_NS, NS_PER_S
from temcal.daemon.store.base import Bucket

NS_PER_MS = 1_000_000
GAP_IN_INTERVALS = 2.5

# Each divides a day, so that a bucket stays the same as the range moves.
_WIDTHS_NS = (
    *(tenths * NS_PER_S // 10 for tenths in (1, 2, 5, 10, 20, 50, 100, 150, 300)),
    *(minutes * MINUTE_NS for minutes in (1, 2, 3, 5, 10, 15, 30, 45, 60, 120, 180, 360, 720)),
)


class Trace(msgspec.Struct):
    """Lists of one length. An entry whose values are None is a gap."""

    time_ms: list[int]
    mean: list[float | None]
    min: list[float | None]
    max: list[float | None]


def width_for(span_ns: int, points: int) -> int:
    least_ns = -(-span_ns // points)
    whole_days_ns = -(-least_ns // DAY_NS) * DAY_NS
    return next((width for width in _WIDTHS_NS if width >= least_ns), whole_days_ns)


def trace_of(buckets: Sequence[Bucket], width_ns: int, interval_ns: int) -> Trace:
    """Each bucket is timed at its middle."""
    trace = Trace([], [], [], [])

    def add(start_ns: int, *values: float | None) -> None:
        trace.time_ms.append((start_ns + width_ns // 2) // NS_PER_MS)
        for column, value in zip((trace.mean, trace.min, trace.max), values, strict=True):
            column.append(value)

    for index, bucket in enumerate(buckets):
        if index and _follows_gap(buckets, index, width_ns, interval_ns):
            add(buckets[index - 1].time_ns + width_ns, None, None, None)
        add(bucket.time_ns, bucket.mean, bucket.minimum, bucket.maximum)
    return trace


def _follows_gap(buckets: Sequence[Bucket], index: int, width_ns: int, interval_ns: int) -> bool:
    """Imported history has its own interval, so the spacing on either side counts too."""
    silence_ns = buckets[index].time_ns - buckets[index - 1].time_ns - width_ns
    if silence_ns <= GAP_IN_INTERVALS * interval_ns:
        return False
    for side in (range(max(1, index - 3), index), range(index + 1, min(len(buckets), index + 4))):
        paces_ns = [
            (buckets[at].time_ns - buckets[at - 1].time_ns) / buckets[at].size for at in side
        ]
        if len(paces_ns) > 1 and silence_ns <= GAP_IN_INTERVALS * median(paces_ns):
            return False
    return True
