"""40 instruments at 10 Hz and one that hangs: `acquire` beside the plain script."""

import sys
import time
from statistics import median

import numpy as np

from benchmarks.rig.instruments import Instruments
from benchmarks.rig.measure import report, report_ratio, scratch, usage
from tests.support.daemon import Bench
from tests.support.services import Influx, Mosquitto, Process

INTERVAL_S = 0.1
DURATION_S = 20
ROUNDS = 3


def observe(child, instruments):
    """Usage, the share of polls made, and the 99th percentile of jitter, as instruments see it."""
    time.sleep(4)
    used = usage(child, DURATION_S)
    made, slots, errors_s = 0, 0, []
    for asked_s in map(np.asarray, instruments.asked_s()):
        asked_s = asked_s[(asked_s >= used.start_s) & (asked_s < used.end_s)] - used.start_s
        turns = np.exp(2j * np.pi * asked_s / INTERVAL_S)
        off_s = np.angle(turns / turns.mean()) / (2 * np.pi) * INTERVAL_S
        errors_s.append(np.abs(off_s - np.median(off_s)))
        made += len(asked_s)
        slots += max(len(asked_s), int((used.end_s - used.start_s) / INTERVAL_S))
    jitter_ms = 1000 * np.percentile(np.concatenate(errors_s), 99)
    return used.core_percent, used.resident_mib, jitter_ms, 100 * made / slots


def main():
    plain, ours = [], []
    with scratch() as folder, Mosquitto(folder) as broker, Influx(folder) as influx:
        for _ in range(ROUNDS):
            with Instruments(40, hanging=1) as instruments:
                script = [sys.executable, "-m", "benchmarks.rig.plain_script"]
                arguments = [*script, broker.port, INTERVAL_S, *instruments.ports]
                with Process(arguments, folder / "plain.log") as child:
                    plain.append(observe(child, instruments))
                toml = instruments.toml(f"{INTERVAL_S}s")
                with Bench(folder / "bench", toml, broker=broker, influx=influx) as bench:
                    bench.start("record")
                    ours.append(observe(bench.start("acquire"), instruments))
    (cpu, memory, jitter, _), base = (
        list(map(median, zip(*r, strict=True))) for r in (ours, plain)
    )
    made = min(round_[3] for round_ in ours)
    report("polls made, worst round", f"{made:.3f} %", "at least 99.9 %", made >= 99.9)
    report_ratio("jitter, p99", jitter, base[2], "ms", at_most=1.5)
    report_ratio("processor", cpu, base[0], "% of a core", at_most=1.5)
    report_ratio("memory", memory, base[1], "MiB", at_most=1.4)


if __name__ == "__main__":
    main()
