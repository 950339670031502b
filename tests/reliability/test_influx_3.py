"""InfluxDB 3's limits, which a proxy lays over version 1.6."""

import itertools
import json
import re
import time
import urllib.request
from collections import Counter
from dataclasses import replace

import pytest

from temcal.daemon.config.services import InfluxDb, http_address
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import Reading, Record, event
from temcal.daemon.core.times import DAY_NS, MINUTE_NS
from temcal.daemon.store import open_store
from temcal.daemon.store.base import StoreError, WriteBatch
from temcal.daemon.store.influx import InfluxStore
from temcal.daemon.store.sqlite import SqliteStore
from temcal.daemon.tools.backup import back_up, restore
from temcal.grafana.source import dashboard_texts
from tests.support.daemon import Bench
from tests.support.grafana import Asker
from tests.support.proxy import Influx3, Proxy
from tests.support.services import Influx

_buckets = (f"db{n}" for n in itertools.count())
NOW_NS = time.time_ns()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture
def proxy(server):
    with Proxy(server) as proxy:
        proxy.rule = Influx3(server)
        yield proxy


@pytest.fixture
def config(proxy, tmp_path):
    config = Bench(tmp_path / "bench", influx=proxy, name="b").config
    config.data_dir.mkdir()
    (config.data_dir / "token").write_text("x")
    return replace(config, influxdb=replace(config.influxdb, bucket=next(_buckets)))


@pytest.fixture
def store(config):
    with open_store(config) as store:
        yield store


def days(channel, first_ago, last_ago):
    """A reading in each chunk."""
    times_ns = range(NOW_NS - first_ago * DAY_NS, NOW_NS - last_ago * DAY_NS, 10 * MINUTE_NS)
    return [Reading(channel, at_ns, float(n % 7), "degC") for n, at_ns in enumerate(times_ns)]


def held(store, channel):
    return [reading for piece in store.readings("b", channel) for reading in piece]


def test_a_backup_holds_everything_however_old_or_often_written(store, config, tmp_path):
    room, retired = days("room", 9, 2), days("retired", 801, 800)
    future = [Reading("ahead", NOW_NS + 3000 * DAY_NS, 1.0, "V")]
    notes = [event("note", "old", reading.time_ns) for reading in room]
    store.write(WriteBatch("b", room + retired + future, notes))
    store.write(WriteBatch("other", days("theirs", 3, 2), [Record("own", 5, {}, {"x": 1.0})]))
    for _ in range(9):
        store.write(WriteBatch("b", room[100:400]))

    back_up(config, tmp_path / "backup.zip")

    new = Bench(tmp_path / "new", name="b").config
    restore(new, tmp_path / "backup.zip")
    with SqliteStore(new.data_dir / "store.db") as copy:
        assert copy.channels("b") == ["ahead", "retired", "room"]
        assert [held(copy, name) for name in copy.channels("b")] == [future, retired, room]
        assert (copy.tables("b"), copy.records("b", "event")) == (["event"], notes)
        asked = ("b", "room", NOW_NS - 10 * DAY_NS, NOW_NS, 4 * DAY_NS)
        expected = [each._replace(mean=pytest.approx(each.mean)) for each in copy.buckets(*asked)]
    assert store.buckets(*asked) == expected
    assert store.span("b", "room") == (room[0].time_ns, room[-1].time_ns)
    assert store.latest("b", "retired") == retired[-1]


@pytest.mark.parametrize(
    ("unanswered", "said"),
    [
        ('KEY = "channel"', '144 readings of "room", but the copy has only 0'),
        ('KEY = "bench"', '1 records in "event", but the copy has only 0'),
        ('"raw"', '144 readings of "room"'),
    ],
)
def test_a_backup_that_lacks_anything_fails(store, config, proxy, tmp_path, unanswered, said):
    store.write(WriteBatch("b", days("room", 3, 2), [event("note", "old", 5)]))
    rules, nothing = proxy.rule, (200, b'{"results": [{}]}')
    proxy.rule = lambda request: nothing if unanswered in request.statement else rules(request)
    with pytest.raises(JobError, match=said):
        back_up(config, tmp_path / "backup.zip")
    assert [entry.name for entry in tmp_path.iterdir()] == ["bench"]


def test_a_long_history_takes_few_queries(store, proxy):
    store.write(WriteBatch("b", room := days("room", 80, 0)))

    def cost(call, expected):
        proxy.rule.queries.clear()
        assert call() == expected
        return len(proxy.rule.queries)

    assert cost(lambda: store.latest("b", "room"), room[-1]) == 2
    assert cost(lambda: store.span("b"), (room[0].time_ns, room[-1].time_ns)) <= 20
    at_ns = room[9].time_ns
    assert cost(lambda: list(store.readings("b", "room", at_ns, at_ns + 1)), [[room[9]]]) == 1
    assert store.channels("b") == ["room"]
    assert cost(lambda: store.channels("b"), ["room"]) == 2
    store.write(WriteBatch("b", days("log", 90, 89), [event("import", "a file")]))
    assert store.channels("b") == ["log", "room"]


def test_the_selectors_are_filled_after_a_weeks_silence(store, config, proxy):
    at_ns, run = NOW_NS - 7 * DAY_NS, {"run": "r1"}
    records = [
        Record("calibration", at_ns, run, {"frequency": 1e8, "valid": 1.0}),
        Record("setup", at_ns, {}, {"configuration": "default"}),
        Record("scatter", at_ns, {"channel": "probe", "configuration": "default"}, {"model": "m"}),
        Record("health", at_ns, {"part": "instrument", "name": "logger"}, {"poll_s": 1.0}),
    ]
    store.write(WriteBatch("b", days("room", 12, 7), records))
    options = {}
    for text in dashboard_texts().values():
        asker = Asker(proxy.url, config.influxdb.bucket, 86400)
        for variable in json.loads(text)["templating"]["list"]:
            options[variable["name"]] = found = asker.options(variable)
            assert found, variable["query"]
            asker.variables[variable["name"]] = found[0]
    assert (options["bench"], options["run"], options["instrument"]) == (["b"], ["r1"], ["logger"])


@pytest.mark.parametrize("name", ["lab.data", "my lab", "_lab"])
def test_check_names_a_database_name_that_is_refused(proxy, store, name):
    assert "can be written" in store.check()
    assert store.latest("b", "room") is None
    with InfluxStore(InfluxDb(http_address(proxy.url), name)) as badly_named:
        with pytest.raises(StoreError, match=f'database name "{name}". In influxdb.bucket'):
            badly_named.check()
        with pytest.raises(StoreError, match=r"Change influxdb\.bucket"):
            badly_named.write(WriteBatch("b", days("room", 1, 0)))


@pytest.mark.parametrize("version", [1, 3])
def test_a_value_of_the_wrong_type_is_named_and_costs_few_requests(store, config, proxy, version):
    rules, writes = proxy.rule if version == 3 else lambda _: None, Counter()
    proxy.rule = lambda request: writes.update([request.path]) or rules(request)
    if version == 1:
        store.write(WriteBatch("b", days("room", 30, 29)))
        assert "can be written" in store.check()
    foreign = f"reading,bench=theirs value=1i {NOW_NS}".encode()
    urllib.request.urlopen(f"{proxy.url}/write?db={config.influxdb.bucket}", foreign).close()
    with pytest.raises(StoreError, match=r"reading\.value as integer"):
        store.check()

    readings = [Reading("room", NOW_NS - n, 1.0, "degC") for n in range(1000)]
    note = event("note", "stored", NOW_NS)
    (alone,) = store.write(WriteBatch("b", readings[:1]))
    writes.clear()
    rejected = store.write(WriteBatch("b", readings[:500], [note]), WriteBatch("b", readings[500:]))
    assert [(each.item, each.reason) for each in rejected] == [(r, alone.reason) for r in readings]
    assert re.search("field type conflict|invalid column type", alone.reason)
    assert writes["/write"] <= 8
    assert store.records("b", "event") == [note]

    if version == 1:  # the next shard has its own types
        later = Reading("room", NOW_NS + 8 * DAY_NS, 1.0, "degC")
        assert len(store.write(WriteBatch("b", [*readings[:20], later]))) == 20
        assert "can be written" in store.check()
