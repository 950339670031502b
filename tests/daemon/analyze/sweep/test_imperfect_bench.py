"""Imperfect parts and ordinary mistakes give no confident wrong number, and harm no sensor."""

import math
from dataclasses import replace

import pytest

from temcal.drivers.simulator import RfPath
from temcal.drivers.simulator.rf import sensor_efficiency
from tests.support.imperfect import BAND_HZ, Case, imperfect_lab, results, set_up
from tests.support.procedures import ROLES, simulated_lab
from tests.support.services import wait_until

GOOD = Case(RfPath(cell_ohm=50, load=0.005, load_per_ghz=0, directivity_db=40), directivity_db=40)
PAPERS = GOOD.with_path(cell_ohm=52.03, cell_length_m=0.3, load=0, field_error_db=0.06)
NO_THROUGH = replace(GOOD, absent=("instruments.sensor",))
AMPLIFIED = replace(GOOD, gain_db=40, calibration='amplifier_gain = 40\nmax_power = "30dBm"')
# At 10 MHz this coupler's leak hides the load's reflection.
HIDDEN_LOAD = Case(RfPath(cell_ohm=50, load=0.05, directivity_db=26, leak_phase_rad=math.pi))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with imperfect_lab(tmp_path_factory.mktemp("imperfect")) as made:
        yield made


def highest_dbm(lab):
    return lab.generator.highest_power_dbm + lab.world.amplifier_gain_db


@pytest.mark.parametrize(
    ("case", "frequencies_hz", "off_by_percent"),
    [
        (PAPERS, [100e6, 250e6, 500e6], 3),
        (PAPERS, [500e6], 3),
        (HIDDEN_LOAD, [10e6], 4),
        (GOOD.with_path(forward_error_db=0.45), [10e6], 4),
        (GOOD.with_path(harmonics_dbc=(-10, -15)), [10e6, 50e6], 4),
        (NO_THROUGH.with_path(forward_error_db=1.2), [10e6], 10),
    ],
    ids=["52 ohm", "half a wave", "directivity", "sensor", "harmonics", "no through"],
)
def test_the_truth_lies_within_u(lab, case, frequencies_hz, off_by_percent):
    set_up(lab, case)
    found = results(lab, frequencies_hz)
    assert max(abs(each.error_percent) for each in found) > off_by_percent
    assert all(each.valid and abs(each.error_percent) < each.expanded for each in found)


def test_a_good_bench_keeps_a_small_u_and_stores_what_it_checked(lab):
    set_up(lab, GOOD)
    assert all(each.valid and each.expanded < 5 for each in results(lab, BAND_HZ[::2]))
    raw = lab.ask("calibration", raw=True)["raw"]
    assert set(raw["zeros_w"]) == {"forward", "reflected", "through"}
    assert 0 < raw["zeros_w"]["forward"] < 2e-9
    first = raw["measurements"][0]
    assert first["harmonics_dbm"][0] - first["probe_dbm"][0] == pytest.approx(-35, abs=2)
    assert all(each["settings"] for each in raw["instruments"] if "probe" in each["channels"])


def test_a_wrong_coupling_without_a_through_sensor_is_not_valid(lab):
    set_up(lab, replace(NO_THROUGH, entered_db={"forward_coupling": 10}))
    assert [each.valid for each in results(lab, [10e6])] == [False]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (replace(GOOD, entered_db={"through_loss": None}), "needs reflectometer.through_loss"),
        (replace(GOOD, edit=('"120mm"', '"60mm"')), "dimensions give"),
        (replace(GOOD, reflectometer="forward_factor = -0.27"), "again"),
    ],
)
def test_the_dry_run_fails(lab, case, words):
    set_up(lab, case)
    assert words in lab.temcal("calibrate", "--dry-run", expect=1).stdout
    assert "cannot start" in results(lab) and highest_dbm(lab) < -100


def test_the_through_sensor_left_on_the_coupler_takes_little_power(lab):
    set_up(
        lab,
        replace(
            AMPLIFIED, connection="sensor", calibration=AMPLIFIED.calibration + '\nfield = "100V/m"'
        ),
    )
    assert "the through sensor reads +" in results(lab)
    lab.wait_for_rf(False, "through sensor")
    assert highest_dbm(lab) < 0


@pytest.mark.parametrize("low_db", [10, 4])
def test_coupling_and_gain_both_entered_low_stay_under_the_limit(lab, low_db):
    calibration = f'amplifier_gain = {40 - low_db}\nfield = "26V/m"'
    set_up(
        lab, replace(AMPLIFIED, calibration=calibration, entered_db={"forward_coupling": -low_db})
    )
    assert "through sensor" in results(lab)
    assert highest_dbm(lab) < 20


def test_a_through_sensor_that_sees_nothing_stops_the_ramp(lab):
    set_up(lab, GOOD.with_path(through_error_db=-60))
    assert "the through sensor reads -" in results(lab)
    assert highest_dbm(lab) < 12 - 9


def test_the_through_sensors_overload_stops_a_run(lab):
    set_up(lab, GOOD)
    lab.start_sweeping()
    lab.twins["keysight-u2000"].inject("overload")
    assert "through sensor is overloaded" in lab.wait_for("failed")["reason"]
    lab.wait_for_rf(False, "overloaded")


@pytest.mark.parametrize("error_db", [8, -8])
def test_the_through_sensor_guards_the_tone(lab, error_db):
    set_up(lab, GOOD, tone="10V/m")
    lab.ask("tone", "acquire")
    lab.world.path = replace(lab.world.path, through_error_db=error_db)
    assert lab.wait_for_rf(False, "through sensor")["held_off"]


def test_a_head_without_memory_gets_its_factor_exactly_once(tmp_path):
    def problem():
        return lab.detail("analyze").get("problem") or ""

    def without_heads(text):
        return text.replace(', sensor = "E9304A"', "")

    factor = f"forward_factor = {10 * math.log10(sensor_efficiency(500e6)):.4f}"
    with simulated_lab(tmp_path, tone=None, edit=without_heads) as lab:
        lab.twins["keysight-epm"].heads[0] = "8481A"
        daemon = lab.start(*ROLES)
        assert "nothing applies the forward head's" in results(lab, [500e6])
        wait_until(lambda: "nothing applies" in problem(), "the problem in the status")
        with_factor = f"[reflectometer]\n{factor}\n"
        lab.reload(
            daemon,
            tone=None,
            edit=lambda t: without_heads(t).replace("[reflectometer]\n", with_factor),
        )
        [point] = results(lab, [500e6])
        assert point.valid and abs(point.error_percent) < 2.2
        assert abs(lab.ask("calibration")["points"][0]["through_error_db"]) < 0.05
        wait_until(lambda: not problem(), "the problem's end")


def test_an_offset_that_is_switched_on_during_a_run_gives_no_wrong_point(lab):
    set_up(lab, NO_THROUGH)
    lab.start_sweeping(frequencies_hz=[10e6], repeats=40)
    lab.twins["keysight-xseries"].ask(":DISP:WIND:TRAC:Y:RLEV:OFFS 0.5")
    while lab.wait_for("done", "failed")["state"] == "failed":
        lab.ask("calibrate", resume=True)
    readings = [m["probe_dbm"][0] for m in lab.ask("calibration", raw=True)["raw"]["measurements"]]
    assert len(readings) == 40 and max(readings) - min(readings) < 0.3


def test_a_through_sensor_that_sees_nothing_is_no_resonance(lab):
    set_up(lab, GOOD.with_path(through_error_db=-60))
    assert "the through sensor reads -" in results(lab, [600e6])


def test_a_forward_sensor_that_is_unplugged_stops_the_tone(lab):
    set_up(lab, GOOD, tone="10V/m")
    lab.ask("tone", "acquire")
    lab.world.path = replace(lab.world.path, forward_error_db=-90)
    assert lab.wait_for_rf(False, "through sensor")["held_off"]


@pytest.mark.parametrize("change", ["table", "meter"])
def test_a_meter_that_changes_while_the_run_is_paused_stops_it(tmp_path, change):
    def thermal_heads(text):
        return text.replace("E9304A", "8481A")

    with simulated_lab(tmp_path, tone=None, edit=thermal_heads) as lab:
        meter = lab.twins["keysight-epm"]
        meter.heads[:] = ["8481A"] * 2
        meter.ask("SENS1:CORR:CSET1:STAT ON")
        lab.start(*ROLES)
        lab.start_sweeping(frequencies_hz=[500e6])
        lab.world.thermometer_error_k = 5.0
        lab.wait_for("paused")
        if change == "table":
            meter.ask("SENS1:CORR:CSET1:STAT OFF")
        else:
            meter.identity = meter.identity.replace("SIMULATED", "SIMULATED-2")
            meter.power_cycle()
        lab.world.thermometer_error_k = 0.0
        assert "meter changed its" in lab.wait_for("failed", "done")["reason"]


def test_the_dry_run_points_out_unequal_arms(lab):
    set_up(lab, replace(GOOD, entered_db={"reflected_coupling": -10}))
    assert "20 dB forward and 10 dB reflected" in lab.temcal("calibrate", "--dry-run").stdout
