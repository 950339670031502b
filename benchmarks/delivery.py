"""From the journal into InfluxDB: a backlog, the delay of live readings, and many benches."""

import asyncio
import http.client
import time
from contextlib import ExitStack

import msgspec
import numpy as np

from benchmarks.rig.instruments import Instruments
from benchmarks.rig.measure import report, report_ratio, scratch, usage
from temcal.daemon.bus.messages import Receipt
from temcal.daemon.bus.session import connect
from temcal.daemon.config.services import JournalSettings
from temcal.daemon.core.readings import Reading
from temcal.daemon.journal.journal import Journal
from temcal.daemon.store.line_protocol import reading_lines
from tests.support.daemon import Bench
from tests.support.services import Influx, Mosquitto, wait_until

BACKLOG = 1_000_000
ENTRY = 40
"""Readings in each commit, as 40 instruments give them."""


def old_readings():
    start_ns = (time.time_ns() - 3 * 3600 * 10**9) // 1000 * 1000
    values = np.random.default_rng(0).normal(23, 1, BACKLOG).round(4).tolist()
    return [
        Reading(f"old{n % ENTRY}", start_ns + n * 2_500_000, v, "degC")
        for n, v in enumerate(values)
    ]


def stored(influx, where):
    rows = influx.query(f"SELECT count(value) FROM reading WHERE {where}")
    return rows[0]["count"] if rows else 0


def ready_made_rate(influx, readings):
    lines = reading_lines("baseline", readings)
    bodies = ["\n".join(lines[at : at + 5000]).encode() for at in range(0, len(lines), 5000)]
    influx.query("CREATE DATABASE baseline")
    link = http.client.HTTPConnection("127.0.0.1", influx.port)
    began_s = time.monotonic()
    for body in bodies:
        link.request("POST", "/write?db=baseline", body)
        response = link.getresponse()
        assert (response.status, response.read()) == (204, b"")
    link.close()
    return len(lines) / (time.monotonic() - began_s)


async def drain_time_s(bench):
    """From the first late batch on the bus to the receipt that completes the backlog."""
    began_s, left, done = [], [BACKLOG], asyncio.Event()

    def count(message):
        ranges = msgspec.json.decode(message.payload, type=Receipt).stored
        left[0] -= sum(end - first for first, end in set(ranges) - seen if first < BACKLOG)
        seen.update(ranges)
        if left[0] <= 0:
            done.set()

    seen = set()
    async with connect(bench.config) as session, asyncio.timeout(600):
        session.bus.subscribe("temcal/bench/receipt/+", count)
        session.feed.on_statuses(lambda s: s.role == "acquire" and began_s.append(time.monotonic()))
        bench.start("acquire", wait=False)
        await done.wait()
    return time.monotonic() - began_s[0]


def backlog(folder, broker, influx):
    readings = old_readings()
    baseline = ready_made_rate(influx, readings)
    with (
        Instruments(1) as instruments,
        Bench(folder / "backlog", instruments.toml("1s"), broker=broker, influx=influx) as bench,
    ):
        bench.data_dir.mkdir()
        journal = Journal(
            bench.data_dir / "journal.db", JournalSettings(), print, synchronous=False
        )
        for at in range(0, BACKLOG, ENTRY):
            entry = msgspec.json.encode(readings[at : at + ENTRY])
            journal.append(entry, b"[]", ENTRY, readings[at].time_ns)
        journal.close()
        bench.start("record")
        rate = BACKLOG / asyncio.run(drain_time_s(bench))
    assert stored(influx, "channel =~ /^old/") == BACKLOG
    figure = f"{rate:,.0f}/s against {baseline:,.0f}/s = {100 * rate / baseline:.0f} %"
    report("a backlog of a million", figure, "at least 25 %", rate >= baseline / 4)


async def delays_s(bench, duration_s):
    """From each reply to its batch on the bus, and to its receipt: upper bounds for both."""
    waiting, journalled_s, stored_s = {}, [], []

    def published(batch):
        waiting[batch.session, batch.first] = replied_s = [r.value for r in batch.readings]
        journalled_s.extend(time.time() - at_s for at_s in replied_s)

    def receipted(message):
        for first, _ in msgspec.json.decode(message.payload, type=Receipt).stored:
            replied_s = waiting.pop((message.topic.rsplit("/", 1)[1], first), [])
            stored_s.extend(time.time() - at_s for at_s in replied_s)

    async with connect(bench.config) as session:
        session.feed.on_batches(published, source="acquire", backlog=False)
        session.bus.subscribe(f"temcal/{bench.name}/receipt/+", receipted)
        await asyncio.sleep(duration_s)
    assert len(stored_s) > 0.98 * len(journalled_s)
    return journalled_s, stored_s


def latency(folder, broker, influx):
    with Instruments(40) as instruments:
        toml = instruments.toml("0.1s")
        with Bench(folder / "live", toml, name="live", broker=broker, influx=influx) as bench:
            bench.start("acquire", "record")
            time.sleep(2)
            journalled_s, stored_s = asyncio.run(delays_s(bench, 30))
    worst_s, p99_s = max(journalled_s), np.percentile(stored_s, 99)
    report("reply to committed, worst", f"{worst_s:.3f} s", "at most 0.25 s", worst_s <= 0.25)
    report("reply to stored in InfluxDB, p99", f"{p99_s:.3f} s", "under 0.5 s", p99_s < 0.5)


def record_cost(folder, broker, influx, benches):
    """`record`'s processor use with this many benches of 7 channels at 10 Hz, and what is lost."""
    services = {"broker": broker, "influx": influx}
    with Instruments(benches) as instruments, ExitStack() as running:
        record = running.enter_context(Bench(folder / "server", **services)).start("record")
        daemons = []
        for n, port in enumerate(instruments.ports):
            name, toml = f"of{benches}-{n}", instruments.toml("0.1s", channels=7, ports=[port])
            bench = running.enter_context(Bench(folder / name, toml, name=name, **services))
            daemons.append(bench.start("acquire"))
        used = usage(record, 20)
        # What is answered as a daemon stops is not promised, so the count ends before that.
        answered = sum(int(np.sum(np.asarray(a) < used.end_s)) for a in instruments.asked_s())
        where = f"bench =~ /^of{benches}-/ AND value < {used.end_s:.6f}"
        wait_until(lambda: time.time() > used.end_s + 5)
        return used.core_percent, answered - stored(influx, where)


def main():
    with scratch() as folder, Mosquitto(folder) as broker, Influx(folder) as influx:
        backlog(folder, broker, influx)
        latency(folder, broker, influx)
        one, _ = record_cost(folder, broker, influx, 1)
        twenty, lost = record_cost(folder, broker, influx, 20)
    report("20 benches into one record, lost", lost, "none", lost == 0)
    report_ratio("the same, processor against one bench", twenty, one, "%", at_most=20)


if __name__ == "__main__":
    main()
