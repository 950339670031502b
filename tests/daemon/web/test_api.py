"""The real server over HTTP, on a bench with a stored history and no instrument at work."""

import gzip
import re
import socket
import time
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.command import LONGEST_TEXT
from temcal.daemon.config.bench import load_config
from temcal.daemon.config.web import WebSettings
from temcal.daemon.core.logs import get_log
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.core.times import DAY_NS, MINUTE_NS, NS_PER_S, iso
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.web import metrics
from temcal.daemon.web.guard import Guard
from temcal.daemon.web.role import Server
from tests.support.browser import fetch
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.services import free_port, wait_until

DOC = (Path(__file__).parents[3] / "docs" / "http-api.md").read_text(encoding="utf-8")
START_NS = (time.time_ns() // DAY_NS - 3) * DAY_NS
RANGE = f"from={iso(START_NS)}&to={iso(START_NS + 60 * MINUTE_NS)}"


def sections():
    return f"""
        [instruments.logger]
        driver = "scpi"
        resource = "TCPIP::127.0.0.1::{free_port()}::SOCKET"
        channels.room = {{ query = "T?", unit = "degC" }}
        [alerts.band]
        channel = "room"
        above = 25.0
        """


def store_an_hour(bench):
    """23 °C at 1 Hz, with one spike, one reading in a sweep, and nothing for ten minutes."""
    values, qualities = {100: 99.0, 200: -50.0}, {200: "sweep"}
    readings = [
        Reading(
            "room", START_NS + s * NS_PER_S, values.get(s, 23.0), "degC", qualities.get(s, "good")
        )
        for s in range(3600)
        if not 1200 <= s < 1800
    ]
    readings.append(Reading("imported", START_NS, 1.0, "V"))
    notes = [event(kind, f"a {kind}", START_NS + at) for at, kind in enumerate(("note", "stop"))]
    with open_store(bench.config) as store:
        store.write(WriteBatch(bench.name, readings, notes))


def assert_the_hour_is_shown(port):
    answer = fetch(port, f"/api/series?channel=room&points=60&{RANGE}").json
    trace = answer["series"]["room"]
    assert answer["width_ms"] == 60_000
    assert trace["max"] == [23, 99, *[23] * 18, None, *[23] * 30]
    assert trace["min"] == [*[23] * 20, None, *[23] * 30]
    assert trace["mean"][1] == pytest.approx((59 * 23 + 99) / 60)
    tally = fetch(port, f"/api/band?{RANGE}").json
    assert tally == {
        "in_band_percent": pytest.approx(100 * (1 - 1 / 2998)),
        "recorded_seconds": 2998,
        "outside_seconds": 1,
        "share": 49 / 50,
        "minutes_outside": 1,
        "minutes_recorded": 50,
    }


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("api"), 'hosts = ["proxy.test"]' + sections()) as made:
        store_an_hour(made)
        daemon = made.start("web")
        yield made
        assert "Traceback" not in daemon.output


def test_history_keeps_spikes_and_gaps(bench):
    assert_the_hour_is_shown(bench.web_port)
    assert fetch(bench.web_port, "/api/channels").json["units"] == {"room": "degC", "imported": "V"}
    events = fetch(bench.web_port, f"/api/events?kind=note&{RANGE}").json["events"]
    assert events == [{"time_ms": START_NS // 10**6, "kind": "note", "text": "a note"}]
    assert fetch(bench.web_port, f"/api/events?limit=1&{RANGE}").json["left_out"] == 1


def test_readings_come_as_export_writes_them(bench):
    answer = fetch(bench.web_port, f"/api/readings.csv?channel=room&{RANGE}")
    lines = answer.body.decode().splitlines()
    assert (lines[0], len(lines)) == ("time,channel,value,unit,quality,simulated", 3001)
    refused = fetch(bench.web_port, f"/api/readings.csv?channel=rom&{RANGE}")
    assert (refused.status, "room" in refused.json["error"]) == (400, True)


def test_a_typo_that_was_never_reloaded_does_not_reach_a_route(bench):
    saved = bench.file.read_text()
    try:
        bench.file.write_text(saved + "[benhc\n")
        assert fetch(bench.web_port, f"/api/readings.csv?channel=room&{RANGE}").status == 200
    finally:
        bench.file.write_text(saved)


def test_influxdb_shows_the_same_follows_an_import_and_may_go_away(tmp_path, influx):
    with Bench(tmp_path / "bench", sections(), influx=influx) as bench:
        store_an_hour(bench)
        bench.start("web")
        assert_the_hour_is_shown(bench.web_port)
        file = tmp_path / "late.csv"
        file.write_text(
            f"time,channel,value,unit\n{iso(START_NS + 1500 * NS_PER_S)},room,24,degC\n"
        )
        temcal("import", file, "-c", bench.file)
        answer = fetch(bench.web_port, f"/api/series?channel=room&points=60&{RANGE}")
        assert answer.json["series"]["room"]["mean"][20:23] == [None, 24, None]

        influx.kill()
        answer = fetch(bench.web_port, "/api/series?channel=room")
        assert (answer.status, "InfluxDB" in answer.json["error"]) == (503, True)
        assert fetch(bench.web_port, "/api/status").status == 200


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/series", 400, "Name a channel"),
        ("/api/series?channel=room'%20OR%20'1", 400, "not a name"),
        ("/api/series?channel=" + ",".join("abcdefghijklmnopq"), 400, "at most 16"),
        ("/api/series?channel=room&from=400d", 400, "366 days"),
        ("/api/series?channel=room&from=now&to=1h", 400, "before"),
        ("/api/series?channel=room&from=yesterday", 400, "not a time"),
        ("/api/series?channel=room&points=4001", 400, "1 to 4000"),
        ("/api/series?channel=room&points=%C2%B2", 400, "1 to 4000"),
        ("/api/health?from=2d", 400, "limit"),
        ("/api/readings.csv?from=3d", 400, "temcal export"),
        ("/api/band?channel=imported", 404, "No alert rule"),
        ("/api/cell", 404, "[cell]"),
        ("/api/simulator/room", 404, "simulated bench"),
        ("/api/calibrations", 503, "`analyze` is not running"),
        ("/api/calibrations/..%2Ftoken", 404, "no such route"),
        ("/api/abort", 405, "method"),
        ("/static/..%2Frole.py", 404, "no such"),
        ("/static/__init__.py", 404, "no such file"),
    ],
)
def test_a_refusal_says_why(bench, path, status, words):
    answer = fetch(bench.web_port, path)
    assert answer.status == status
    assert words in answer.json["error"]


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"{", 400),
        (b"\xff", 400),
        (b"[" * 10_000, 400),
        ({"rule": "band", "for_s": -1}, 400),
        ({"rule": "band", "for_s": 1, "fro": 1}, 400),
        ({"rule": "x" * 20_000}, 413),
        ([b" " * 10_000] * 2, 413),
        ({"rule": "band", "for_s": 1}, 503),
    ],
    ids=range(8),
)
def test_bodies_are_checked(bench, body, status):
    token = datadir.token(bench.config)
    assert fetch(bench.web_port, "/api/alerts/silence", body, token=token).status == status


async def routes_of(bench):
    context = RoleContext("web", load_config(bench.file))
    with open_store(context.config) as store:
        routes = Server(context, store).application().router.routes()
    context.outbox.close()
    return {(route.method, route.resource.canonical) for route in routes if route.method != "HEAD"}


async def test_every_route_is_documented_and_every_change_needs_the_token(bench, tmp_path):
    other = Bench(tmp_path, sections())
    other.data_dir.mkdir()
    routes = await routes_of(other)
    assert set(re.findall(r"`(GET|POST) (/\S*)`", DOC)) == routes
    for method, path in routes:
        if method == "POST":
            assert fetch(bench.web_port, path, {}).status == 401
            assert fetch(bench.web_port, path, {}, token="wröng").status == 401
        elif path.startswith(("/api/", "/metrics")) and path != "/api/access":
            assert fetch(bench.web_port, path.format(id="x"), Host="proxy.test").status == 401


async def test_openapi_describes_every_route_and_what_it_really_answers(bench, tmp_path):
    other = Bench(tmp_path, sections())
    other.data_dir.mkdir()
    answer = fetch(bench.web_port, "/api/openapi.json")
    paths, schemas = answer.json["paths"], answer.json["components"]["schemas"]
    assert {(m.upper(), path) for path in paths for m in paths[path]} == await routes_of(other)
    assert set(re.findall(r"#/components/schemas/([^\"]+)", answer.body.decode())) <= set(schemas)
    for path in ("/api/status", "/api/band", "/api/events", "/api/channels", "/api/health"):
        content = paths[path]["get"]["responses"]["200"]["content"]["application/json"]
        described = schemas[content["schema"]["$ref"].rpartition("/")[2]]["properties"]
        assert set(described) == set(fetch(bench.web_port, f"{path}?{RANGE}").json)


@pytest.mark.parametrize(
    ("path", "body", "key"),
    [("/api/calibrate", {}, "label"), ("/api/alerts/acknowledge", {"rule": "band"}, "note")],
)
def test_text_has_the_same_limit_as_on_the_bus(bench, path, body, key):
    token = datadir.token(bench.config)
    for length, status in ((LONGEST_TEXT, 503), (LONGEST_TEXT + 1, 400)):
        assert fetch(bench.web_port, path, body | {key: "x" * length}, token=token).status == status


def test_every_metric_is_documented():
    assert set(re.findall(r"`temcal_(\w+)`", DOC)) == set(metrics.FAMILIES)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1234"}, 200),
        ({"Host": "[::1]:1234", "Origin": "http://[::1]:1234"}, 200),
        ({"Host": "proxy.test", "Origin": "https://proxy.test"}, 200),
        ({"Host": "other.test"}, 403),
        ({"Host": "127.0.0.1.other.test"}, 403),
        ({"Host": "other.test@localhost"}, 403),
        ({"Host": "["}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
    ],
)
def test_foreign_hosts_and_origins_are_refused_even_with_the_token(bench, headers, status):
    answer = fetch(bench.web_port, "/api/status", token=datadir.token(bench.config), **headers)
    assert answer.status == status
    assert "script-src 'self';" in answer.headers["Content-Security-Policy"]


async def test_beyond_loopback_reading_needs_the_token():
    async def answer(_):
        return web.Response()

    # The guard is told of every address, but the test's server stays on loopback.
    guard = Guard(WebSettings(listen=("0.0.0.0", 0)), "secret", get_log())
    application = web.Application(middlewares=[guard.middleware])
    statuses = {"/": 200, "/healthz": 200, "/metrics": 401, "/api/status": 401}
    application.add_routes(web.get(path, answer) for path in statuses)
    async with TestClient(TestServer(application)) as client:
        for path, status in statuses.items():
            assert (await client.get(path)).status == status
            assert (await client.get(path, headers={"Authorization": "Bearer secret"})).ok


def test_plotly_comes_compressed_and_only_once(bench):
    answer = fetch(bench.web_port, "/static/plotly.min.js", Accept_Encoding="gzip")
    assert b"plotly.js v" in gzip.decompress(answer.body)[:100]
    again = fetch(bench.web_port, "/static/plotly.min.js", If_None_Match=answer.headers["ETag"])
    assert (again.status, again.body) == (304, b"")


@pytest.mark.parametrize(
    ("listen", "words"),
    [("127.0.0.1:{port}", "is in use"), ("8750", "not an address"), ("a b:1", "not an address")],
)
def test_a_bad_address_is_one_line(bench, tmp_path, listen, words):
    file = tmp_path / "bench.toml"
    file.write_text(f'[bench]\nname = "b"\n[web]\nlisten = "{listen.format(port=bench.web_port)}"')
    said = temcal("run", "-c", file, "--only", "web", expect=2).stderr.splitlines()[-1]
    assert "web.listen" in said
    assert words in said


def test_port_zero_is_told_and_a_connected_client_does_not_hold_up_the_end(tmp_path):
    with Bench(tmp_path) as bench:
        bench.web_port = 0
        bench.write("")
        daemon = bench.start("web")
        port = int(wait_until(bench.statuses)["web"].detail.url.split(":")[-1].strip("/"))
        with socket.create_connection(("127.0.0.1", port)) as unfinished:
            unfinished.sendall(b"GET / HTTP/1.1\r\n")
            assert fetch(port, "/healthz").json == {"status": "ok"}
            assert daemon.stop() == 0
