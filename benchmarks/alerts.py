"""The early warning on simulated days, and the time from a reading to its webhook."""

import json
import time
import urllib.request
from statistics import median

from benchmarks.rig.measure import report, scratch
from temcal.daemon.config.alerts import Rule
from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import NS_PER_S, parse_time_ns
from temcal.daemon.limits.replay import replay
from temcal.drivers.simulator import CoolingFailure, ManualClock, World, history
from tests.support.daemon import Bench
from tests.support.receivers import Thermometer, Webhook
from tests.support.services import Mosquitto

RULE = Rule("room", 21, 25, for_s=120, hysteresis=0.2, warn_ahead_s=1800)
SEEDS = range(100, 120)
NORMAL_DAYS = 5
FAILURES_S = {"at once": 0, "over 1 h": 3600, "over 4 h": 4 * 3600, "over 12 h": 12 * 3600}
EXCURSIONS = 30


def room(seed, days, failure=None):
    world = World(seed, ManualClock(1.8e9))
    past = history(world, days * 86400, experiment=False, failure=failure)
    return [Reading("room", round(t * NS_PER_S), values["room"], "degC") for t, values in past]


def early_warning():
    false_alarms = sum(len(replay(RULE, room(seed, NORMAL_DAYS))) for seed in SEEDS)
    figure = f"{false_alarms} in {NORMAL_DAYS * len(SEEDS)} days"
    report("false alarms, normal cycling", figure, "none", not false_alarms)
    for name, over_s in FAILURES_S.items():
        leads_min, extra = [], 0
        for seed in SEEDS:
            # At every phase of the thermostat's cycle, and at several hours of the day.
            failure = CoolingFailure(3 * 3600 + 1111 * (seed - SEEDS[0]), over_s)
            fired = replay(RULE, room(seed, 1, failure))
            crossed_ns = next(each.since_ns for each in fired if each.kind == "above")
            warnings = [each for each in fired if each.kind == "trend"]
            standing = [w for w in warnings if w.fired_ns < crossed_ns < (w.until_ns or 2**63)]
            leads_min += [(crossed_ns - each.fired_ns) / NS_PER_S / 60 for each in standing]
            extra += len(warnings) - len(standing)
        figure = (
            f"median {median(leads_min):.0f} min, {min(leads_min):.0f} to {max(leads_min):.0f}; "
            f"{len(leads_min)} of {len(SEEDS)} warned of, {extra} further warnings"
        )
        report(f"lead time, cooling lost {name}", figure)


def bare_post_s(hook):
    began_s = time.perf_counter()
    urllib.request.urlopen(hook.url, json.dumps({}).encode()).close()
    return time.perf_counter() - began_s


def latency(name, folder, broker=None):
    rule = '[alerts.range]\nchannel = "room"\nabove = 25\nfor = "0.3s"\nflap_hold = "0s"\n'
    with Thermometer() as thermometer, Webhook() as hook:
        sections = f'{thermometer.toml()}{rule}[notify.ops]\nwebhook = "{hook.url}"'
        with Bench(folder, sections, broker=broker) as bench:
            bench.start()
            for count in range(1, 2 * EXCURSIONS + 1):
                thermometer.value = 26.0 if count % 2 else 23.0
                hook.wait_for(count)
        delays_s = [
            (post["arrived_ns"] - parse_time_ns(post["time"])) / NS_PER_S
            for post in hook.posts
            if post["state"] == "firing"
        ]
        baseline_s = median(bare_post_s(hook) for _ in range(EXCURSIONS))
    figure = (
        f"median {median(delays_s):.3f} s ({median(delays_s) / baseline_s:.0f} × a bare POST), "
        f"longest {max(delays_s):.3f} s"
    )
    report(f"reading to webhook, {name}", figure, "under 1 s", max(delays_s) < 1)


def main():
    with scratch() as folder:
        latency("embedded broker", folder / "embedded")
        with Mosquitto(folder / "mosquitto") as broker:
            latency("Mosquitto", folder / "external", broker)
    early_warning()


if __name__ == "__main__":
    main()
