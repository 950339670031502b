"""What an imperfect bench adds to the budget, and what makes its points invalid."""

import cmath
import math

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from pytest import approx

from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.raw import Series
from temcal.analysis.calibration.sources import load_table
from temcal.analysis.calibration.standing_wave import standing_wave
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.cell import Cell, Impedance
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import Row
from tests.support.sweeps import REFLECTOMETER, SETUP, START_S, altered, sweep

BAND_HZ = [50e6 * n for n in range(1, 13)]


def point_of(raw, **changes):
    return evaluate(altered(raw, 1e8, **changes)).points[0]


def row(point, name):
    return next(line for line in point.budget.sources if line.source == name)


def causes(point):
    return [reason.cause for reason in point.reasons]


def with_directivity(db):
    table = db and FrequencyTable.constant(db)
    return replace(SETUP, reflectometer=replace(REFLECTOMETER, directivity=table))


def lossless_line(frequency_hz, ohm, length_m, load):
    """The field's relative error, and the input's reflection, by the line's own waves."""
    own, turn = (ohm - 50) / (ohm + 50), cmath.exp(-2j * math.pi * frequency_hz * length_m / 3e8)
    inner = (load - own) / (1 - own * load)
    centre = (1 + own) * (1 + inner * turn) / (1 + own * inner * turn**2)
    return abs(centre) - 1, (own + inner * turn**2) / (1 + own * inner * turn**2)


def phasors(largest):
    return st.builds(cmath.rect, st.floats(0, largest), st.floats(0, math.tau))


@given(st.floats(48, 54), st.floats(0.2, 0.5), phasors(0.08), phasors(0.05))
def test_the_standing_wave_row_covers_any_line_load_and_leak(ohm, length_m, load, leak):
    lines = {hz: lossless_line(hz, ohm, length_m, load) for hz in BAND_HZ}
    gammas = {hz: abs(reflection + leak) for hz, (_, reflection) in lines.items()}
    for hz, (error, _) in lines.items():
        half_width = standing_wave(with_directivity(26), hz, gammas).value
        assert 100 * abs(error) <= 1.96 * half_width / math.sqrt(2)


def test_a_wide_band_bounds_the_standing_wave_without_the_cells_computed_impedance():
    gammas = dict.fromkeys(BAND_HZ, 0.01) | {300e6: 0.02, 1e9: 0.5}
    found = standing_wave(SETUP, 1e8, gammas)
    assert (found.value, found.origin) == (approx(math.hypot(2, 1), abs=0.01), "measured")


def test_at_half_a_wave_alone_the_cells_own_impedance_bounds_it():
    error, reflection = lossless_line(500e6, 52.03, 0.3, 0)
    assert abs(reflection) < 1e-3
    assert standing_wave(SETUP, 500e6, {500e6: 0.01}).value > 100 * error > 4
    assert standing_wave(SETUP, 10e6, {10e6: 0.01}).value < 1.42


def test_a_given_impedance_counts_where_the_cell_is_short():
    setup = replace(with_directivity(80), impedance=Impedance(53.0))
    assert standing_wave(setup, 1e6, {1e6: 0.002}).value == approx(2.92, abs=0.01)


def test_the_default_directivity_is_marked():
    calibration = evaluate(sweep([1e8], setup=with_directivity(None)))
    found = row(calibration.points[0], "Standing wave")
    assert found.origin == "assumed" and "26 dB by default" in found.note
    assert any("reflectometer.directivity" in note for note in calibration.notes)


@pytest.mark.parametrize(
    ("reflected_dbm", "zeros_w", "is_dead"),
    [
        (-50.0, {"reflected": -8e-9}, True),
        (-61.0, {"reflected": 5e-11}, False),
        (-75.0, {}, True),
        (-61.0, {}, False),
    ],
)
def test_a_reflected_sensor_in_its_noise_is_not_a_perfect_match(reflected_dbm, zeros_w, is_dead):
    point = point_of(sweep([1e8], zeros_w=zeros_w), reflected_dbm=reflected_dbm)
    found = row(point, "Standing wave")
    assert (found.value >= 8) is ("shows nothing" in found.note) is is_dead


@pytest.mark.parametrize(
    ("changes", "percent"),
    [
        ({"through_dbm": -10.05}, 0),
        ({"through_dbm": -10.45}, 5.18),
        ({"through_dbm": None, "generator_dbm": 10.3}, 0),
        ({"through_dbm": None, "generator_dbm": 9.0}, 15.48),
        ({"through_dbm": None, "generator_dbm": 11.5}, 15.48),
        ({"through_dbm": -10.0, "generator_dbm": 0.0}, 0),
    ],
)
def test_a_disagreement_about_the_power_enters_the_budget(changes, percent):
    point = point_of(sweep([1e8]), **changes)
    assert point.valid and row(point, "Power check").value == approx(percent, abs=0.01)


@pytest.mark.parametrize(("generator_dbm", "gain_db"), [(0, 0), (20, 0), (-27, 40)])
def test_without_a_through_sensor_the_generator_must_agree(generator_dbm, gain_db):
    raw = sweep([1e8], configuration={"calibration": {"amplifier_gain_db": gain_db}})
    point = point_of(raw, through_dbm=None, generator_dbm=generator_dbm)
    assert causes(point) == ["generator mismatch"]
    assert point_of(raw, through_dbm=None, generator_dbm=10 - gain_db).valid


def test_repeats_that_scatter_wildly_are_not_valid():
    assert causes(point_of(sweep([1e8], scatter_db=2.0))) == ["scatter"]


def test_half_the_cells_height_is_noticed():
    setup = replace(SETUP, cell=Cell(0.18, 0.06, 0.0235, 0.001))
    assert causes(point_of(sweep([1e8], setup=setup))) == ["cell size"]


def test_the_zero_at_the_end_counts_against_the_forward_power():
    point = point_of(sweep([1e8], zeros_w={"forward": -2e-6}))
    assert row(point, "Zero drift").value == approx(2.0)


def test_harmonics_are_measured_or_allowed_for():
    raw = sweep([1e8], scatter_db=0)
    tone_dbm = raw.measurements[0].probe_dbm[0]
    measured = row(point_of(raw, repeat=0, harmonics_dbm=(tone_dbm - 10, -200)), "Harmonics")
    assert (measured.value, measured.origin) == (approx(20), "measured")
    assumed = row(point_of(raw), "Harmonics")
    assert (assumed.value, assumed.origin) == (approx(1), "assumed")


def test_heat_from_an_earlier_excursion_counts_without_a_model():
    def temperature_percent(hours_ago):
        time_s = tuple(START_S - 120.0 * n for n in range(240, 0, -1))
        hot = [0 < START_S - hours_ago * 3600 - each < 7200 for each in time_s]
        earlier = Series(time_s, tuple(28.0 if is_hot else 23.0 for is_hot in hot))
        raw = sweep([1e8], room_c=23.0, corrected=False, earlier_room=(earlier,))
        return msgspec.json.decode(
            msgspec.json.encode(row(point_of(raw, cell_c=None), "Temperature").value)
        )

    assert temperature_percent(0.3) > 11.5 * 0.15 * 2.5
    assert temperature_percent(5.9) < 11.5 * 0.15 * 0.2
    warm_cell = point_of(sweep([1e8], room_c=23.0, corrected=False), cell_c=26.0)
    assert row(warm_cell, "Temperature").value == approx(11.51 * 0.15 * 3, rel=1e-3)


def test_the_thermometers_own_error_counts_with_the_models_slope():
    assert row(point_of(sweep([1e8])), "Thermometer").value == approx(11.51 * 0.12 * 0.5, rel=1e-3)


@pytest.mark.parametrize("name", ["Repeatability", "Standing wave", "Temperature", "Harmonics"])
@pytest.mark.parametrize("directivity_db", [40, None])
def test_of_the_labs_row_and_a_measured_one_the_larger_counts(name, directivity_db):
    def basis(value):
        setup = replace(with_directivity(directivity_db), budget=(Row(name.lower(), value),))
        return row(point_of(sweep([1e8], setup=setup)), name).origin

    assert basis(4.0) == "lab" and basis(0.001) != "lab"


def test_the_directivity_is_not_taken_from_the_couplings_column(tmp_path):
    (file := tmp_path / "coupler.csv").write_text(
        "frequency (MHz),Coupling (dB),Directivity (dB)\n10,20,36\n1000,20,30\n"
    )
    assert load_table(file, "directivity").values_db == (36, 30)
    with pytest.raises(InputError, match="not possible"):
        load_table(-30, "directivity")


def test_a_lab_may_have_the_papers_round_figure_for_the_power():
    def basis(*own):
        return row(point_of(sweep([1e8], setup=replace(SETUP, budget=own))), "power").origin

    assert basis(Row("power", 2.0)) == "lab"
    assert basis(Row("power", 2.0), Row("accuracy", 2.6833)) == "paper"
