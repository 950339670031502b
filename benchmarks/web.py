"""Zooming and panning over a month at 1 Hz, in Chromium: from the click until all is drawn.

Each store is given what decides its speed. InfluxDB reads every point of the channels on show, so
those four have the whole month at 1 Hz. The embedded store reads its table of minutes, or for a
short range the readings of all channels, so all fourteen have every minute, and 1 Hz for two days.
"""

import math
import random
import time
import urllib.request
from statistics import median

from benchmarks.rig.measure import report, scratch, usage
from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.tools.simulation import config_text
from temcal.drivers.simulator import SimulatedBench
from tests.support.browser import chromium, fetch, serve, visit
from tests.support.daemon import Bench
from tests.support.services import Influx, wait_until

DAY_S = 86400
ON_SHOW = ("room", "cell", "c_r", "c_r_corrected")
ZOOM = ["Zoom in"] * 11 + ["Zoom out"] * 11
PAN = ["Last 7 d", *["Earlier"] * 6, "Last 24 h", *["Earlier"] * 4, "Last 30 d"]

CLICK_UNTIL_DRAWN_S = """async (name) => {
    const start = performance.now();
    document.querySelector(`button[aria-label="${name}"]`).click();
    while (document.getElementById("view").ariaBusy === "true") await new Promise(setTimeout);
    await new Promise(requestAnimationFrame);
    return (performance.now() - start) / 1000;
}"""


def value(time_s):
    return round(23 + math.sin(time_s / 9000) + random.gauss(0, 0.02), 3)


def fill_embedded(config, now_s):
    dense_s = now_s - 2 * DAY_S
    times_s = [*range(now_s - 30 * DAY_S, dense_s, 60), *range(dense_s, now_s)]
    with open_store(config) as store:
        for at in range(0, len(times_s), 5000):
            readings = [
                Reading(channel, time_s * NS_PER_S, value(time_s), unit, simulated=True)
                for time_s in times_s[at : at + 5000]
                for channel, unit in config.units.items()
            ]
            store.write(WriteBatch(config.name, readings))


def fill_influx(config, now_s):
    url = f"{config.influxdb.url}/write?db=temcal&precision=s"
    for start_s in range(now_s - 30 * DAY_S, now_s, 21600):
        rows = [f'value={value(s)},quality="good" {s}' for s in range(start_s, start_s + 21600)]
        for channel in ON_SHOW:
            series = f"reading,bench={config.name},channel={channel} "
            urllib.request.urlopen(url, (series + f"\n{series}".join(rows)).encode()).close()


def straight_from_store_s(config, now_s):
    began_s = time.perf_counter()
    with open_store(config) as store:
        for channel in ON_SHOW:
            span_ns = ((now_s - 30 * DAY_S) * NS_PER_S, now_s * NS_PER_S)
            store.buckets(config.name, channel, *span_ns, 3600 * NS_PER_S)
    return time.perf_counter() - began_s


def measure(what, browser, folder, fill, **services):
    with SimulatedBench() as simulated:
        text = config_text(simulated)
    with Bench(folder, text[text.index("[cell]") :], **services) as bench:
        fill(bench.config, now_s := int(time.time()))
        baseline_s = straight_from_store_s(bench.config, now_s)
        report(f"{what}: a month, straight from it", f"{baseline_s:.2f} s")

        daemon = serve(bench, "web")
        with visit(browser, f"http://127.0.0.1:{bench.web_port}/") as page:
            page.wait_for_selector("#view[aria-busy=false] .js-plotly-plot")
            first_s = page.evaluate(CLICK_UNTIL_DRAWN_S, "Last 30 d")
            wait_until(lambda: usage(daemon, 4).core_percent < 10, "rest", 120)
            times_s = [page.evaluate(CLICK_UNTIL_DRAWN_S, name) for name in ZOOM + PAN]
        assert fetch(bench.web_port, "/api/band?from=30d").json["minutes_recorded"] > 29 * 1440

    worst_s, target = max(times_s), "at most 1 s"
    report(f"{what}: a month, just after a start", f"{first_s:.2f} s", target, first_s <= 1)
    figure = f"median {median(times_s):.2f} s, worst {worst_s:.2f} s = {worst_s / baseline_s:.2f} ×"
    report(f"{what}: {len(times_s)} zooms and pans", figure, target, worst_s <= 1)


def main():
    with scratch() as folder, chromium() as browser:
        measure("SQLite", browser, folder / "embedded", fill_embedded)
        with Influx(folder / "influx") as influx:
            influx.query("CREATE DATABASE temcal")
            measure("InfluxDB", browser, folder / "bench", fill_influx, influx=influx)


if __name__ == "__main__":
    main()
