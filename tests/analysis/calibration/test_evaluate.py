import math

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.raw import Measurement
from temcal.analysis.calibration.reflectometer import Reflectometer
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.calibration.sources import read_lab_budget
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.cell import Cell, choose_impedance
from temcal.drivers.simulator import ManualClock, World
from tests.support.sweeps import CELL, SETUP, altered, point_at, resonance_db, sweep, true_c_r

GRIDS_HZ = {
    "100 MHz": np.arange(100, 1101, 100) * 1e6,
    "50 MHz": np.arange(50, 1101, 50) * 1e6,
    "10 MHz": np.arange(10, 1101, 10) * 1e6,
    "ending on it": np.arange(100, 1001, 100) * 1e6,
}


def rows_at(raw, frequency_hz=100e6):
    return {line.source: line for line in point_at(evaluate(raw), frequency_hz).budget.sources}


def invalid_mhz(calibration):
    return [point.frequency / 1e6 for point in calibration.points if not point.valid]


def with_lab_budget(tmp_path, text):
    (tmp_path / "lab.csv").write_text(text)
    return sweep([100e6], setup=replace(SETUP, budget=read_lab_budget(tmp_path / "lab.csv")))


def test_one_point_by_hand():
    visits = tuple(
        Measurement(frequency_hz=1e8, repeat=n, time_s=n, forward_dbm=10.0, probe_dbm=(dbm,) * 2)
        for n, dbm in enumerate((-50.0, -50.0 + 20 * math.log10(1 / 1.02)))
    )
    [point] = evaluate(sweep([1e8], measurements=visits)).points
    assert (point.field, point.c_r) == approx((118.84, 1.01 * 118.84e4), rel=1e-4)
    assert point.sd == approx(0.02 / math.sqrt(2) * 118.84e4, rel=1e-4)
    assert point.antenna_factor == approx(104.60, abs=0.01)


def test_correction_recovers_the_truth_and_keeps_the_raw_value():
    for point in evaluate(sweep(room_c=25, scatter_db=0)).points:
        assert point.valid and point.corrected
        assert point.c_r == approx(true_c_r(point.frequency))
        assert point.c_r_raw / point.c_r == approx(10 ** (0.24 / 20), rel=0.003)
        assert (point.gamma, point.through_error_db) == approx((0.02, -0.05))


def test_without_a_model_the_whole_effect_is_in_the_budget():
    raw = sweep([1e8], room_c=25, corrected=False, scatter_db=0)
    calibration = evaluate(raw)
    error = 100 * (calibration.points[0].c_r / true_c_r(1e8) - 1)
    assert 2.7 < error < rows_at(raw)["Temperature"].value
    assert "not corrected to 23 °C" in " ".join(calibration.notes)


def test_a_point_is_corrected_in_all_its_repeats_or_in_none():
    [point] = evaluate(altered(sweep([1e8]), 1e8, repeat=2, drift=None)).points
    assert not point.corrected and point.c_r == point.c_r_raw


def test_the_budget_of_a_point():
    raw = sweep([100e6, 200e6])
    point, rows = point_at(evaluate(raw), 100e6), rows_at(raw)
    assert rows["Repeatability"].value == approx(100 * point.sd / point.c_r)
    assert (rows["Repeatability"].dof, rows["readout stability"].dof) == (4, 45)
    assert rows["readout stability"].value == approx(0.02 * 23.03, rel=0.25)
    assert rows["Field distribution"].value == approx(1.35, abs=0.02)
    assert rows["Temperature"].in_result == approx(0.115, abs=0.001)
    paper = {name for name, line in rows.items() if line.origin == "paper"}
    assert paper == {"power", "impedance", "septum height", "mismatch", "accuracy"}
    assert "Drift at this frequency" not in rows
    allowance = rows_at(raw, 200e6)["Drift at this frequency"]
    assert allowance.value == approx(0.5 * 0.12 * 1.1 * 11.51, rel=0.05)


def test_one_repeat_falls_back_on_the_papers_repeatability():
    raw = sweep([1e8], repeats=1)
    assert rows_at(raw)["Repeatability"].origin == "paper"
    assert evaluate(raw).points[0].sd is None


def test_a_computed_impedance_widens_its_row():
    raw = sweep([1e8], setup=replace(SETUP, impedance=choose_impedance(CELL, "formula")))
    assert rows_at(raw)["impedance"].value == approx(1.0478 + 6.52, abs=0.01)
    assert evaluate(raw).points[0].field == approx(math.sqrt(0.5326) / 0.0595, rel=1e-4)


def test_the_labs_rows_replace_the_papers_but_not_a_larger_measured_one(tmp_path):
    text = (
        "source,group,value,distribution\nPower,,1.2,\naccuracy,,2.6833,\nrepeatability,,0.01,\n"
        "mismatch,e-field,0.3,u-shaped\npositioning,,0.4,normal\n"
    )
    [point] = evaluate(with_lab_budget(tmp_path, text)).points
    rows = {(line.group, line.source): line for line in point.budget.sources}
    assert (rows["E-field", "power"].in_result, rows["E-field", "power"].origin) == (0.6, "lab")
    assert rows["Spectrum power", "accuracy"].origin == "paper"
    assert rows["", "Repeatability"].origin == "measured"
    assert rows["E-field", "mismatch"].value == 0.3
    assert rows["Spectrum power", "mismatch"].value == 0.8264
    assert rows["", "positioning"].in_result == 0.4


def test_a_lab_may_give_a_whole_group_as_one_figure(tmp_path):
    rows = rows_at(with_lab_budget(tmp_path, "source,value,distribution\nE-field,0.9,normal\n"))
    assert rows["E-field"].in_result == 0.9 and "power" not in rows
    assert "Computed impedance" not in rows


def test_one_figure_for_the_field_keeps_the_doubt_about_a_computed_impedance(tmp_path):
    raw = with_lab_budget(tmp_path, "source,value,distribution\nE-field,0.9,normal\n")
    setup = replace(raw.setup, impedance=choose_impedance(CELL, "formula"))
    row = rows_at(replace(raw, setup=setup))["Computed impedance"]
    assert row.in_result == approx(0.5 * 6.52 / math.sqrt(3), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"through_dbm": -11.0}, "through mismatch"),
        ({"reflected_dbm": -20.0}, "poor match"),
        ({"reflected_dbm": 0.0}, "poor match"),
        ({"overload": True}, "overload"),
        ({"noise_floor_dbm": -70.0}, "low signal"),
        ({"forward_dbm": None}, "fault"),
        ({"probe_dbm": (9.91e37,)}, "fault"),
        ({"probe_dbm": (), "fault": "the analyzer did not answer"}, "fault"),
    ],
)
@pytest.mark.parametrize("repeat", [None, 3])
def test_an_invalid_point_has_its_reason(changes, cause, repeat):
    calibration = evaluate(altered(sweep([1e8, 2e8, 3e8]), 2e8, repeat, **changes))
    assert [reason.cause for reason in calibration.points[1].reasons] == [cause]
    assert calibration.valid_ranges_hz == [(1e8, 1e8), (3e8, 3e8)]
    assert msgspec.json.decode(msgspec.json.encode(calibration), type=Calibration) == calibration


def test_a_sweep_of_nothing_has_no_points():
    calibration = evaluate(sweep([1e8], measurements=(), complete=False))
    assert calibration.points == () and "stopped" in calibration.notes[0]


@pytest.mark.parametrize("grid", GRIDS_HZ)
@pytest.mark.parametrize("height_db", [1.0, -6.0])
def test_a_resonance_is_found_on_any_grid(grid, height_db):
    raw = sweep(GRIDS_HZ[grid].tolist(), extra_db=lambda hz: resonance_db(hz, height_db=height_db))
    calibration = evaluate(raw)
    assert point_at(calibration, 1e9).reasons[0].cause == "higher mode"
    assert all(930 < mhz < 1070 for mhz in invalid_mhz(calibration))


@pytest.mark.parametrize("grid", GRIDS_HZ)
@pytest.mark.parametrize(
    "response_db",
    [
        lambda hz: -10 * math.log10(1 + (hz / 500e6) ** 2),
        lambda hz: 20 * math.log10(hz / 1e8),
        lambda hz: math.sin(2 * math.pi * hz / 700e6),
    ],
)
def test_a_smooth_response_is_no_resonance(grid, response_db):
    assert invalid_mhz(evaluate(sweep(GRIDS_HZ[grid].tolist(), extra_db=response_db))) == []


def test_a_sweep_too_coarse_to_search_says_so():
    calibration = evaluate(sweep([1e8, 5e8, 1e9]))
    assert "too few points" in " ".join(calibration.notes)
    assert invalid_mhz(calibration) == [1000]
    assert "too few points" in point_at(calibration, 1e9).reasons[0].text


def test_a_known_length_predicts_the_resonance():
    cell = Cell(0.18, 0.12, 0.0235, 0.001, length_m=0.205)
    calibration = evaluate(sweep(setup=replace(SETUP, cell=cell)))
    assert invalid_mhz(calibration) == [1000, 1100]
    assert "TE01 is predicted" in point_at(calibration, 1e9).reasons[0].text


@pytest.mark.parametrize(("compression_db", "ok"), [(0.0, True), (0.3, False)])
def test_linearity(compression_db, ok):
    steps = tuple(
        Measurement(frequency_hz=1e8, repeat=0, time_s=0, forward_dbm=dbm, probe_dbm=(dbm - loss,))
        for dbm, loss in ((0.0, 50 + compression_db), (-10.0, 50), (-20.0, 50))
    )
    calibration = evaluate(sweep([1e8], linearity=steps))
    [result] = calibration.linearity
    assert (result.ok, result.worst_db) == (ok, approx(compression_db * 2 / 3, abs=1e-9))
    assert result.fields == approx((3.758, 11.884, 37.58), rel=1e-3)
    assert any("C_r moves" in note for note in calibration.notes) != ok


@pytest.mark.parametrize("coupler", ["A", "B"])
@pytest.mark.parametrize("grid", ["100 MHz", "50 MHz", "10 MHz"])
def test_the_simulators_truth_is_recovered(coupler, grid):
    clock = ManualClock(1.79e9)
    world = World(seed=1, clock=clock, coupler=coupler)
    visits = []
    for repeat in range(5):
        for hz in GRIDS_HZ[grid].tolist():
            clock.advance(1)
            world.generator.frequency_hz = hz
            samples = [world.sample() for _ in range(10)]
            visits.append(
                Measurement(
                    frequency_hz=hz,
                    repeat=repeat,
                    time_s=clock(),
                    probe_dbm=tuple(sample["probe"] for sample in samples),
                    room_c=samples[0]["room"],
                    **{f"{c}_dbm": samples[0][c] for c in ("forward", "reflected", "through")},
                )
            )
    tables = {
        name: FrequencyTable.of(*zip(*points, strict=True), name)
        for name, points in world.true_tables().items()
    }
    setup = replace(SETUP, reflectometer=Reflectometer(**tables))
    calibration = evaluate(sweep([1e8], measurements=tuple(visits), setup=setup))
    assert point_at(calibration, 1e9).reasons[0].cause == "higher mode"
    assert min(invalid_mhz(calibration)) > 900
    for point in calibration.valid_points:
        assert 100 * abs(point.c_r / world.true_c_r(point.frequency) - 1) < point.expanded < 10
