"""What a running bench offers: statuses, routes, bus commands, topics, metrics and tables.

Routes and bus commands cannot be listed from outside, so each is called here, with every
argument that it takes. Add the new ones before recording a release.
"""

import json
import re
import sqlite3
import time
from collections import defaultdict
from contextlib import closing

from prometheus_client.parser import text_string_to_metric_families

from tests.release.bench import ROLES, Bench
from tests.support.services import wait_until

SECTIONS = ("statuses", "printed", "routes", "bus", "topics", "metrics", "tables")
_TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "integer",
    float: "number",
    str: "string",
    list: "array",
    dict: "object",
}
_STATUS_TOPICS = ("status", *(f"status/{role}" for role in ROLES[1:]))
_DAY = "from=1d&to=now"
_SWEEP = {"start_hz": 100e6, "stop_hz": 200e6, "step_hz": 100e6, "repeats": 2}
_CALIBRATION = {"field_v_per_m": 10.0, "label": "a", "item": "b", "linearity": False}


def key_paths(value, path="$"):
    """(path, JSON type) of the value and all within it. The items of an array share one path."""
    yield path, _TYPES[type(value)]
    if isinstance(value, dict):
        for key, item in value.items():
            yield from key_paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]")


def _by_position(row):
    """For an array whose positions each have a meaning."""
    return {str(index): item for index, item in enumerate(row)}


class _Tour:
    def __init__(self, bench, broker):
        self.bench, self.broker = bench, broker
        self.found = {section: defaultdict(dict) for section in SECTIONS}

    def keep(self, section, name, value):
        paths = self.found[section][name].setdefault("json", {})
        for path, kind in key_paths(value):
            paths[path] = sorted({*paths.get(path, ()), kind})
        return value

    def call(self, role, name, /, **arguments):
        return self.keep("bus", f"{role} {name}", self.broker.call(role, name, **arguments))

    def http(self, method, path, body=None, expect=200):
        status, kind, content = self.bench.http(method, path, body)
        assert status == expect, f"{method} {path}: {status} {content}"
        name = f"{method} {path.partition('?')[0]}"
        self.found["routes"][name]["kind"] = f"{status} {kind}"
        if kind == "application/json":
            self.keep("routes", name, content)
        elif kind == "text/csv":
            header = next(line for line in content.decode().splitlines() if line[0] != "#")
            self.found["routes"][name]["columns"] = header.split(",")
        return content

    def printed(self, *arguments):
        self.keep("printed", f"temcal {' '.join(arguments)} --json", self.bench.json(*arguments))

    def models(self):
        self.bench.wait_for_model()
        self.call("analyze", "refit")
        model = self.bench.status()["model"]["id"]
        self.call("analyze", "pin", id=model)
        self.call("analyze", "unpin", channel="probe")
        self.call("analyze", "models", channel="probe", limit=5)
        self.call("analyze", "model", id=model)
        self.call("analyze", "scatter", channel="probe")
        self.call("analyze", "tenures", start_ns=0, end_ns=time.time_ns(), model=model)

    def alerts(self):
        self.bench.raise_alerts()
        signed = {"by": "tester", "note": "seen"}
        self.call("alert", "test", target="ops")
        self.call("alert", "acknowledge", rule="health.disk", **signed)
        self.http("POST", "/api/alerts/acknowledge", {"rule": "room-cold", **signed})
        silence = {"rule": "room-cold", "for_s": 3600, **signed}
        self.call("alert", "silence", **silence)
        self.call("alert", "unsilence", rule="room-cold")
        self.http("POST", "/api/alerts/silence", silence)
        self.http("POST", "/api/alerts/unsilence", {"rule": "room-cold"})
        self.http("POST", "/api/alerts/silence", silence)
        self.call("alert", "list")

    def health(self):
        def has_poll_times():
            rows = self.broker.call("record", "store-records", name="health")
            return any("poll_s" in fields for *_, fields in rows)

        wait_until(has_poll_times, "health records")
        self.http("GET", "/api/health?from=1h&to=now")
        paths = self.found["routes"]["GET /api/health"]["json"]
        for path in [path for path in paths if re.fullmatch(r"\$\.poll_s\.\w+\[\]\[\]", path)]:
            del paths[path]  # on a busy PC, a slow starter's is still null

    def procedures(self):
        self.call("acquire", "tone")
        self.call("acquire", "zero")
        self.call("acquire", "align")
        self.call("acquire", "survey")
        self.call("acquire", "mount-probe", name="b")
        self.call("acquire", "held-with", name="another")
        self.call("acquire", "accept")
        self.call("acquire", "begin", lease="tour", procedure="calibration", scheduled=False)
        drive = {"frequency_hz": 1e8, "incident_dbm": 0.0, "forward_db": 20.0, "reflected_db": 20.0}
        actions = (
            {"type": "Prepare", "align": True},
            {"type": "Visit", "drive": drive, "probe_readings": 2},
            {"type": "Rest"},
            {"type": "Finish", "keep_off": None},
        )
        for number, action in enumerate(actions, 1):
            step = {"lease": "tour", "number": number, "action": action}
            while (outcome := self.broker.call("acquire", "step", **step))["state"] == "working":
                pass
            assert outcome["state"] == "done", outcome
            self.keep("bus", "acquire step", outcome)
        self.call("acquire", "rf-off", reason="a test", fault=False)
        self.call("analyze", "abort", reason="a test")
        self.http("POST", "/api/abort")
        self.http("POST", "/api/tone")

    def sweeps(self):
        run = self.call("analyze", "reflectometer", **_SWEEP, pad_db=20.0, attached=False)["id"]
        self.bench.wait_for_sweep("reflectometer", run)
        self.call("analyze", "coupling", id=run)
        asked = _SWEEP | _CALIBRATION | {"resume": False, "dry_run": True}
        self.http("POST", "/api/calibrate", asked)
        self.http("POST", "/api/calibrate", {"frequencies_hz": [100e6], "dry_run": True})
        self.call("analyze", "calibrate", **asked)
        asked = _CALIBRATION | {"frequencies_hz": [1e8, 2e8, 3e8], "linearity": True}
        run = self.call("analyze", "calibrate", **asked, attached=False)["id"]
        self.bench.wait_for_sweep("calibration", run)
        self.bench.join_chamber()
        self.call("analyze", "progress", id=run, attached=False)
        self.call("analyze", "calibrations")
        self.call("analyze", "calibration", id=run)
        raw = self.broker.call("analyze", "calibration", id=run, raw=True)
        self.keep("bus", "analyze calibration, raw", raw)
        index = self.broker.call("analyze", "archive-index")
        self.keep("bus", "analyze archive-index", {"ID.json": index[f"{run}.json"]})
        stored = json.loads(self.call("analyze", "archive-file", name=f"{run}.json"))
        join = self.call("analyze", "archive-file", name=f"{run}.join.json")
        copy = json.dumps(stored | {"id": "0-copy"})
        self.call("analyze", "archive-add", calibration=copy, join=join)

    def statuses(self):
        def is_filled(status):
            fresh = not any(channel["stale"] for channel in status["channels"].values())
            stored = status["store"]["last_stored"] and not status["catching_up"]
            polled = all(each["poll_s"] is not None for each in status["instruments"].values())
            return fresh and stored and polled and status["rf"]["on"] and status["silences"]

        self.http("POST", "/api/tone")
        status = wait_until(lambda: is_filled(s := self.bench.status()) and s, "a full status")
        self.keep("statuses", "GET /api/status", status)
        self.keep("statuses", "temcal status --json", self.bench.json("status"))
        with self.bench.broker() as newcomer:
            for topic in _STATUS_TOPICS:
                status = newcomer.retained(topic)
                if topic != "status" and "stored_through_ns" in status:
                    status["stored_through_ns"] = None  # it may be, for a role with no readings
                self.keep("statuses", topic, status)
            for topic in ("alert/room-cold", "alert/oven-hot", "owner"):
                self.keep("topics", f"{topic}, retained", newcomer.retained(topic))
        for family in text_string_to_metric_families(self.http("GET", "/metrics").decode()):
            for sample in family.samples:
                described = {"kind": family.type, "includes": sorted(sample.labels)}
                self.found["metrics"][sample.name] = described
        self.printed("alerts", "list")
        self.printed("models", "list")
        self.printed("calibrations", "list")

    def store(self):
        for role in ROLES:
            self.call(role, "note", text="A note.", by="tester")
        span = {"start_ns": 0, "end_ns": time.time_ns()}
        self.call("record", "store-check")
        self.call("record", "store-channels")
        self.call("record", "store-span", name="room")
        for channel in ("cell", "probe", "c_r_corrected"):
            for row in self.broker.call("record", "store-piece", name=channel, **span):
                self.keep("bus", "record store-piece", _by_position(row))
        for row in self.broker.call(
            "record", "store-buckets", name="room", width_ns=10**12, **span
        ):
            self.keep("bus", "record store-buckets", _by_position(row))
        self.call("record", "store-other-units", name="room", unit="K", **span)
        self.call("record", "store-records", name="event", tags={"kind": "import"}, **span)
        reading = ["written", span["end_ns"], 1.0, "V", "good", True]
        note = ["event", span["end_ns"], {"kind": "note"}, {"text": "Written.", "data": "{}"}]
        self.call("record", "store-write", readings=[reading], records=[note])

    def routes(self):
        calibration = "/api/calibrations/latest"
        for path in (
            *("/", "/static/icon.svg", "/healthz", "/api/access", "/api/channels"),
            f"/api/series?channel=room,probe&{_DAY}&points=100",
            f"/api/band?channel=room&{_DAY}",
            f"/api/events?{_DAY}&kind=import&limit=10",
            f"/api/fits?channel=probe&{_DAY}",
            f"/api/readings.csv?channel=room&{_DAY}",
            *("/api/scatter?channel=probe", "/api/cell", "/api/calibrations", calibration),
            *(f"{calibration}/{name}" for name in ("points.csv", "joined.csv", "certificate.pdf")),
            "/api/simulator/room",
        ):
            self.http("GET", path)
        self.http("POST", "/api/simulator/room", {"set_point_c": 23})
        self.http("GET", "/api/calibrations/unknown", expect=404)

    def tables(self):
        def has_last_note():
            notes = self.broker.call("record", "store-records", name="event", tags={"kind": "note"})
            return any("set_point_c" in fields["data"] for *_, fields in notes)

        wait_until(has_last_note, "the note of the room's set point")
        for table in self.call("record", "store-tables"):
            for _, _, tags, fields in self.broker.call("record", "store-records", name=table):
                self.keep("tables", table, {"tags": tags, "fields": fields})
                if table == "event":
                    data = json.loads(fields["data"])
                    if "arguments" in data:  # they are whatever the sender gave
                        data["arguments"] = {}
                    self.keep("tables", f"event of kind {tags['kind']}", data)
        address = f"{(self.bench.data_dir / 'store.db').as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, uri=True)) as store:
            for table, column in store.execute(
                "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
            ):
                self.found["tables"][f"store.db {table}"].setdefault("includes", []).append(column)

    def topics(self):
        self.call("acquire", "claim")
        for role in ROLES:
            self.call(role, "refill")
        for topic, content, _ in list(self.broker.heard):
            if topic.startswith("reading/"):
                self.keep("topics", topic, content)
            elif topic.startswith("reply/"):
                self.keep(
                    "topics", "reply/…", content | {"body": content["body"] | {"result": None}}
                )
            elif topic.startswith("batch/"):
                self.keep("topics", "batch/…", content | {"readings": [], "records": []})
            elif between_roles := re.match("receipt/|hello", topic):
                self.keep("topics", between_roles[0].replace("/", "/…"), content)
        for post in self.bench.webhook.posts:
            self.keep("topics", "webhook", {k: v for k, v in post.items() if k != "arrived_ns"})


def observe(folder):
    """Section → name → description."""
    with Bench(folder) as bench:
        bench.create()
        bench.start()
        with bench.broker() as broker:
            tour = _Tour(bench, broker)
            tour.alerts()
            tour.models()
            tour.procedures()
            tour.sweeps()
            tour.store()
            tour.statuses()
            tour.routes()
            tour.health()
            tour.tables()
            tour.topics()
    return {section: dict(found) for section, found in tour.found.items()}
