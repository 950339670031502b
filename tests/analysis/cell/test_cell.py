import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import ellipk

from temcal.analysis.cell import (
    Cell,
    antenna_factor_db,
    calibration_factor,
    choose_impedance,
    cutoffs_hz,
    field_from_reading,
    power_for_field_dbm,
    resonances,
    solve,
    standard_field_v_per_m,
    summarise,
)
from temcal.analysis.errors import InputError

PAPER = Cell(0.18, 0.12, 0.0235, 0.001)
THIN = Cell(0.18, 0.12, 0.0235)
C = 299_792_458


@pytest.mark.parametrize(("cell", "ohm", "te01_hz"), [(THIN, 53.23, 689e6), (PAPER, 52.03, 681e6)])
def test_the_papers_cell(cell, ohm, te01_hz):
    assert cell.impedance_formula_ohm == approx(53.26, abs=0.005)
    assert solve(cell).impedance_ohm == approx(ohm, abs=0.03)
    assert solve(cell).centre_field_ratio == approx(0.999, abs=0.0005)
    assert cutoffs_hz(cell)["TE01"] == approx(te01_hz, rel=0.002)
    assert cutoffs_hz(cell)["TE10"] == approx(832.8e6, rel=0.005)


@pytest.mark.parametrize("strip_m", [0.02, 0.1, 0.4])
def test_far_side_walls_give_the_exact_impedance_of_stripline(strip_m):
    k = 1 / math.cosh(math.pi * strip_m / (2 * 0.1))
    exact_ohm = 376.7303 / 4 * ellipk(k**2) / ellipk(1 - k**2)
    assert solve(Cell(strip_m + 0.6, 0.1, 0.3)).impedance_ohm == approx(exact_ohm, rel=1e-3)


def test_a_thin_septum_leaves_the_modes_with_even_n_alone():
    cutoffs = cutoffs_hz(Cell(0.3, 0.3, 0.026))
    for mode, half_waves in {"TE10": 1, "TE20": 2, "TE02": 2}.items():
        assert cutoffs[mode] == approx(half_waves * C / 0.6, rel=0.002)
    assert cutoffs["TE01"] < 0.7 * C / 0.6


def test_the_maps_field_adds_up_to_the_septums_voltage():
    field = solve(PAPER).field_map(columns=181, rows=241)
    above = field.y_m > 0.0009
    assert np.trapezoid(field.ratio[above, 90], field.y_m[above]) == approx(0.059, rel=0.002)
    assert field.ratio == approx(field.ratio[::-1, ::-1], abs=1e-6)
    assert field.potential[120, 90] == approx(1)


def test_resonances_need_a_length():
    assert resonances(PAPER) == ()
    first = resonances(Cell(0.18, 0.12, 0.0235, 0.001, 0.2, 0.3))[0]
    assert (first.mode, first.order) == ("TE01", 1)
    assert first.low_hz == approx(math.hypot(681e6, C / 0.6), rel=1e-3)
    assert first.high_hz == approx(math.hypot(681e6, C / 0.4), rel=1e-3)


def test_field_and_factor_by_hand():
    assert standard_field_v_per_m(30.0, PAPER, 50) == approx(118.84, abs=0.005)
    assert power_for_field_dbm(np.array([10.0, 20.0]), PAPER, 50) == approx([8.5, 14.5], abs=0.03)
    assert calibration_factor(10.0, -70.0) == approx(1e6)
    assert antenna_factor_db(1e6) == approx(103.01, abs=0.005)
    assert type(antenna_factor_db(1e6)) is float


@given(st.floats(1e-3, 1e4), st.floats(-150, 30), st.floats(10, 200))
def test_each_formula_has_its_inverse(field, probe_dbm, ohm):
    power_dbm = power_for_field_dbm(field, PAPER, ohm)
    assert standard_field_v_per_m(power_dbm, PAPER, ohm) == approx(field)
    assert field_from_reading(calibration_factor(field, probe_dbm), probe_dbm) == approx(field)


def test_the_impedance_names_its_source():
    assert str(choose_impedance(PAPER, "solver")) == "52.02 Ω, by the solver"
    assert str(choose_impedance(PAPER, "formula")) == "53.26 Ω, by the formula"
    assert str(choose_impedance(PAPER, 50)) == "50.00 Ω, as given"
    for wrong in ("fifty", 0, "nan"):
        with pytest.raises(InputError):
            choose_impedance(PAPER, wrong)


def test_a_large_probe_and_hole_fail_their_checks():
    assert [check.ok for check in summarise(PAPER).checks] == [True, True]
    assert [c.ok for c in summarise(PAPER, probe_m=0.03, hole_m=0.02).checks] == [False, False]
    with pytest.raises(InputError, match="does not fit"):
        summarise(PAPER, probe_m=0.06)


@pytest.mark.parametrize(
    ("sizes", "reason"),
    [
        ((0.18, 0.12, 0.09), "leave no septum"),
        ((0.18, 0.12, 0.0), "more than zero"),
        ((0.18, math.nan, 0.02), "more than zero"),
        ((0.18, 0.12, 0.02, 0.133), "thickness"),
        ((180, 0.12, 0.02), "units"),
        ((0.18, 0.12, 0.02, 0, 0.3, 0.2), "straight section"),
    ],
)
def test_impossible_geometry_is_refused(sizes, reason):
    with pytest.raises(InputError, match=reason):
        Cell(*sizes)


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, temcal.analysis.calibration.archive, temcal.analysis.calibration.sources;"
        "print({'scipy', 'GTC', 'skrf', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
