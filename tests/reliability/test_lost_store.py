"""A store that refuses every reading, or loses them, and a broker with a size limit."""

import asyncio
import json
import os
import shutil
import sqlite3
import time
import urllib.request
from contextlib import closing
from unittest.mock import Mock

import msgspec
import pytest

from temcal.daemon.config.services import JournalSettings
from temcal.daemon.core import tasks
from temcal.daemon.core.readings import Reading
from temcal.daemon.journal.journal import Journal
from temcal.daemon.record import refusals
from temcal.daemon.record.store_watch import StoreWatch
from temcal.daemon.store import open_store
from temcal.daemon.store.base import Rejected, StoreError, WriteBatch
from temcal.daemon.store.sqlite import SqliteStore
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.fault_run import assert_all_stored, wait_until_stored
from tests.support.services import Mosquitto, wait_until

ALERT_AT_ONCE = '[health]\nfor = "0s"\n'


def status_of(bench):
    return json.loads(temcal("status", "-c", bench.file, "--json").stdout)


def has_alert(bench, words):
    return any(words in alert["text"] for alert in bench.detail("alert")["alerts"])


def test_refused_readings_are_reported_on_every_pc_and_stored_once_the_cause_is_gone(
    tmp_path, instruments, mosquitto, influx
):
    services = {"broker": mosquitto, "influx": influx}
    with (
        Bench(tmp_path / "server", ALERT_AT_ONCE, name="recorder", **services) as server,
        Bench(tmp_path / "pc", instruments.toml() + ALERT_AT_ONCE, **services) as bench,
    ):
        influx.query("CREATE DATABASE temcal")
        urllib.request.urlopen(f"{influx.url}/write?db=temcal", b"reading value=1i").close()
        server.start("record", "alert")
        bench.start("acquire", "alert")
        for each in (server, bench):
            wait_until(lambda each=each: has_alert(each, "type conflict"), "the alert")
            status = status_of(each)
            assert "The store refuses `c0-0`" in status["problems"][0]
            assert not status["store"] or status["store"]["last_stored"] is None
        assert server.detail("record")["stored"] == 0

        influx.query("DROP MEASUREMENT reading")
        refilled = "SELECT text FROM event WHERE text =~ /journals refill/"
        wait_until(lambda: influx.query(refilled), "the refill")
        assert_all_stored(bench, instruments, influx)
        wait_until(lambda: not bench.detail("acquire")["problem"], "the problem to end")


def test_a_store_that_is_deleted_or_replaced_is_reported_and_refilled(tmp_path, instruments):
    def wait_for_refill(count):
        wait_until(lambda: len(bench.events("store-lost")) == count, "the event")
        wait_until(lambda: set(before) <= set(bench.readings("c0-0")), "the refill")

    with Bench(tmp_path, instruments.toml() + ALERT_AT_ONCE) as bench:
        store = bench.data_dir / "store.db"
        daemon = bench.start("acquire", "record")
        wait_until_stored(bench)
        assert daemon.stop() == 0
        older = shutil.copy(store, tmp_path)

        daemon = bench.start("acquire", "record", "alert")
        since_ns = time.time_ns()
        wait_until(lambda: bench.readings("c0-0")[-1].time_ns > since_ns, "more readings")
        assert not bench.events("store-lost") and not bench.detail("record")["problem"]
        assert daemon.stop() == 0
        before = bench.readings("c0-0")
        shutil.copy(older, store)

        daemon = bench.start("acquire", "record", "alert")
        wait_for_refill(1)
        wait_until(lambda: has_alert(bench, "has lost readings"), "the alert")
        assert "has lost readings" in status_of(bench)["problems"][0]

        wait_until(lambda: json.loads((bench.data_dir / "stored.json").read_text())["newest"], "it")
        store.write_bytes(b"")
        wait_for_refill(2)
        assert_all_stored(bench, instruments)

        daemon.kill()
        for file in bench.data_dir.glob("store*"):  # with what `record` remembers of it
            file.unlink()
        bench.start("acquire", "record")
        wait_for_refill(3)


@pytest.mark.parametrize("change", ["vacuum", "cut short", "emptied"])
def test_a_store_that_shrinks_is_set_aside_unless_it_was_vacuumed(tmp_path, change):
    file, readings = tmp_path / "store.db", [Reading("room", n, 1.0, "degC") for n in range(9000)]
    with SqliteStore(file) as store, closing(sqlite3.connect(file, isolation_level=None)) as other:
        store.write(WriteBatch("bench", readings))
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        store.write(WriteBatch("bench", readings[:1]))
        if change == "vacuum":
            other.executescript(
                "DELETE FROM reading WHERE time_ns > 9; VACUUM; PRAGMA wal_checkpoint(TRUNCATE);"
            )
        other.close()
        if change != "vacuum":
            os.truncate(file, 8192 * (change == "cut short"))
        store.write(WriteBatch("bench", readings[-1:]))
        kept = readings[:10] if change == "vacuum" else []
        assert next(store.readings("bench", "room")) == [*kept, readings[-1]]
    assert any(tmp_path.glob("store.db.damaged-*")) == (change != "vacuum")


async def test_what_influxdbs_own_retention_has_deleted_is_no_loss(tmp_path, influx):
    influx.query("CREATE DATABASE temcal WITH DURATION 1h")
    bench = Bench(tmp_path, influx=influx)
    bench.data_dir.mkdir()
    problems = []
    with open_store(bench.config) as store:
        for age_s in (7200, 60):
            watch = StoreWatch(Mock(config=bench.config), store, [], looked := Mock())
            watch.note_stored("bench", Reading("room", time.time_ns() - age_s * 10**9, 1.0, "degC"))
            task = asyncio.create_task(watch.run())
            await asyncio.to_thread(wait_until, lambda looked=looked: looked.call_count > 1)
            await tasks.end_task(task, grace_s=10)
            problems.append(watch.problem)
    assert problems[0] is None and "has lost readings" in problems[1]


def test_refused_points_wait_in_the_journal_once_their_file_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(refusals, "LARGEST_FILE_BYTES", 10)
    rejected = [Rejected("bench", Reading("room", 1, 23.0, "degC"), "type conflict")]
    refusals.set_aside(tmp_path, rejected)
    with pytest.raises(StoreError, match=r"is full.*type conflict"):
        refusals.set_aside(tmp_path, rejected)
    assert len((tmp_path / refusals.FILE).read_text().splitlines()) == 1


def test_a_backlog_drains_through_a_broker_that_takes_128_kb(tmp_path, instruments):
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 128000") as broker,
        Bench(tmp_path / "pc", instruments.toml(), broker=broker) as bench,
    ):
        bench.data_dir.mkdir()
        journal = Journal(bench.data_dir / "journal.db", JournalSettings(), print)
        start_ns, readings = time.time_ns() - 10**12, []
        for size in (5000, *[50] * 200, 5000):
            at_ns = start_ns + len(readings)
            new = [Reading("old", at_ns + n, n / 7, "degC") for n in range(size)]
            journal.append(msgspec.json.encode(new), b"[]", size, at_ns)
            readings += new
        journal.close()
        bench.start("acquire", "record")
        assert_all_stored(bench, instruments)
        assert bench.readings("old") == readings
        assert not bench.events("journal")
