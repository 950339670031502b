"""The page's time in band, which skips steady stretches, against the report's, which reads all."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from temcal.daemon.config.alerts import Band
from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import DAY_NS, MINUTE_NS, NS_PER_S
from temcal.daemon.limits.band import BandTally, Span, stored_readings
from temcal.daemon.limits.time_in_band import DailyTimeInBand
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.store.sqlite import SqliteStore

BAND, INTERVAL_S = Band(21.0, 25.0), 2
MIDNIGHT_NS = 20_000 * DAY_NS
_benches = (f"bench-{number}" for number in itertools.count())
STRETCHES = st.tuples(
    st.sampled_from([1, 20, 500]),
    st.sampled_from([20.0, 23.0, 26.0]),
    st.sampled_from(["good", "good", "sweep"]),
    st.sampled_from([0, 0, 9, 40, 900]),
)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with SqliteStore(tmp_path_factory.mktemp("store") / "store.db") as store:
        yield store


@settings(max_examples=60)
@given(st.lists(STRETCHES, min_size=1, max_size=6), st.integers(0, 3000))
def test_the_page_and_the_report_agree(store, stretches, before_midnight_s):
    bench, readings = next(_benches), []
    start_ns = time_ns = MIDNIGHT_NS - before_midnight_s * NS_PER_S
    for count, value, quality, gap_s in stretches:
        for _ in range(count):
            readings.append(Reading("room", time_ns, value, "degC", quality))
            time_ns += INTERVAL_S * NS_PER_S
        time_ns += gap_s * NS_PER_S
    store.write(WriteBatch(bench, readings))
    period = Span(start_ns - MINUTE_NS, time_ns + MINUTE_NS)

    report = BandTally(BAND, period, INTERVAL_S)
    report.add(stored_readings(store, bench, "room", period))
    report.finish()
    days = list(
        DailyTimeInBand(store, bench).days(
            "room",
            BAND,
            INTERVAL_S,
            period,
            lambda day: store.buckets(bench, "room", *day, MINUTE_NS),
        )
    )
    assert sum(day.recorded_s for day in days) == pytest.approx(report.recorded_s)
    assert sum(day.outside_s for day in days) == pytest.approx(report.outside_s)
