import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, NS_PER_S, iso, parse_time_ns


@given(st.integers(EARLIEST_NS, LATEST_NS))
def test_a_time_survives_being_written(time_ns):
    assert parse_time_ns(iso(time_ns)) == time_ns


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1970-01-02", 86400),
        ("1970-01-01 09:00:01.5+09:00", 1.5),
        ("now", 10000),
        ("2h", 2800),
        ("-90min", 4600),
    ],
)
def test_forms(text, seconds):
    assert parse_time_ns(text, now_ns=10000 * NS_PER_S) == seconds * NS_PER_S


def test_the_pcs_zone_plays_no_part(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    time.tzset()
    try:
        # Clocks there went back in this hour.
        assert parse_time_ns("2025-10-26T02:30") - parse_time_ns("2025-10-26T00:30") == 7200 * 10**9
        assert iso(0) == "1970-01-01T00:00:00.000000Z"
    finally:
        monkeypatch.undo()
        time.tzset()


@pytest.mark.parametrize("text", ["", "yesterday", "01/02/2024", "9999-01-01", "1e300d"])
def test_what_is_no_time_is_refused_with_examples(text):
    with pytest.raises(ValueError, match="is not a time"):
        parse_time_ns(text)
