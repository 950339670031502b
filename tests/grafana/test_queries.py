"""Every query, against InfluxDB filled by the daemon, and what Grafana's library makes of it."""

import copy
import fcntl
import json
import os
import time
import urllib.error

import pytest
import yaml

from temcal.daemon.core.readings import Reading
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.tools import simulation
from temcal.drivers.simulator import DEFAULT_DRIVERS, SimulatedBench, history
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.grafana import Asker
from tests.support.services import Influx, Mosquitto, wait_until

# A test may wait for the packages' download, and for the bench's run.
pytestmark = pytest.mark.timeout(400)

# Unless it is escaped, the one name matches the other.
BENCH, SILENT_BENCH = "lab.1", "lab-1"
SPIKE_C, HIDDEN_DBM, SILENT_C = 31.0, 13.0, 35.0
STEP_S, DAY_S = 30, 86400
GAP_STEPS = range(2000, 2060)
FREQUENCIES_MHZ = [100, 300, 500, 700, 900, 1003, 1100]
MORE_SECTIONS = """
[instruments.hygrometer]
driver = "fluke-1620a"
resource = "{hygrometer}"
channels.humidity = {{ input = 1, unit = "%RH" }}

[alerts.cell-warm]
channel = "cell"
above = 5.0

[health]
for = "1h"
"""


def sections(simulator):
    text = simulation.config_text(simulator)
    frequencies = json.dumps([f"{mhz}MHz" for mhz in FREQUENCIES_MHZ])
    short = f"[calibration]\nfrequencies = {frequencies}\nrepeats = 2\nreadings = 3"
    more = MORE_SECTIONS.format(hygrometer=simulator.resources["fluke-1620a"])
    return text[text.index("[cell]") :].replace("[calibration]", short) + more


def store_history(config, world):
    """A day with a gap, a spike and readings that must not be shown. Returns the room's."""
    readings = []
    for step, (time_s, values) in enumerate(history(world, DAY_S, STEP_S)):
        if step not in GAP_STEPS:
            time_ns = round(time_s * 1e3) * 1_000_000
            values |= {2500: {"cell": SPIKE_C}}.get(step, {})
            for channel, unit in config.measured_units.items():
                value, quality = values[channel], "good"
                if channel == "probe" and step in (2600, 2700):
                    value, quality = HIDDEN_DBM, "sweep" if step == 2600 else "withdrawn"
                readings.append(Reading(channel, time_ns, value, unit, quality, simulated=True))
    an_hour_ago_ns = time.time_ns() - 3600 * 10**9
    with open_store(config) as store:
        store.write(WriteBatch(BENCH, readings))
        store.write(WriteBatch(SILENT_BENCH, [Reading("room", an_hour_ago_ns + 1, 99.0, "dBm")]))
        store.write(WriteBatch(SILENT_BENCH, [Reading("room", an_hour_ago_ns, SILENT_C, "degC")]))
    return [reading.value for reading in readings if reading.channel == "room"]


def run_bench(bench, influx):
    def stored(table, condition):
        query = f'SELECT * FROM "{table}" WHERE {condition} LIMIT 1'
        wait_until(lambda: influx.query(query), query, timeout_s=100, every_s=0.3)

    bench.start("acquire", "record", "analyze", "alert")
    temcal("note", "Door opened", "-c", bench.file)
    stored("reading", "channel = 'c_r_corrected' AND time > now() - 5s")
    temcal("align", "-c", bench.file)
    temcal("calibrate", "-c", bench.file, "--label", "coupler A", "--item", "probe 7")
    stored("budget", "depth = 0")
    stored("reading", f"channel = 'c_r_corrected' AND time > {time.time_ns()}")
    stored("event", "kind = 'alert' AND \"rule\" = 'cell-warm' AND cause = 'above'")
    stored("health", "poll_s > 0 AND \"name\" = 'analyzer'")


def ask_everything(installed, influx):
    def ask(**chosen):
        return {
            file.stem.removeprefix("temcal-"): Asker(influx.url, "temcal", DAY_S).dashboard(
                json.loads(file.read_text("utf-8")), **chosen
            )
            for file in (installed / "dashboards").iterdir()
        }

    def rule(bench):
        text = (installed / f"provisioning/alerting/temcal-{BENCH}.yaml").read_text("utf-8")
        step = yaml.safe_load(text.replace(BENCH, bench))["groups"][0]["rules"][0]["data"][0]
        return Asker(influx.url, "temcal", step["relativeTimeRange"]["from"]).frames(step["model"])

    asker = Asker(influx.url, "temcal", DAY_S)
    with pytest.raises(urllib.error.HTTPError, match="400") as refusal:
        asker.ask('SELECT "value" FROM "reading" WHERE $timefilter >')
    refusal.value.close()
    assert asker.ask('SELECT "valeu" FROM "reading" WHERE $timeFilter') == []

    room = json.loads((installed / "dashboards/temcal-room.json").read_text("utf-8"))
    for variable in room["templating"]["list"]:
        variable["query"] = {"below": "-5", "above": "10.5"}.get(
            variable["name"], variable["query"]
        )
    return {
        "running": ask(),
        "silent": ask(bench=SILENT_BENCH),
        "cold band": {"room": asker.dashboard(room)},
        "rule": {bench: rule(bench) for bench in (BENCH, SILENT_BENCH)},
    }


def gather(folder):
    drivers = [*DEFAULT_DRIVERS, "fluke-1620a"]
    with (
        Mosquitto(folder / "mosquitto") as broker,
        Influx(folder / "influx") as influx,
        SimulatedBench(drivers=drivers, time_scale=0) as simulator,
        Bench(folder, sections(simulator), name=BENCH, broker=broker, influx=influx) as bench,
    ):
        room_c = store_history(bench.config, simulator.world)
        temcal("install", "grafana", "-c", bench.file, "--out", folder / "out")
        run_bench(bench, influx)
        truth = {"room": room_c, "c_r": simulator.world.true_c_r(100e6)}
        return {**ask_everything(folder / "out", influx), "truth": truth}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """Gathered once, however many workers share these tests."""
    shared = tmp_path_factory.getbasetemp()
    file = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "grafana.json"
    with file.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not file.exists():
            file.write_text(json.dumps(gather(tmp_path_factory.mktemp("grafana"))))
    return json.loads(file.read_text())


def show(node, asked):
    given = [
        {"panel": each["panel"], "frames": [frame for one in each["answers"] for frame in one]}
        for each in asked
    ]
    result = node("show.cjs", input=json.dumps(given))
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def shown(answers, node):
    """By case, dashboard, panel type and title."""
    asked = {
        (case, name, each["panel"]["type"], each["panel"]["title"]): each
        for case in ("running", "silent", "cold band")
        for name, dashboard in answers[case].items()
        for each in dashboard["panels"]
    }
    return dict(zip(asked, show(node, asked.values()), strict=True))


def tile(shown, case, dashboard, title):
    [only] = shown[case, dashboard, "stat", title]["tiles"]
    return only["text"]


def numbers(values):
    return [value for value in values if value is not None]


def test_every_query_finds_data_in_every_column(answers):
    empty = []
    for name, dashboard in answers["running"].items():
        empty += [(name, key) for key, found in dashboard["options"].items() if not found]
        empty += [(name, key) for key, found in dashboard["annotations"].items() if not found]
        for each in dashboard["panels"]:
            for frames in each["answers"]:
                fields = [field for frame in frames for field in frame["fields"]]
                if not fields or not all(numbers(field["values"]) for field in fields):
                    empty.append((name, each["panel"]["title"]))
    assert empty == []
    assert len(answers["running"]) == 4


def test_annotations_carry_the_events_text(answers):
    annotations = answers["running"]["room"]["annotations"]
    assert {tuple(found[0]["columns"]) for found in annotations.values()} == {("time", "text")}
    assert [row[1] for row in annotations["Notes"][0]["values"]] == ["Door opened"]
    assert not any(answers["silent"]["room"]["annotations"].values())


def test_every_unit_exists_and_every_name_finds_its_field(shown):
    problems = {key: each["problems"] for key, each in shown.items() if key[0] == "running"}
    assert {key: found for key, found in problems.items() if found} == {}


def test_wrong_units_and_names_would_be_noticed(answers, node):
    panels = [each for one in answers["running"].values() for each in one["panels"]]
    cases = [
        ("Temperatures", '"celsius"', '"degC"', "unknown unit: degC"),
        ("Match", '"hertz"', '"Hz"', "unknown unit: Hz"),
        ("Temperatures", '"options": "cell"', '"options": "sell"', "matcher names no field: sell"),
        ("Temperatures", '"value": "room min"', '"value": "low"', "fillBelowTo names no field"),
        ("Match", '"field": "frequency"', '"field": "f"', "sortBy names no field: f"),
        ("Match", '"sortBy"', '"sorted"', "unknown transformation: sorted"),
        ("Match", '"xField": "frequency"', '"xField": "f"', "a trend needs"),
        ("Probe against temperature", '"temperature"}}}', '"t"}}}', "matcher names no field: t"),
        ("Time in band", "/^value$/", "/^share$/", "no field"),
    ]
    asked = []
    for title, right, wrong, _ in cases:
        each = copy.copy(next(each for each in panels if each["panel"]["title"] == title))
        each["panel"] = json.loads(json.dumps(each["panel"]).replace(right, wrong))
        asked.append(each)
    for (*_, problem), result in zip(cases, show(node, asked), strict=True):
        assert problem in " ".join(result["problems"])


def test_a_glance_tells_a_running_bench_from_a_silent_one(shown):
    expected = {
        "Room, ${below} to ${above} °C": ("In band", "No reading"),
        "Corrected C_r": ("Good", "None now"),
        "Open alerts": ("1", "None"),
        "Readings": ("Arriving", "Stopped"),
    }
    for title, texts in expected.items():
        assert tuple(tile(shown, case, "room", title) for case in ("running", "silent")) == texts
    assert shown["silent", "room", "stat", "Readings"]["tiles"][0]["colour"] == "#D55E00"
    assert tile(shown, "cold band", "room", "Room, ${below} to ${above} °C") == "Out of band"
    assert tile(shown, "silent", "health", "Last stored reading") == "an hour ago"
    [newest_ms] = shown["running", "health", "stat", "Last stored reading"]["columns"]["Time"]
    channels = shown["running", "health", "table", "Last stored reading of each channel"]["columns"]
    assert newest_ms == pytest.approx(max(channels["Time"]), abs=30_000)


def test_simulated_data_is_marked_on_every_dashboard_and_other_data_is_not(answers, shown):
    for name in answers["running"]:
        assert tile(shown, "running", name, "Origin") == "SIMULATED"
        assert tile(shown, "silent", name, "Origin") == "None simulated"


def test_time_in_band_is_the_share_of_the_recorded_time(answers, shown):
    room_c = answers["truth"]["room"]
    share = 100 * sum(21 <= value <= 25 for value in room_c) / len(room_c)
    assert share < 95
    text = tile(shown, "running", "room", "Time in band")
    assert float(text.removesuffix("%")) == pytest.approx(share, abs=0.2)
    assert tile(shown, "cold band", "room", "Time in band") == "0.00%"


def test_charts_keep_spikes_and_gaps_and_leave_out_what_is_not_this_bench(shown):
    temperatures = shown["running", "room", "timeseries", "Temperatures"]["columns"]
    assert max(numbers(temperatures["cell max"])) == SPIKE_C
    assert max(numbers(temperatures["cell"])) < SPIKE_C - 2
    assert temperatures["room"].count(None) == pytest.approx(len(GAP_STEPS) * STEP_S / 120, abs=2)
    assert max(numbers(temperatures["room max"])) < SILENT_C
    silent = shown["silent", "room", "timeseries", "Temperatures"]["columns"]
    assert numbers(silent["room max"]) == [SILENT_C]  # not its reading in another unit
    assert set(temperatures["lower limit"]) == {21}
    assert set(temperatures["upper limit"]) == {25}
    cold = shown["cold band", "room", "timeseries", "Temperatures"]["columns"]
    assert {*cold["lower limit"], *cold["upper limit"]} == {-5, 10.5}
    probe = shown["running", "drift", "timeseries", "Probe and temperature"]["columns"]
    assert max(numbers(probe["probe max"])) < HIDDEN_DBM - 10


def test_the_uncertainty_band_surrounds_the_corrected_factor(answers, shown):
    columns = shown["running", "drift", "timeseries", "C_r before and after correction"]["columns"]
    names = ("corrected − 2u", "c_r_corrected", "corrected + 2u")
    rows = list(zip(*(columns[name] for name in names), strict=True))
    filled = [row for row in rows if row != (None, None, None)]
    assert 100 < len(filled) < len(rows)
    assert all(low < factor < high for low, factor, high in filled)
    low, factor, high = filled[-1]
    assert factor == pytest.approx(answers["truth"]["c_r"], rel=0.02)
    percent = float(tile(shown, "running", "drift", "Its correction's uncertainty, k = 1")[:-1])
    assert 100 * (high - low) / 4 / factor == pytest.approx(percent, rel=0.3, abs=0.01)


def test_the_curve_sets_invalid_points_apart_and_the_budget_adds_up(answers, shown):
    curve = shown["running", "calibration", "trend", "C_r over frequency"]["columns"]
    assert curve["frequency"] == [mhz * 1e6 for mhz in FREQUENCIES_MHZ]
    assert curve["C_r"][0] == pytest.approx(answers["truth"]["c_r"], rel=0.03)
    pairs = zip(curve["C_r"], curve["invalid"], strict=True)
    assert all((valid is None) != (invalid is None) for valid, invalid in pairs)
    assert curve["C_r"][FREQUENCIES_MHZ.index(1003)] is None

    budget = shown["running", "calibration", "table", "Budget at ${megahertz} MHz"]["columns"]
    expanded = shown["running", "calibration", "trend", "Expanded uncertainty"]["columns"]["U"][0]
    combined = sum(value**2 for value in budget["contribution"]) ** 0.5
    assert 1.95 < expanded / combined < 2.3
    assert tile(shown, "running", "calibration", "Item") == "probe 7"


def test_the_rule_counts_arriving_readings_and_finds_none_once_they_stop(answers):
    [frame] = answers["rule"][BENCH]
    assert frame["fields"][1]["values"][0] > 1
    assert answers["rule"][SILENT_BENCH] == []
