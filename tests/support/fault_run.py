"""Kills and freezes the parts of a bench in a seeded order, then looks for every reply."""

import random
import signal
import time
from collections import Counter
from contextlib import ExitStack
from typing import NamedTuple

from tests.support.daemon import Bench
from tests.support.numbered import Comparison
from tests.support.services import Influx, Mosquitto, Process, wait_until

WINDOW_S = 0.25


class Outcome(NamedTuple):
    comparison: Comparison
    kills: Counter
    freezes: int
    lost_before_kill_s: list[float]
    """For each reply that is missing, how long before the next kill of `acquire` it was given."""

    @property
    def lost_outside_window(self):
        return [early_s for early_s in self.lost_before_kill_s if early_s > WINDOW_S]


def lost_before_kill_s(missing_s, downtimes_s):
    """`downtimes_s` holds when `acquire` was killed, and when it was started again."""
    return [
        next((max(0, killed - at_s) for killed, back in downtimes_s if at_s < back), float("inf"))
        for at_s in missing_s
    ]


def stored_in(bench, influx=None):
    """For `NumberedInstruments.compare`. InfluxDB is asked without any of temcal's code."""
    if influx is None:
        return lambda channel: [(r.time_ns, r.value) for r in bench.readings(channel)]
    select = f"SELECT value FROM reading WHERE bench = '{bench.name}' AND channel = "
    return lambda channel: [(r["time"], r["value"]) for r in influx.query(f"{select}'{channel}'")]


def wait_until_stored(bench, timeout_s=60):
    """Until `acquire` says that all it has read so far is stored. Returns that time."""
    now_s = time.time()

    def caught_up():
        status = bench.statuses().get("acquire")
        return status and (status.stored_through_ns or 0) / 1e9 > now_s + 2 * WINDOW_S

    wait_until(caught_up, "the backlog to drain", timeout_s)
    return now_s


def assert_all_stored(bench, instruments, influx=None):
    wait_until(lambda: instruments.answered, "polling")
    found = instruments.compare(stored_in(bench, influx), wait_until_stored(bench))
    assert (found.missing_s, found.twice, found.misplaced) == ([], 0, 0), found


def fault_run(folder, instruments, *, seed, kills, readings=0, mosquitto, influxdb, step_s):
    """Faults overlap: each part comes back after its own time, whatever the others are doing."""
    chance = random.Random(seed)
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker")) if mosquitto else None
        influx = stack.enter_context(Influx(folder / "influx")) if influxdb else None
        bench = Bench(folder / "bench", instruments.toml(), broker=broker, influx=influx)
        stack.enter_context(bench)
        parts = {"record": bench.start("record"), "acquire": bench.start("acquire")}
        parts |= {name: p for name, p in (("broker", broker), ("InfluxDB", influx)) if p}
        killed, freezes, downtimes_s, turns = Counter(), 0, [], []
        back_at_s, thawed_s = {}, 0.0

        def bring_back(name):
            nonlocal thawed_s
            del back_at_s[name]
            if parts[name].process.poll() is None:
                parts[name].process.send_signal(signal.SIGCONT)
                thawed_s = time.monotonic()
                return
            Process.start(parts[name])  # without waiting, so that it can be killed as it starts
            if name == "acquire":
                downtimes_s[-1][1] = time.time() + 0.05

        def let_pass(duration_s):
            until_s = time.monotonic() + duration_s
            while (now_s := time.monotonic()) < until_s:
                for name in [name for name, at_s in back_at_s.items() if at_s <= now_s]:
                    bring_back(name)
                time.sleep(0.02)

        while killed.total() < kills or instruments.answered < readings:
            let_pass(chance.uniform(0.2, 1.8) * step_s)
            turns = turns or chance.sample(list(parts), len(parts))
            name = turns.pop()
            if name in back_at_s:
                bring_back(name)
            if name == "acquire":  # the window does not hold for a frozen process
                let_pass(thawed_s + 2 * WINDOW_S - time.monotonic())
            assert parts[name].is_running, parts[name].output[-3000:]
            if chance.random() < 0.2:
                parts[name].process.send_signal(signal.SIGSTOP)
                freezes += 1
            else:
                if name == "acquire":
                    downtimes_s.append([time.time(), None])
                parts[name].kill()
                killed[name] += 1
            away = chance.uniform(0, 0.3) if name == "acquire" else chance.choice([0, 0, 0.5, 3])
            back_at_s[name] = time.monotonic() + away * step_s
        for name in list(back_at_s):
            bring_back(name)
        until_s = wait_until_stored(bench, timeout_s=600)
        parts["acquire"].stop()
        found = instruments.compare(stored_in(bench, influx), until_s)
        for name in ("acquire", "record"):
            assert "crashed" not in parts[name].output, parts[name].output
            assert "damaged" not in parts[name].output, parts[name].output
    return Outcome(found, killed, freezes, lost_before_kill_s(found.missing_s, downtimes_s))
