"""Each answer of InfluxDB: real ones where 1.6 can give them, a proxy's for the rest."""

import itertools
import re
import time

import pytest

from temcal.daemon.config.services import InfluxDb, http_address
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.core.times import DAY_NS
from temcal.daemon.store.base import PIECE_ROWS, StoreError, WriteBatch
from temcal.daemon.store.influx import InfluxStore
from tests.support.proxy import RESET, RESET_AFTER_STORING, Proxy
from tests.support.services import Influx

_buckets = (f"db{n}" for n in itertools.count())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    settings = "max-body-size = 200000\nmax-row-limit = 3000"
    with Influx(tmp_path_factory.mktemp("influx"), settings) as server:
        yield server


@pytest.fixture
def proxy(server):
    with Proxy(server) as proxy:
        yield proxy


@pytest.fixture
def bucket():
    return next(_buckets)


@pytest.fixture
def store(proxy, bucket):
    with InfluxStore(InfluxDb(http_address(proxy.url), bucket)) as store:
        yield store


def recent(count, step_ns=1000):
    start_ns = time.time_ns() - count * step_ns
    return [Reading("room", start_ns + n * step_ns, float(n), "degC") for n in range(count)]


def held(store):
    return [reading for piece in store.readings("b", "room") for reading in piece]


def test_a_missing_database_is_created_and_the_servers_size_limits_lose_nothing(store):
    readings = recent(PIECE_ROWS // 2)
    assert store.write(WriteBatch("b", readings)) == []
    assert held(store) == readings


def test_an_answer_cut_short_never_passes_for_a_whole_one(store):
    store.write(WriteBatch("b", records=[event("note", "", n) for n in range(3001)]))
    with pytest.raises(StoreError, match="max-row-limit"):
        store.records("b", "event", 0, 5000)


def test_points_beyond_retention_are_returned_and_the_rest_stored(store, server, bucket):
    server.query(f"CREATE DATABASE {bucket} WITH DURATION 1h")
    old, readings = Reading("room", time.time_ns() - 9 * DAY_NS, 1.0, "degC"), recent(20)
    (rejected,) = store.write(WriteBatch("b", [*readings[:5], old, *readings[5:]]))
    assert (rejected.item, held(store)) == (old, readings)
    assert "retention" in rejected.reason


@pytest.mark.parametrize("status", [400, 422])
def test_a_bad_line_is_found_where_nothing_of_its_batch_is_stored(store, proxy, status):
    proxy.rule = lambda request: (status, b"conflict") if b"value=7.0 " in request.body else None
    readings = recent(30)
    assert [rejected.item for rejected in store.write(WriteBatch("b", readings))] == [
        readings.pop(7)
    ]
    assert held(store) == readings


@pytest.mark.parametrize(
    "verdict",
    [
        *((status, b"no") for status in (200, 302, 400, 401, 403, 404, 413, 422, 429, 500, 503)),
        RESET,
        RESET_AFTER_STORING,
    ],
    ids=str,
)
def test_a_server_that_takes_nothing_has_nothing_set_aside(store, proxy, verdict):
    readings = recent(10)
    store.write(WriteBatch("b", readings[:1]))
    proxy.rule = lambda request: verdict
    with pytest.raises(StoreError, match="InfluxDB"):
        store.write(WriteBatch("b", readings))
    proxy.rule = lambda request: None
    assert store.write(WriteBatch("b", readings)) == []
    assert held(store) == readings


def test_one_chance_refusal_sets_nothing_aside(store, proxy):
    verdicts = iter([(400, b"hiccup")])
    proxy.rule = lambda request: next(verdicts, None)
    assert store.write(WriteBatch("b", readings := recent(1))) == []
    assert held(store) == readings


def test_history_is_read_where_long_queries_are_refused_as_by_influxdb_3(store, proxy):
    def refuse_long(request):
        bounds = re.search(r"time >= (-?\d+) AND time < (\d+)", request.statement)
        short = bounds and int(bounds[2]) - int(bounds[1]) <= 3 * DAY_NS
        if request.statement.startswith("SELECT") and not short:
            return 500, b"Query would scan 433 Parquet files, exceeding the file limit"
        return None

    readings = recent(10, step_ns=DAY_NS)
    store.write(WriteBatch("b", readings))
    proxy.rule = refuse_long
    assert held(store) == readings
    buckets = store.buckets("b", "room", readings[0].time_ns, time.time_ns(), DAY_NS)
    assert [bucket.mean for bucket in buckets] == [reading.value for reading in readings]
