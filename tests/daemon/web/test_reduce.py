import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.core.times import DAY_NS, NS_PER_S
from temcal.daemon.store.base import Bucket
from temcal.daemon.web.reduce import trace_of, width_for


def gaps_after_s(times_s, width_s=1, interval_s=1, size=1):
    buckets = [Bucket(time_s * NS_PER_S, 0.0, 2.0, 1.0, size) for time_s in times_s]
    trace = trace_of(buckets, width_s * NS_PER_S, interval_s * NS_PER_S)
    assert trace.time_ms == sorted(set(trace.time_ms))
    starts_s = [(time_ms - 500 * width_s) // 1000 for time_ms in trace.time_ms]
    return [starts_s[at - 1] for at, mean in enumerate(trace.mean) if mean is None]


@given(st.integers(1, 366 * DAY_NS), st.integers(1, 4000))
def test_a_width_keeps_to_the_points_asked_for_and_to_whole_days(span_ns, points):
    width_ns = width_for(span_ns, points)
    assert span_ns <= points * width_ns
    assert DAY_NS % width_ns == 0 or width_ns % DAY_NS == 0


@pytest.mark.parametrize(
    ("times_s", "options", "expected_s"),
    [
        ([*range(10), *range(30, 40)], {}, [9]),
        ([0, 1, 2, 4, 5, 6], {}, []),
        ([0, 500], {}, [0]),
        ([0, 60, 120, 180], {"interval_s": 60}, []),
        # Imported at a slower pace than the bench polls, and then with a hole of its own.
        ([*range(0, 100, 10), *range(100, 110)], {}, []),
        ([*range(0, 100, 10), *range(200, 300, 10)], {}, [90]),
        # One empty bucket among full ones.
        ([0, 3600, 7200, 14400, 18000, 21600], {"width_s": 3600, "size": 3600}, [7200]),
    ],
)
def test_a_silence_is_a_gap_but_a_slow_pace_is_not(times_s, options, expected_s):
    assert gaps_after_s(times_s, **options) == expected_s
