"""Ages that no leap of the clock adds to, and a clock that is far behind."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.core.clock_history import ClockHistory
from temcal.daemon.core.times import DAY_NS, parse_time_ns

START_NS = parse_time_ns("2026-12-01")
HOUR_NS = DAY_NS // 24


def after(*days):
    history = ClockHistory()
    for day in days:
        history = history.noting(START_NS + round(day * DAY_NS), DAY_NS)
    return history


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 3, 40, 2000, -400, -20000]), st.integers(1, 60)), max_size=6
    )
)
def test_no_reading_of_a_right_clock_is_taken_for_older_than_it_is(runs):
    """Each run has its own clock error in days, and lasts some quarters of a day."""
    history, true_ns, taken_ns = after(0), START_NS, [START_NS]
    for error_days, quarters in runs:
        for _ in range(quarters):
            true_ns += 6 * HOUR_NS
            shown_ns = true_ns + error_days * DAY_NS
            history = history.noting(shown_ns, DAY_NS)
            taken_ns = [each for each in (*taken_ns, true_ns) if true_ns - each < 29 * DAY_NS]
            if error_days:
                taken_ns.pop()
            assert all(each >= history.time_at_age_ns(shown_ns, 30 * 86400) for each in taken_ns)


def test_age_counts_again_after_a_shutdown():
    history = after(0, 0.9, 15, 15.5)
    assert history.time_at_age_ns(START_NS + 16 * DAY_NS, 43200) == START_NS + 372 * HOUR_NS
    assert history.time_at_age_ns(START_NS + 16 * DAY_NS, 1.9 * 86400) == START_NS


@pytest.mark.parametrize(
    ("days", "is_behind"),
    [
        ((0, -0.4), False),
        ((0, -3), True),
        ((0, -20000), True),
        ((-20000,), True),
        ((0, -300, -299.5), True),
        ((0, -20000, 0.1), False),
        ((0, 2000, 2000.5, 0.6), False),
        ((0, 2000, -0.01), False),
        ((0, 2000, -300), True),
    ],
)
def test_a_clock_is_behind_unless_it_is_being_put_right(days, is_behind):
    now_ns = START_NS + round(days[-1] * DAY_NS)
    for history in (after(*days[:-1]), after(*days)):
        assert bool(history.why_behind(now_ns)) == history.is_behind(now_ns) == is_behind
