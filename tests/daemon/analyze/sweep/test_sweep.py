"""Whole sweeps, through the daemon, against the simulator's truth."""

import csv
import json
from collections import Counter

import pytest

from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.store import open_store
from temcal.drivers.simulator import World
from tests.support.procedures import ROLES, SHORT, simulated_lab
from tests.support.services import wait_until

RF_CHANNELS = ("probe", "forward", "reflected", "through", "counter")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    with simulated_lab(tmp_path_factory.mktemp("swept")) as lab:
        lab.start(*ROLES)
        wait_until(lambda: lab.readings("probe"), "monitoring")
        lab.printed = lab.temcal("calibrate", "--json", "--linearity", "--item", "探針 №1")
        lab.result = json.loads(lab.printed.stdout)
        lab.raw = lab.ask("calibration", raw=True)["raw"]
        ended_ns = lab.raw["finished_s"] * 1e9
        for channel in RF_CHANNELS:
            wait_until(lambda c=channel: any(r.time_ns > ended_ns for r in lab.readings(c)))
        yield lab


def test_the_true_factor_is_recovered_and_the_resonance_flagged(swept):
    points = {point["frequency"]: point for point in swept.result["points"]}
    assert max(points) == 1.1e9
    for hz, point in points.items():
        assert point["valid"] or hz > 900e6, point["reasons"]
        if point["valid"]:
            assert abs(point["c_r"] / swept.world.true_c_r(hz) - 1) * 100 < point["expanded"] < 10
            assert point["repeats"] == 5 and 0 < point["sd"] < 0.01 * point["c_r"]
            assert point["field"] == pytest.approx(15, rel=0.02)
    assert "higher mode" in [reason["cause"] for reason in points[1e9]["reasons"]]
    assert "sweep" in swept.printed.stderr
    assert swept.result["simulated"] and swept.result["item"] == "探針 №1"


def test_linearity_steps_the_field(swept):
    assert len(swept.result["linearity"]) == 3
    for each in swept.result["linearity"]:
        assert each["ok"] and each["fields"] == pytest.approx([5, 10, 15, 20], rel=0.02)


def test_every_reply_is_paired_with_its_query(swept):
    sent = {channel: set() for channel in (*RF_CHANNELS, "room", "cell")}
    for twin in swept.twins.values():
        for answer in list(twin.readings):
            sent.get(answer.channel, set()).add(answer.value)
    for each in swept.raw["measurements"]:
        assert len(each["probe_dbm"]) == 10 and set(each["probe_dbm"]) <= sent["probe"]
        assert each["noise_floor_dbm"] in sent["probe"] and each["room_c"] in sent["room"]
        assert each["counter_hz"] == pytest.approx(each["frequency_hz"], rel=1e-6)
        for channel in ("forward", "reflected", "through"):
            assert each[f"{channel}_dbm"] in sent[channel]


def test_no_reading_of_the_sweep_passes_for_monitoring(swept):
    for channel in ("probe", "forward", "through", "counter"):
        values = [r.value for r in swept.readings(channel) if r.quality == "good"]
        assert max(values) - min(values) < (100 if channel == "counter" else 0.5)
    assert {r.frequency_hz for r in swept.readings("probe") if r.quality == "good"} == {100e6}
    during = [
        r
        for r in swept.readings("room")
        if swept.raw["started_s"] < r.time_ns / 1e9 < swept.raw["finished_s"]
    ]
    assert len(during) > 2 and {r.quality for r in during} == {"good"}


def test_the_bench_returns_to_what_the_file_asks(swept):
    swept.wait_for_tone()
    assert swept.generator.frequency_hz == 100e6
    assert swept.world.true_field_v_per_m() == pytest.approx(10, rel=0.04)
    commands = list(swept.twins["keysight-xseries"].commands)
    modes = [line for line in commands if line.startswith(":CAL:AUTO ")]
    assert modes[:2] == [":CAL:AUTO OFF", ":CAL:AUTO ON"] and swept.auto_alignment == "ON"
    assert not any(sensor.zero_failed for sensor in swept.twins["keysight-epm"].sensors)


def test_the_run_is_recorded(swept):
    def rows(table):
        with open_store(swept.config) as store:
            return store.records(swept.name, table, tags={"run": swept.result["id"]})

    points = swept.result["points"]
    wait_until(lambda: [e.data["state"] for e in swept.events("sweep")][:2] == ["started", "done"])
    assert [row.fields["c_r"] for row in rows("calibration")] == [p["c_r"] for p in points]
    assert len(rows("budget")) == sum(len(point["budget"]["rows"]) for point in points)
    assert swept.events("zero") and [event["kind"] for event in swept.raw["events"]] == ["zero"]
    assert all("SIMULATED" in each["identity"] for each in swept.raw["instruments"])
    assert swept.ask("calibrations")["calibrations"][0]["id"] == swept.result["id"]


def test_a_dry_run_and_a_refused_run_touch_nothing(swept):
    swept.wait_for_tone()
    before = swept.switchings(), swept.generator.power_dbm
    shown = swept.temcal("calibrate", "--dry-run", "--start", "100MHz", "--stop", "200MHz").stdout
    assert "3 frequencies × 5 at 15 V/m" in shown and "12.02" in shown
    refused = swept.temcal("calibrate", "--dry-run", "--field", "100V/m", expect=1)
    assert "max_power" in refused.stderr
    with pytest.raises(JobError, match="generator gives"):
        swept.ask("calibrate", field_v_per_m=35.0)
    with pytest.raises(UsageError, match="covers"):
        swept.ask("calibrate", stop_hz=4e9)
    with pytest.raises(UsageError, match="no stopped run"):
        swept.ask("calibrate", resume=True)
    with pytest.raises(UsageError, match="repeats"):
        swept.ask("calibrate", repeats=0)
    assert (swept.switchings(), swept.generator.power_dbm) == before


def test_optional_instruments_and_an_undeclared_amplifier(tmp_path):
    absent = ["instruments.counter", "instruments.sensor", "instruments.logger"]
    with simulated_lab(
        tmp_path,
        world=World(amplifier_gain_db=30, tone_on=False),
        tone=None,
        absent=absent,
        edit=lambda text: text.replace('channels.reflected = { input = 2, sensor = "E9304A" }', ""),
    ) as lab:
        lab.start(*ROLES)
        wait_until(lambda: lab.acquire["instruments"]["generator"]["polls"] > 2)
        assert all(
            "?" in line or line == "*CLS" for line in lab.twins["keysight-generator"].commands
        )
        for point in lab.sweep(**SHORT)["points"]:
            error = abs(point["c_r"] / lab.world.true_c_r(point["frequency"]) - 1) * 100
            assert error < 3
            # With no through sensor, this looks the same as a coupling that is 30 dB off.
            assert [reason["cause"] for reason in point["reasons"]] == ["generator mismatch"]
        assert lab.generator.highest_power_dbm + 30 < 13
        assert not lab.wait_for_rf(False, "only reads")["held_off"]


def test_a_stopped_run_resumes_with_no_point_lost(tmp_path):
    with simulated_lab(tmp_path, time_scale=0.02) as lab:
        daemon = lab.start(*ROLES)
        run_id = lab.start_sweeping(frequencies_hz=[20e6, 100e6, 300e6, 500e6], repeats=10)["id"]
        seen = lab.wait_for("running", done=6)["done"]
        daemon.kill()
        assert lab.generator.on and lab.auto_alignment == "OFF"
        logbook = lab.data_dir / "sweep-in-progress.jsonl"
        lines = map(json.loads, logbook.read_bytes().split(b"\n")[1:-1])
        stored = [line["measurement"] for line in lines if "measurement" in line]
        assert seen <= len(stored) < 40
        with logbook.open("ab") as stream:
            stream.write(b'{"index": 39, "measurem')

        lab.twins["keysight-generator"].commands.clear()
        lab.configure(tone=None, edit=lambda text: text.replace('"23.5mm"', '"24mm"'))
        daemon = lab.start(*ROLES)
        lab.wait_for_rf(False, "only reads")
        settings = [line for line in lab.twins["keysight-generator"].commands if "?" not in line]
        assert [line for line in settings if line != "*CLS"] == ["OUTP:STAT OFF"]
        wait_until(lambda: lab.auto_alignment == "ON")
        assert lab.wait_for("interrupted")["resumable"]
        with pytest.raises(UsageError, match=r"\[cell\] changed"):
            lab.ask("calibrate", resume=True)

        lab.reload(daemon)
        assert run_id in lab.temcal("calibrate", "--resume").stdout
        raw = lab.ask("calibration", id=run_id, raw=True)["raw"]
        assert raw["complete"] and raw["measurements"][: len(stored)] == stored
        assert set(Counter(each["frequency_hz"] for each in raw["measurements"]).values()) == {10}
        assert not logbook.exists()

        lab.start_sweeping()
        assert daemon.stop() == 0
        assert not lab.generator.on and lab.auto_alignment == "ON" and logbook.exists()


def test_the_run_pauses_for_the_room(tmp_path):
    with simulated_lab(tmp_path, time_scale=0.02, calibration='room_stale = "1s"') as lab:
        lab.start(*ROLES)
        true_c = lab.world.thermometer_c
        run_id = lab.start_sweeping()["id"]

        lab.world.thermometer_c = lambda place: true_c(place) + 4
        paused = lab.wait_for("paused")
        assert "outside 21 to 25" in paused["reason"] and not lab.generator.on
        polled = len(lab.readings("room"))
        wait_until(lambda: len(lab.readings("room")) > polled + 2)
        assert lab.ask("progress")["done"] == paused["done"] and not lab.generator.on
        lab.world.thermometer_c = true_c
        lab.wait_for("running", done=paused["done"] + 1)

        lab.twins["keysight-3497x"].inject("refuse", once=False)
        assert "no reading" in lab.wait_for("paused")["reason"] and not lab.generator.on
        lab.ask("abort")
        lab.world.thermometer_c = lambda place: true_c(place) + 4
        lab.twins["keysight-3497x"].clear_faults()
        wait_until(lambda: lab.readings("room")[-1].value > 26)
        with pytest.raises(JobError, match="outside 21 to 25"):
            lab.ask("calibrate")

        lab.world.thermometer_c = true_c
        wait_until(lambda: lab.readings("room")[-1].value < 25)
        lab.sweep(**SHORT)
        unfinished = lab.ask("calibration", id=run_id, raw=True)["raw"]
        assert not unfinished["complete"] and len(unfinished["measurements"]) > paused["done"]
        assert max(each["room_c"] for each in unfinished["measurements"]) < 25
        assert [e["kind"] for e in unfinished["events"]] == ["zero", "pause", "resume", "pause"]


def test_two_couplers_agree_once_the_reflectometer_is_calibrated(tmp_path):
    def coupling(entry):
        def edit(text):
            start, end = text.index("forward_coupling ="), text.index("reflected_coupling =")
            return f"{text[:start]}forward_coupling = {entry}\n{text[end:]}"

        return edit

    frequencies = {"frequencies_hz": [100e6, 300e6], "repeats": 2}
    options = ["--frequency", "100MHz", "--frequency", "300MHz", "--repeats", "2"]
    nominal, calibrated = {}, {}
    with simulated_lab(tmp_path, edit=coupling(20.0)) as lab:
        daemon = lab.start(*ROLES)
        assert "in place of the cell" in lab.temcal("reflectometer", *options, expect=1).stderr
        for coupler in "AB":
            lab.world.coupler = coupler
            lab.reload(daemon, edit=coupling(20.0))
            nominal[coupler] = lab.sweep(**frequencies)["points"][0]["c_r"]
            lab.ask("abort")
            lab.world.connection, table = "sensor", tmp_path / f"{coupler}.csv"
            lab.temcal("reflectometer", *options, "-o", table)
            lab.wait_for_rf(False, "cell may not be connected")
            truth = dict(lab.world.true_tables()["forward_coupling"])
            for hz, db, *_ in list(csv.reader(table.read_text().splitlines()))[1:]:
                assert float(db) == pytest.approx(truth[float(hz)], abs=0.02)
            lab.world.connection = "cell"
            lab.reload(daemon, edit=coupling(f'"{table.name}"'))
            calibrated[coupler] = [point["c_r"] for point in lab.sweep(**frequencies)["points"]]
    assert abs(nominal["A"] / nominal["B"] - 1) > 0.03
    assert calibrated["A"] == pytest.approx(calibrated["B"], rel=0.007)
