"""Both stores, held to the same behaviour."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.config.services import InfluxDb, http_address
from temcal.daemon.core.readings import Reading, Record, event
from temcal.daemon.core.times import DAY_NS, MINUTE_NS, NS_PER_S
from temcal.daemon.store.base import PIECE_ROWS, Bucket, WriteBatch
from temcal.daemon.store.influx import InfluxStore
from temcal.daemon.store.sqlite import SqliteStore
from tests.support.services import Influx

T0 = 20_000 * DAY_NS
_names = (f"bench-{n}" for n in itertools.count())


@pytest.fixture(scope="module", params=["sqlite", "influxdb"])
def store(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    if request.param == "sqlite":
        with SqliteStore(folder / "store.db") as store:
            yield store
    else:
        with Influx(folder) as server, InfluxStore(InfluxDb(http_address(server.url))) as store:
            yield store


@pytest.fixture
def bench():
    return next(_names)


def everything(store, bench, channel, *times_ns):
    return [reading for piece in store.readings(bench, channel, *times_ns) for reading in piece]


def test_an_unknown_bench_is_empty(store, bench):
    assert store.span(bench) is None
    assert store.latest(bench, "room") is None
    assert store.channels(bench) == store.records(bench, "event") == []
    assert everything(store, bench, "room") == []


def test_every_field_comes_back_and_a_repeat_is_stored_once(store, bench):
    readings = [
        Reading("室温", T0 + 1, 23.0, "degC"),
        Reading("室温", T0 + 2, 0.1 + 0.2, "(V/m)/√W", "settling", True, 1e8, 3.0, "ab", "m1"),
    ]
    for _ in range(2):
        assert store.write(WriteBatch(bench, readings)) == []
    assert everything(store, bench, "室温") == readings
    assert store.latest(bench, "室温") == readings[1]
    assert store.channels(bench) == ["室温"]


def test_long_histories_come_whole_in_pieces(store, bench):
    times_ns = [T0 + n * NS_PER_S for n in range(PIECE_ROWS + 5)] + [T0 + 9 * DAY_NS]
    store.write(WriteBatch(bench, [Reading("room", t, 1.5, "degC") for t in times_ns]))
    store.write(WriteBatch(bench, [Reading("cell", T0 - 5, 1.5, "degC")]))

    assert max(map(len, store.readings(bench, "room"))) == PIECE_ROWS
    assert [r.time_ns for r in everything(store, bench, "room")] == times_ns
    assert [r.time_ns for r in everything(store, bench, "room", *times_ns[1:4:2])] == times_ns[1:3]
    assert store.span(bench, "room") == (T0, times_ns[-1])
    assert store.span(bench) == (T0 - 5, times_ns[-1])


@pytest.mark.parametrize("width_ns", [MINUTE_NS, 10 * NS_PER_S])
def test_marked_readings_stay_out_of_fits_and_charts(store, bench, width_ns):
    marks = {1.0: "good", 50.0: "sweep", 3.0: "unjournalled", 8.0: "extrapolated"}
    readings = [Reading("p", T0 + n, v, "dBm", marks[v]) for n, v in enumerate(marks)]
    store.write(
        WriteBatch(bench, [*readings, Reading("p", T0 + 5 * MINUTE_NS, 9.0, "dBm", "sweep")])
    )

    assert list(store.series(bench, "p", T0, T0 + DAY_NS).value) == [1.0, 3.0]
    assert store.buckets(bench, "p", T0 + 2, T0 + DAY_NS, width_ns) == [Bucket(T0, 1, 8, 4, 3)]


def test_a_bad_point_is_returned_and_blocks_no_other(store, bench):
    bad = [Reading("room", T0, math.nan, "degC"), Reading("a b\nc", T0, 1.0, "degC")]
    bad_record = Record("event", T0, {"kind": "x,y=z"}, {"text": "t"})
    good = Reading("room", T0 + 1, 1.0, "degC")

    rejected = store.write(WriteBatch(bench, [*bad, good], [bad_record]))

    assert [entry.item for entry in rejected] == [*bad, bad_record]
    assert everything(store, bench, "room") == [good]
    assert store.channels(bench) == ["room"]


def test_records_are_found_by_tag_and_time(store, bench):
    records = [event("note", "a", T0), event("notes", "b", T0 + 1), event("note", "c", T0 + 2, n=1)]
    store.write(WriteBatch(bench, records=records))
    assert store.tables(bench) == ["event"]
    assert store.records(bench, "event") == records
    assert store.records(bench, "event", T0 + 1, T0 + 9, {"kind": "note"}) == records[2:]


@given(
    text=st.text(st.sampled_from("\\\"'\n\r ,=#a温\t"), min_size=1) | st.text(min_size=1),
    value=st.floats(allow_nan=False, allow_infinity=False),
)
def test_any_text_stays_text_and_any_number_is_exact(store, text, value):
    bench = next(_names)
    records = [
        Record("event", T0 + n, {"kind": "note"}, {"text": text, "x": value}) for n in (0, 1)
    ]
    assert store.write(WriteBatch(bench, records=records)) == []
    assert store.records(bench, "event", T0, T0 + 2) == records
    assert store.records(bench, "event", T0, T0 + 2, {"kind": f"'{text}"}) == []
