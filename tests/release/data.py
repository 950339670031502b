"""Writes a whole data folder and its backup, and reads out all that such a folder holds."""

import csv
import gzip
import io
import json
import shutil
import tempfile
import time
import zipfile
from datetime import UTC, datetime
from pathlib import Path

from tests.release.bench import ROLES, Bench
from tests.support.services import free_port, wait_until

EXPECTED = "expected.json.gz"
_MEASURED = ("probe", "forward", "reflected", "through", "room", "cell", "counter", "oven")
_DERIVED = ("field", "c_r", "c_r_corrected", "probe_corrected")
_SIGNED = {"by": "tester", "note": "simulated"}
_ALERT_KEYS = ("id", "rule", "kind", "state", "channel", "limit", "since", "until", "acknowledged")


def _fill(bench):
    bench.create(history_step_s=400)
    bench.start()
    bench.raise_alerts()
    bench.wait_for_model()
    with bench.broker() as broker:
        broker.call("analyze", "pin", id=bench.status()["model"]["id"])
        broker.call("alert", "acknowledge", rule="room-cold", **_SIGNED)
        broker.call("alert", "silence", rule="health.disk", for_s=366 * 86400, **_SIGNED)
        run = broker.call("analyze", "reflectometer", pad_db=20.0)["id"]
        bench.wait_for_sweep("reflectometer", run)
        run = broker.call("analyze", "calibrate", label="simulated")["id"]
        bench.wait_for_sweep("calibration", run)
        bench.join_chamber()
        broker.call("acquire", "tone")
        bench.wait_for("C_r", lambda status: not status["channels"]["c_r_corrected"]["stale"])
    assert bench.daemon.stop() == 0


def _crash_with_a_backlog(bench):
    """`record` and the webhook are away, and the daemon is killed in the middle of a sweep."""
    # From here on, only `setup-files` has the table that the earlier readings need.
    table = bench.folder / "forward_coupling.csv"
    heading, *rows = csv.reader(table.read_text().splitlines())
    rows = [heading, *((mhz, f"{float(db) + 0.05:.4f}") for mhz, db in rows)]
    table.write_text("".join(f"{a},{b}\n" for a, b in rows))
    bench.webhook.status, bench.oven.value = 503, 50.0
    bench.start([role for role in ROLES if role != "record"])
    bench.wait_for("an unsent message", lambda status: status["targets"]["ops"]["problem"])
    bench.wait_for("C_r", lambda status: not status["channels"]["c_r"]["stale"])
    with bench.broker() as broker:
        for role in ("acquire", "analyze", "alert", "web"):
            broker.call(role, "note", text=f"Simulated, in the backlog of {role}.", by="tester")
        for twin in bench.simulator.twins.values():
            twin.time_scale = 0.5
        broker.call("analyze", "calibrate", label="simulated, interrupted", repeats=3)
        wait_until(lambda: broker.call("analyze", "progress")["done"] >= 2, "two points")
        bench.daemon.kill()


def freeze(frozen):
    """Write `bench/`, `backup.zip`, and what this version reads out of them."""
    with tempfile.TemporaryDirectory() as scratch:
        with Bench(Path(scratch, "written")) as bench:
            _fill(bench)
            _crash_with_a_backlog(bench)
        until_ns = time.time_ns()
        # The one edit: this file names the store by its full path.
        derived = bench.data_dir / "derived.json"
        derived.write_text(derived.read_text().replace(str(bench.folder), "/simulated"))
        # SQLite makes the -shm files again.
        left_out = shutil.ignore_patterns("daemon.log", "*-shm")
        shutil.copytree(bench.folder, frozen / "bench", ignore=left_out)
        bench.command("backup", "backup.zip")
        shutil.copyfile(bench.folder / "backup.zip", frozen / "backup.zip")
        span_ns = [until_ns - 13 * 3600 * 10**9, until_ns]
        with Bench(Path(scratch, "read")) as bench:
            copy_folder(frozen, bench)
            expected = {"span_ns": span_ns, "stopped": read_stopped(bench)}
            expected["running"] = read_running(bench, span_ns)
            expected["alignment"] = first_alignment_setting(bench)
    (frozen / EXPECTED).write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))


def load_expected(frozen):
    return json.loads(gzip.decompress((frozen / EXPECTED).read_bytes()))


def copy_folder(frozen, bench):
    shutil.copytree(frozen / "bench", bench.folder)
    bench.point_at(bench.file.read_text(encoding="utf-8"))
    # The frozen port may be another program's, or that of a copy in a parallel test.
    (bench.data_dir / "broker.url").write_text(f"mqtt://127.0.0.1:{free_port()}\n")


def restore_backup(frozen, bench):
    """A backup has bench.toml, but not the tables that it names."""
    shutil.copytree(frozen / "bench", bench.folder, ignore=shutil.ignore_patterns("data", "*.toml"))
    with zipfile.ZipFile(frozen / "backup.zip") as backup:
        bench.point_at(backup.read("bench.toml").decode())
    bench.command("restore", frozen.absolute() / "backup.zip")


def _export(bench, span_ns=()):
    """Channel → its readings, each a dict of the columns."""
    times = [datetime.fromtimestamp(ns / 1e9, UTC).isoformat() for ns in span_ns]
    arguments = ["--from", times[0], "--to", times[1]] if times else []
    readings = {}
    for row in csv.DictReader(io.StringIO(bench.command("export", *arguments))):
        readings.setdefault(row.pop("channel"), []).append(row | {"value": float(row["value"])})
    return readings


def read_stopped(bench):
    """With no daemon."""
    return {
        "readings": _export(bench),
        "models": bench.json("models", "list"),
        "active model": json.loads(bench.command("models", "export")),
        "calibration": json.loads(bench.command("calibrations", "export", "--raw")),
    }


def read_running(bench, span_ns):
    """From a daemon, once it has delivered the backlog. What it makes itself is left out."""
    bench.oven.value = 50.0
    bench.start()
    span = dict(zip(("start_ns", "end_ns"), span_ns, strict=True))

    def is_delivered(status):
        return not status["backlog"] and status["store"]["last_stored"]

    bench.wait_for("the backlog's delivery", is_delivered)
    wait_until(lambda: bench.webhook.posts, "the message that was waiting")
    with bench.broker() as broker:
        alerts = broker.call("alert", "list")
        [coupling] = (bench.data_dir / "couplings").glob("*.csv")
        stopped = broker.call("analyze", "progress")
        readings = _export(bench, span_ns)
        found = {
            "readings": {channel: readings[channel] for channel in _MEASURED},
            "records": {
                table: broker.call("record", "store-records", name=table, **span)
                for table in broker.call("record", "store-tables")
            },
            "model": broker.call("analyze", "model", id=bench.status()["model"]["id"])["summary"],
            "model periods": broker.call("analyze", "tenures", **span),
            "calibrations": broker.call("analyze", "calibrations"),
            "calibration": broker.call("analyze", "calibration"),
            "coupling": broker.call("analyze", "coupling", id=coupling.stem),
            "interrupted run": {key: stopped[key] for key in ("id", "state", "done", "total")},
            "alerts": {
                alert["id"]: {key: alert[key] for key in _ALERT_KEYS}
                for alert in (*alerts["alerts"], *alerts["recent"])
            },
            "silences": alerts["silences"],
            "waiting message": {
                k: v for k, v in bench.webhook.posts[0].items() if k != "arrived_ns"
            },
        }
        bench.wait_for("a reading of each", lambda s: not s["channels"]["c_r"]["stale"])
        broker.call("analyze", "calibrate", resume=True)
        bench.wait_for_sweep("calibration", stopped["id"])
        resumed = broker.call("analyze", "calibration", id=stopped["id"], raw=True)
        found["resumed run"] = resumed["raw"]["measurements"][: stopped["done"]]
    # Until then, how many derived readings there are depends on how far `analyze` has caught up.
    bench.command("reprocess")
    readings = _export(bench, span_ns)
    return found | {"reprocessed": {channel: readings[channel] for channel in _DERIVED}}


def first_alignment_setting(bench):
    """`rf-state.json` holds the analyzer's own setting, which the crashed sweep had changed."""
    commands = bench.simulator.twins["keysight-xseries"].commands
    return next(line for line in map(str, commands) if "CAL:AUTO " in line)
