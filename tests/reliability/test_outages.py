"""A daemon whose store, broker or journal goes away."""

import itertools
import json
import signal
import time
import urllib.request

import msgspec
import psutil

from temcal.daemon.bus.connection import TIMEOUT_S
from temcal.daemon.config.services import JournalSettings
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.core.times import DAY_NS
from temcal.daemon.journal.journal import Journal
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.fault_run import assert_all_stored, wait_until_stored
from tests.support.listener import Listener
from tests.support.proxy import RESET, RESET_AFTER_STORING, Proxy
from tests.support.services import wait_until

MIB = 2**20


def count(influx, where):
    rows = influx.query(f"SELECT count(value) FROM reading WHERE {where}")
    return rows[0]["count"] if rows else 0


def test_influxdb_fails_then_hangs_then_is_lost(tmp_path, instruments, mosquitto, influx):
    with (
        Proxy(influx) as proxy,
        Bench(tmp_path, instruments.toml(), broker=mosquitto, influx=proxy) as bench,
    ):
        # Another tool has made the notes' text a number, so each of ours is a type conflict.
        influx.query("CREATE DATABASE temcal")
        urllib.request.urlopen(f"{influx.url}/write?db=temcal", b"event text=1").close()
        daemon = bench.start("acquire", "record")
        wait_until(lambda: bench.detail("record")["set_aside"], "a point set aside")
        aside = json.loads((bench.data_dir / "set-aside.jsonl").read_text().splitlines()[0])
        assert "type conflict" in aside["reason"]
        wait_until(lambda: bench.detail("record")["last_stored"], "a stored reading")

        failures = itertools.cycle([(500, b"full"), (429, b"slow"), RESET, RESET_AFTER_STORING])
        proxy.rule = lambda request: next(failures)
        wait_until(lambda: bench.statuses()["acquire"].backlog, "a backlog")
        status = json.loads(temcal("status", "-c", bench.file, "--json").stdout)
        assert status["backlog"] and status["store"]["last_stored"]
        assert "InfluxDB" in status["problems"][0]
        assert daemon.output.count("nothing is being stored") == 1

        influx.process.send_signal(signal.SIGSTOP)
        proxy.rule = lambda request: None
        answered = instruments.answered
        wait_until(lambda: instruments.answered > answered + 40, "polling to go on")
        assert daemon.stop(timeout_s=15) == 0  # half of one request's timeout
        influx.process.send_signal(signal.SIGCONT)
        bench.start("acquire", "record")
        assert_all_stored(bench, instruments, influx)

        influx.query("DROP DATABASE temcal")
        wait_until(lambda: "has lost readings" in str(bench.detail("record")), "the loss")
        assert_all_stored(bench, instruments, influx)


def test_a_long_backlog_drains_behind_live_readings_and_gives_the_disk_back(
    tmp_path, instruments, mosquitto, influx
):
    commits, size = 20_000, 20
    toml = instruments.toml() + '[journal]\nkeep = "0s"'
    with Bench(tmp_path, toml, broker=mosquitto, influx=influx) as bench:
        bench.data_dir.mkdir()
        file = bench.data_dir / "journal.db"
        journal = Journal(file, JournalSettings(), print, synchronous=False)
        start_ns = time.time_ns() - DAY_NS
        for at_ns in range(start_ns, start_ns + commits * size, size):
            readings = [Reading("old", at_ns + n, 23.0, "degC") for n in range(size)]
            journal.append(msgspec.json.encode(readings), b"[]", size, at_ns)
        journal.close()
        full_bytes = file.stat().st_size

        acquire = psutil.Process(bench.start("acquire").process.pid)
        wait_until(lambda: instruments.answered > 10, "polling")
        resident = [acquire.memory_info().rss]
        with Listener(mosquitto.port, "temcal/bench/receipt/+") as listener:
            record = psutil.Process(bench.start("record").process.pid)
            record_resident = [record.memory_info().rss]

            def drained():
                resident.append(acquire.memory_info().rss)
                record_resident.append(record.memory_info().rss)
                return count(influx, "channel = 'old'") == commits * size

            wait_until(drained, "the backlog", timeout_s=180, every_s=0.5)
        late = [
            first < commits * size
            for receipt in listener.contents()
            for first, _ in receipt["stored"]
        ]
        assert False in late[: len(late) // 2], "live readings waited for the backlog"
        # Held as objects, this backlog would take 100 MiB.
        assert max(resident) - resident[0] < 20 * MIB
        assert max(record_resident) - record_resident[0] < 50 * MIB
        assert_all_stored(bench, instruments, influx)
        wait_until(lambda: file.stat().st_size < full_bytes / 20, "the journal to shrink")


def test_a_journal_is_restored_deleted_and_damaged_and_the_store_is_lost(tmp_path, instruments):
    def run_a_while():
        answered, daemon = instruments.answered, bench.start("acquire", "record")
        wait_until(lambda: instruments.answered > answered, "polling")
        assert_all_stored(bench, instruments)
        assert daemon.stop() == 0

    def lose_the_store():
        for file in bench.data_dir.glob("store.db*"):
            file.unlink()

    with Bench(tmp_path, instruments.toml()) as bench:
        journal = bench.data_dir / "journal.db"
        run_a_while()
        backup, before = journal.read_bytes(), bench.readings("c0-0")
        lose_the_store()
        assert "are in the store" in temcal("refill", "-c", bench.file).stdout
        assert bench.readings("c0-0") == before

        journal.unlink()
        run_a_while()
        journal.write_bytes(backup)  # its numbers are used a second time
        run_a_while()
        journal.write_bytes(damaged := b"\xff" * 100 + backup[100:])
        daemon = bench.start("acquire", "record")
        (report,) = wait_until(lambda: bench.events("journal"), "the report")
        (kept,) = bench.data_dir.glob("journal.db.damaged-*[0-9]")
        assert kept.name in report.fields["text"] and kept.name in daemon.output
        assert kept.read_bytes() == damaged
        assert_all_stored(bench, instruments)

        newest = bench.readings("c0-0")[-1]
        lose_the_store()
        temcal("refill", "-c", bench.file)
        assert newest in bench.readings("c0-0")


def test_the_embedded_store_deletes_only_when_told_to(tmp_path, instruments):
    ages_ns = [time.time_ns() - days * DAY_NS for days in (4000, 31, 29)]
    with Bench(tmp_path, instruments.toml()) as bench:
        with open_store(bench.config) as store:
            readings = [Reading("old", at_ns, 1.0, "degC") for at_ns in ages_ns]
            store.write(WriteBatch(bench.name, readings, [event("note", "kept", ages_ns[0])]))
        daemon = bench.start("acquire", "record")
        wait_until_stored(bench)
        assert bench.readings("old") == readings

        bench.write(instruments.toml() + '[store]\nretention = "30d"')
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: bench.readings("old") == readings[2:], "the deletion")
        assert len(bench.events("note")) == 1


def test_a_broker_that_hangs_at_the_first_connection(tmp_path, instruments, mosquitto):
    mosquitto.process.send_signal(signal.SIGSTOP)
    with Bench(tmp_path, instruments.toml(), broker=mosquitto) as bench:
        bench.start("acquire", "record", wait=False)
        wait_until(lambda: instruments.answered, "polling")
        timed_out_s = time.time() + TIMEOUT_S + 1
        wait_until(lambda: instruments.replied_s["c0-0"][-1] > timed_out_s, "polling to go on")
        mosquitto.process.send_signal(signal.SIGCONT)
        assert_all_stored(bench, instruments)
