"""The long fault run: what the instruments answered against what InfluxDB holds."""

import sys
import time

from benchmarks.rig.measure import report, scratch
from tests.support.fault_run import WINDOW_S, fault_run
from tests.support.numbered import NumberedInstruments

KILLS = 200
READINGS = 1_000_000


def main():
    seed, began_s = int(sys.argv[1]) if len(sys.argv) > 1 else 0, time.monotonic()
    with scratch() as folder, NumberedInstruments(20, channels=12) as instruments:
        found, kills, freezes, lost_s = outcome = fault_run(
            folder,
            instruments,
            seed=seed,
            kills=KILLS,
            readings=READINGS,
            mosquitto=True,
            influxdb=True,
            step_s=1.6,
        )
    report("seed, duration", f"{seed}, {time.monotonic() - began_s:.0f} s")
    each = ", ".join(f"{name} {count}" for name, count in sorted(kills.items()))
    report("kill -9", f"{kills.total()} ({each})", f"at least {KILLS}", kills.total() >= KILLS)
    report("SIGSTOP", freezes)
    report("replies", f"{found.answered:,}", f"at least {READINGS:,}", found.answered >= READINGS)
    outside = len(outcome.lost_outside_window)
    report("lost in the window before a kill of acquire", len(lost_s) - outside)
    earliest_s = max(lost_s, default=0)
    target = f"at most {WINDOW_S} s"
    report("earliest lost reply, before its kill", f"{earliest_s:.3f} s", target, not outside)
    report("lost otherwise", outside, "none", not outside)
    report("stored twice", found.twice, "none", not found.twice)
    report("on a wrong channel or time", found.misplaced, "none", not found.misplaced)


if __name__ == "__main__":
    main()
