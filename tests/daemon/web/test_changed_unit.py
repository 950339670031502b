"""A channel that was in mV, then in V, for a moment in mV again, and is in V now."""

import csv
import io
import sqlite3
import time
from contextlib import closing

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from temcal.daemon.client import Client
from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import DAY_NS, MINUTE_NS, NS_PER_S, iso
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from tests.support.browser import chromium, fetch, serve, visit
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.services import Influx, free_port

NOW_NS = time.time_ns() // MINUTE_NS * MINUTE_NS
CHANGE_NS = NOW_NS - 30 * MINUTE_NS + 30 * NS_PER_S
FIRST_NS, AGAIN_NS = NOW_NS - 5 * DAY_NS, CHANGE_NS + 10 * MINUTE_NS + 1
OLD = [*range(FIRST_NS, CHANGE_NS, 60 * MINUTE_NS), CHANGE_NS - 1, AGAIN_NS]
NEW = range(CHANGE_NS, NOW_NS, NS_PER_S)


def sections(unit):
    return f"""
        [instruments.meter]
        driver = "scpi"
        resource = "TCPIP::127.0.0.1::{free_port()}::SOCKET"
        channels.supply = {{ query = "V?", unit = "{unit}" }}
        [alerts.high]
        channel = "supply"
        above = 6.0
        """


def fill(bench):
    with open_store(bench.config) as store:
        for times_ns, value, unit in ((OLD, 5000.0, "mV"), (NEW, 5.0, "V")):
            for channel in ("supply", "removed"):
                readings = [Reading(channel, at_ns, value, unit) for at_ns in times_ns]
                store.write(WriteBatch(bench.name, readings))


@pytest.fixture(scope="module", params=["sqlite", "released sqlite", "influxdb"])
def bench(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unit")
    if request.param == "influxdb":
        with Influx(folder / "db") as influx, Bench(folder, sections("V"), influx=influx) as made:
            fill(made)
            yield made
        return
    with Bench(folder, sections("V")) as made:
        fill(made)
        if request.param == "released sqlite":
            with closing(sqlite3.connect(made.data_dir / "store.db")) as db:
                db.execute("DROP TABLE day_unit")
            with open_store(made.config) as store:  # the first write of an upgraded daemon
                store.write(WriteBatch(made.name, [Reading("supply", NEW[-1], 5.0, "V")]))
        yield made


def test_the_routes_leave_out_the_other_unit_and_say_so(bench):
    def series(channel, start_ns, points):
        asked = f"channel={channel}&from={iso(start_ns)}&to={iso(NOW_NS)}&points={points}"
        answer = fetch(bench.web_port, f"/api/series?{asked}").json
        return set(answer["series"][channel]["max"]) - {None}, answer["other_units"].get(channel)

    def left_out(first_ns):
        return [{"unit": "mV", "first_ms": first_ns // 10**6, "last_ms": AGAIN_NS // 10**6}]

    daemon = serve(bench, "web")
    for channel in ("supply", "removed"):
        for points in (1, 1000):
            assert series(channel, FIRST_NS, points) == ({5}, left_out(FIRST_NS))
        for points in (30, 1000):
            assert series(channel, NOW_NS - 30 * MINUTE_NS, points) == ({5}, left_out(OLD[-2]))
            assert series(channel, NOW_NS - 15 * MINUTE_NS, points) == ({5}, None)
    band = fetch(bench.web_port, "/api/band?channel=supply&from=6d").json
    assert (band["in_band_percent"], band["recorded_seconds"]) == (100, len(NEW) - 1)
    daemon.kill()


def test_the_client_gives_one_unit_at_a_time(bench, monkeypatch):
    with Client(bench.file) as client:
        with pytest.warns(UserWarning, match="in mV, from .* pass unit='mV'"):
            assert client.history("supply", "6d").value.tolist() == [5] * len(NEW)
        assert client.history("supply", "6d", unit="mV").value.tolist() == [5000] * len(OLD)
        monkeypatch.setattr(time, "time_ns", lambda: NOW_NS)
        assert client.wait_until_stable("supply", for_s=1900, timeout_s=0) == 5


def test_the_report_and_the_page_say_what_they_leave_out(tmp_path):
    with Bench(tmp_path, sections("V")) as bench:
        fill(bench)
        pdf = tmp_path / "room.pdf"
        result = temcal("report", "-c", bench.file, "--channel", "supply", "-o", "-", "-o", pdf)
        summary, gap, other = csv.DictReader(io.StringIO(result.stdout))
        assert (summary["unit"], summary["maximum"], gap["record"]) == ("V", "5.0", "gap")
        assert (other["record"], other["unit"], other["to"]) == ("other_unit", "mV", iso(AGAIN_NS))
        for text in (result.stderr, PdfReader(pdf).pages[0].extract_text()):
            assert 'Readings of "supply" in mV' in text

        serve(bench, "web")
        with chromium() as browser, visit(browser, f"http://127.0.0.1:{bench.web_port}/") as page:
            chart = page.get_by_role("region", name="supply", exact=True)
            expect(chart).to_contain_text("Readings of supply in mV, from")
            expect(chart.locator(".ytitle")).to_have_text("supply in V")
            line = "plot => plot.data.find((t) => t.name === 'supply' && !t.fill).y"
            assert set(chart.locator(".js-plotly-plot").evaluate(line)) == {5}
