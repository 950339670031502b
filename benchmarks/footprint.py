"""What the daemon costs a small PC: at rest, with a long history, over time, and to start."""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import msgspec
import psutil

from benchmarks.rig.instruments import Instruments
from benchmarks.rig.measure import MIB, report, report_ratio, scratch, usage
from temcal.daemon.core.readings import Reading
from temcal.daemon.journal.journal import Journal
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.tools.simulation import config_text
from temcal.drivers.simulator import SimulatedBench, history
from tests.support.daemon import Bench
from tests.support.services import Influx, Mosquitto, wait_until


def paper_bench(folder, simulated, days, **services):
    """The simulator's own file, with this many days in both the store and the journal."""
    text = config_text(simulated)
    bench = Bench(folder, text[text.index("[cell]") :], **services)
    config = bench.config
    config.data_dir.mkdir()
    journal = Journal(config.data_dir / "journal.db", config.journal, print, synchronous=False)
    readings = []
    for time_s, values in history(simulated.world, days * 86400):
        time_ns = round(time_s * 1e6) * 1000
        row = [
            Reading(c, time_ns, values[c], unit, "good", True, 1e8 if unit == "dBm" else None)
            for c, unit in config.measured_units.items()
        ]
        journal.append(msgspec.json.encode(row), b"[]", len(row), time_ns)
        readings += row
    journal.mark_stored(0, journal.end)
    journal.close()
    with open_store(config) as store:
        store.write(WriteBatch(bench.name, readings))
    return bench


def settle(bench, daemon):
    """Until there is a model, history has been derived, and the daemon is at rest."""
    wait_until(bench.ready, "every role")
    wait_until(lambda: bench.detail("analyze").get("model"), "a model", 300, every_s=1)
    wait_until(lambda: usage(daemon, 3).core_percent < 10, "rest", 900)


def at_rest(what, folder, **services):
    with SimulatedBench() as simulated, paper_bench(folder, simulated, 1, **services) as bench:
        settle(bench, daemon := bench.start())
        # A stop checkpoints the history just derived, which would pass for a day's writing.
        daemon.stop()
        settle(bench, daemon := bench.start())
        used = usage(daemon, 60)
    cpu, memory = used.core_percent, used.resident_mib
    report(f"{what}: processor", f"{cpu:.2f} % of a core", "at most 3 %", cpu <= 3)
    report(f"{what}: memory", f"{memory:.0f} MiB", "at most 250 MiB", memory <= 250)
    files_gb, disk_gb = (r * 86400 / 1e9 for r in (used.written_bytes_per_s, used.disk_bytes_per_s))
    report(f"{what}: written", f"{files_gb:.1f} GB a day by temcal, {disk_gb:.1f} GB at the disk")


def start_up(folder, days):
    with SimulatedBench() as simulated, paper_bench(folder, simulated, days) as bench:
        settle(bench, daemon := bench.start())
        times_s = []
        for _ in range(5):
            daemon.stop()
            began_s = time.monotonic()
            daemon = bench.start(wait=False)
            wait_until(lambda d=daemon: '"ready"' in d.output, every_s=0.01)
            times_s.append(time.monotonic() - began_s)
        settle(bench, daemon)
        return median(times_s), usage(daemon, 10).resident_mib


def endurance(folder, broker, influx):
    """A million readings. Each link drops every 500 replies, and the broker every 100,000."""
    with Instruments(8, drop_after=500) as instruments:
        toml = instruments.toml("10ms", channels=10)
        with Bench(folder, toml, name="endurance", broker=broker, influx=influx) as bench:
            process = psutil.Process(bench.start("acquire", "record").process.pid)
            samples = []
            for tenth in range(1, 11):
                wait_until(lambda n=tenth: instruments.answered() >= n * 100_000, timeout_s=600)
                held = process.memory_info().rss / MIB, process.num_threads(), process.num_fds()
                samples.append(held)
                broker.kill()
                broker.start()
    for index, (what, unit) in enumerate([("memory", "MiB"), ("threads", ""), ("descriptors", "")]):
        early, late = (max(held[index] for held in half) for half in (samples[:5], samples[5:]))
        report_ratio(f"a million, second half: {what}", late, early, unit, at_most=1.1)


def help_time():
    def median_ms(*command):
        times_s = []
        for _ in range(20):
            began_s = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            times_s.append(time.perf_counter() - began_s)
        return 1000 * median(times_s)

    ours_ms = median_ms(Path(sys.executable).with_name("temcal"), "--help")
    report_ratio("temcal --help", ours_ms, median_ms(sys.executable, "-c", ""), "ms", at_most=10)


def main():
    help_time()
    with scratch() as folder:
        at_rest("embedded broker and store", folder / "embedded")
        with Mosquitto(folder) as broker, Influx(folder) as influx:
            at_rest("Mosquitto and InfluxDB", folder / "served", broker=broker, influx=influx)
            endurance(folder / "endurance", broker, influx)
        short, long = start_up(folder / "short", 2), start_up(folder / "long", 20)
    report_ratio("ten times the history: start-up", long[0], short[0], "s", at_most=1.1)
    report_ratio("ten times the history: memory", long[1], short[1], "MiB", at_most=1.1)


if __name__ == "__main__":
    main()
