"""Every way out of a sweep, judged by the simulated generator's own state."""

import signal
import sys
import time

import pytest

from temcal.daemon.bench import datadir
from temcal.daemon.core.errors import JobError
from tests.support.browser import fetch
from tests.support.procedures import ROLES, SHORT, simulated_lab
from tests.support.services import Process, wait_until

SCRIPT = """
import signal, sys
from temcal.daemon.client import Client
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
Client(sys.argv[1]).calibrate(repeats=100)
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rf-off")
    with simulated_lab(folder, time_scale=0.02, calibration='lease = "4s"') as lab:
        lab.daemon = lab.start(*ROLES)
        yield lab


@pytest.fixture
def lab(running):
    running.generator.highest_power_dbm = -100
    yield running
    running.world.connection = "cell"
    for twin in running.twins.values():
        twin.clear_faults()
    running.ask("abort")


def assert_held_off(lab, why):
    assert lab.wait_for_rf(False, why)["held_off"]
    wait_until(lambda: lab.auto_alignment == "ON", "auto-alignment")
    assert lab.generator.highest_power_dbm < 13


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_client(lab, number):
    with lab.client("--repeats", "100") as client:
        lab.wait_for("running", done=2)
        client.process.send_signal(number)
        assert client.process.wait(60) == 1
        assert not lab.generator.on
        assert "--resume" in client.output and "Traceback" not in client.output
    assert_held_off(lab, "was interrupted")
    assert lab.wait_for("aborted")["resumable"]


def test_a_client_that_vanishes(lab):
    with lab.client("--repeats", "100"):
        lab.wait_for("running", done=2)
    assert_held_off(lab, "went away")


def test_an_abort_holds_until_a_person_asks(lab):
    run_id = lab.temcal("calibrate", "--repeats", "100", "--detach").stdout.strip()
    assert lab.wait_for("running", done=2)["id"] == run_id
    for name, role in (("calibrate", "analyze"), ("zero", "acquire"), ("tone", "acquire")):
        with pytest.raises(JobError, match="Another procedure"):
            lab.ask(name, role)
    assert "Aborted" in lab.temcal("calibrate", "--abort").stdout
    assert not lab.generator.on
    stopped_ns, switched = time.time_ns(), len(lab.switchings())
    assert lab.ask("zero", "acquire")["left_off"]
    wait_until(lambda: lab.readings("probe")[-1].time_ns > stopped_ns + 1.5e9)
    assert {r.quality for r in lab.readings("probe") if r.time_ns > stopped_ns} == {"sweep"}
    assert "ON" not in lab.switchings()[switched:]
    assert_held_off(lab, "--tone")
    assert lab.acquire["problem"] is None
    lab.temcal("calibrate", "--tone")
    assert lab.world.true_field_v_per_m() == pytest.approx(10, rel=0.04)
    wait_until(lambda: lab.readings("probe")[-1].quality == "good")


@pytest.mark.parametrize(
    ("twin", "fault", "why"),
    [
        ("keysight-xseries", "refuse", "analyzer"),
        ("keysight-xseries", "nan", "in a row"),
        ("keysight-epm", "nan", "forward sensor"),
        ("keysight-epm", "overload", "overloaded"),
        ("keysight-u2000", "garbled", "sensor"),
    ],
)
def test_an_instruments_fault(lab, twin, fault, why):
    lab.start_sweeping()
    lab.twins[twin].inject(fault, once=False)
    assert why in lab.wait_for("failed")["reason"]
    lab.wait_for_rf(False, why)
    lab.twins[twin].clear_faults()
    assert_held_off(lab, why)


def test_a_counter_that_disagrees_with_the_generator(lab, monkeypatch):
    monkeypatch.setattr(lab.world, "counter_hz", lambda: lab.generator.frequency_hz * 1.0001)
    lab.ask("calibrate", **SHORT)
    assert "the counter is +5000 Hz" in lab.wait_for("failed")["reason"]
    assert_held_off(lab, "the counter is")


def test_one_overload_spoils_only_its_point(lab):
    lab.ask("calibrate", **SHORT | {"repeats": 12})
    lab.wait_for("running", done=1)
    lab.twins["keysight-xseries"].inject("overload")
    lab.wait_for("done")
    reasons = [r["cause"] for point in lab.ask("calibration")["points"] for r in point["reasons"]]
    assert reasons == ["overload"]


def test_a_generator_that_loses_its_settings(lab):
    lab.start_sweeping()
    lab.twins["keysight-generator"].power_cycle()
    lab.wait_for("failed")
    assert_held_off(lab, "held off")


def test_too_much_reflected_power(lab):
    lab.start_sweeping()
    lab.world.connection = "open"
    assert_held_off(lab, "too much reflected power")


def test_too_much_reflected_power_while_monitoring(lab):
    lab.ask("tone", "acquire")
    lab.world.connection = "open"
    assert_held_off(lab, "too much reflected power")
    with pytest.raises(JobError, match="too much reflected power"):
        lab.ask("tone", "acquire")
    assert_held_off(lab, "too much reflected power")


def test_a_dead_forward_sensor_never_raises_the_level(lab, monkeypatch):
    true_w = lab.world.sensor_w
    monkeypatch.setattr(
        lab.world,
        "sensor_w",
        lambda port, *rest: 1e-9 if port == "forward" else true_w(port, *rest),
    )
    lab.ask("calibrate")
    assert_held_off(lab, "cannot level")
    assert lab.generator.highest_power_dbm < 12.1 - 10


def test_rf_that_cannot_be_switched_off_is_loud_and_tried_again(lab):
    lab.start_sweeping()
    lab.twins["keysight-generator"].inject("refuse", once=False)
    wait_until(lambda: "RF MAY STILL BE ON" in (lab.acquire["problem"] or ""))
    assert lab.generator.on
    lab.twins["keysight-generator"].clear_faults()
    assert_held_off(lab, "held off")
    assert lab.acquire["problem"].startswith("RF is held off")


def test_a_reload_that_changes_the_rules(lab):
    lab.start_sweeping()
    lab.reload(lab.daemon, calibration='lease = "4s"\nmax_power = "19dBm"')
    assert_held_off(lab, "bench.toml was changed")


def test_a_source_that_has_moved_is_levelled_again(lab, monkeypatch):
    lab.ask("calibrate", **SHORT | {"repeats": 8})
    lab.wait_for("running", done=2)
    monkeypatch.setattr(lab.world, "amplifier_gain_db", 0.6)
    assert lab.wait_for("done", "failed")["state"] == "done"
    levels = [m["generator_dbm"] for m in lab.ask("calibration", raw=True)["raw"]["measurements"]]
    assert levels[-2] - levels[0] == pytest.approx(-0.6, abs=0.2)


def test_roles_in_two_processes(tmp_path, mosquitto):
    settings = {"time_scale": 0.02, "broker": mosquitto, "calibration": 'lease = "3s"'}
    with simulated_lab(tmp_path, **settings) as lab:
        acquire, analyze = lab.start("acquire", wait=False), lab.start("analyze")
        lab.start_sweeping()
        analyze.kill()
        assert_held_off(lab, "nothing was heard")

        lab.start("analyze")
        lab.ask("calibrate", resume=True)
        lab.wait_for("running", done=lab.ask("progress")["done"] + 2)
        mosquitto.kill()
        wait_until(lambda: not lab.generator.on, "RF off without a broker")
        mosquitto.start()
        assert_held_off(lab, "nothing was heard")

        assert lab.wait_for("failed")["resumable"]
        lab.start_sweeping()
        assert acquire.stop() == 0
        assert not lab.generator.on and lab.auto_alignment == "ON"
        assert not (lab.data_dir / "rf-state.json").exists()


def test_every_way_to_abort_switches_rf_off_while_analyze_hangs(tmp_path, mosquitto):
    def from_the_page():
        token = datadir.token(lab.config)
        assert fetch(lab.web_port, "/api/abort", {}, token=token).json["on"] is False

    def from_a_script():
        script.process.send_signal(signal.SIGINT)
        script.process.wait(60)

    settings = {"time_scale": 0.02, "broker": mosquitto, "calibration": 'lease = "10min"'}
    with simulated_lab(tmp_path, **settings) as lab:
        lab.start("acquire", "web", wait=False)
        analyze = lab.start("analyze")
        for abort in (from_the_page, from_a_script, lambda: lab.temcal("calibrate", "--abort")):
            with Process([sys.executable, "-c", SCRIPT, lab.file], tmp_path / "script") as script:
                lab.wait_for("running", done=2)
                analyze.process.send_signal(signal.SIGSTOP)
                wait_until(lambda: lab.generator.on, "RF on between two points")
                abort()
                assert not lab.generator.on
                analyze.process.send_signal(signal.SIGCONT)
                lab.wait_for("aborted")
