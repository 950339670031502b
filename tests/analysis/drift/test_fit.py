"""The fit, on simulated logs whose answer is known and on real ones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.drift import fit_and_correct, score_days
from benchmarks.drift_days import simulate_day, trail
from temcal.analysis import DriftModel, fit_drift
from temcal.analysis.drift import UnusableModelWarning, compare_slopes, score, validates_better
from temcal.analysis.errors import InputError
from tests.support.outside_data import outside_file

HOUR_S, STEP_S = 3600.0, 120.0
DAY = simulate_day(2, step_s=STEP_S)
TIME_S, VALUE, ROOM = DAY.time_s, DAY.value, DAY.temperature


def noise(sd, seed=0):
    return sd * np.random.default_rng(seed).normal(size=len(TIME_S))


def holds(model, truth):
    return model.interval[0] <= truth <= model.interval[1]


@pytest.fixture(scope="module")
def model():
    return fit_drift(TIME_S, VALUE, ROOM)


def test_the_line_reproduces_jcgm_100_example_h3():
    degc = [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511]
    correction = np.array([171, 169, 166, 159, 164, 165, 156, 157, 159, 161, 160]) / -1000
    model = fit_drift(range(11), correction, degc, reference=20)
    line = model.line
    assert (round(line.intercept, 4), round(line.u_intercept, 4)) == (-0.1712, 0.0029)
    assert (round(line.slope, 5), round(line.u_slope, 5)) == (0.00218, 0.00067)
    assert (round(line.correlation, 3), line.dof) == (-0.930, 9)
    at_30 = fit_drift(range(11), correction, degc, reference=30).line
    assert (round(at_30.intercept, 4), round(at_30.u_intercept, 4)) == (-0.1494, 0.0041)
    assert not model.usable
    assert model.interval[1] - model.coefficient == pytest.approx(2.262 * line.u_slope, rel=1e-3)


def test_simulated_days_are_corrected_to_their_noise_within_honest_intervals():
    days = [simulate_day(seed, step_s=60) for seed in range(12)]
    ratios, held, half_widths_percent = score_days(days)
    assert ratios.mean() < 1.1
    assert held.sum() >= 10
    assert np.median(half_widths_percent) < 8


def test_days_that_do_not_depend_on_temperature_are_left_alone():
    for seed in range(8):
        day = simulate_day(seed, dependent=False, step_s=STEP_S)
        assert not fit_drift(day.time_s, day.value, day.temperature).usable


def test_two_lags_and_a_dead_time_are_recovered():
    fine = simulate_day(4, step_s=1)
    delayed = np.interp(fine.time_s - 150, fine.time_s, fine.temperature)
    value = -0.06 * trail(delayed, 300) - 0.04 * trail(delayed, 3000)
    value += 0.01 * np.random.default_rng(1).normal(size=len(value))
    fast, slow = fit_drift(fine.time_s, value, fine.temperature).response.terms
    assert (fast.gain, slow.gain) == pytest.approx((-0.06, -0.04), rel=0.05)
    assert (fast.lag_s, slow.lag_s, fast.dead_s) == pytest.approx((300, 3000, 150), rel=0.08)


@pytest.mark.parametrize(
    ("shape", "value"),
    [
        ("line", -0.1 * ROOM),
        ("one lag", -0.1 * trail(ROOM, 1800, STEP_S)),
        ("line with curvature", -0.1 * ROOM + 0.01 * (ROOM - 23) ** 2),
    ],
)
def test_the_simplest_shape_that_does_as_well_is_chosen(shape, value):
    model = fit_drift(TIME_S, value + noise(0.05), ROOM)
    assert model.shape == shape
    assert model.coefficient == pytest.approx(-0.1, rel=0.05)
    assert {"none", "line", "one lag", "two lags"} < model.scores.keys()


def test_it_says_which_thermometer_explains_the_drift():
    cell = trail(ROOM, 2 * HOUR_S, STEP_S) + noise(0.02)
    model = fit_drift(TIME_S, VALUE, {"cell": cell, "room": ROOM, "dead": 0 * ROOM})
    assert model.thermometers == ("room",)
    assert '"cell" or "dead" adds nothing' in model.verdict


def test_a_second_thermometer_joins_when_it_explains_more():
    rack = simulate_day(5, step_s=STEP_S).temperature
    value, both = VALUE + 0.03 * trail(rack, 900, STEP_S), {"room": ROOM, "rack": rack}
    model = fit_drift(TIME_S, value, both)
    assert model.thermometers == ("room", "rack")
    assert holds(model, DAY.coefficient + 0.03)
    assert model.correct(TIME_S, value, both).std() < 1.2 * DAY.irreducible.std()


def test_with_no_effect_the_bound_comes_from_the_thermometer_that_moved():
    model = fit_drift(TIME_S, DAY.irreducible, {"dead": 0 * ROOM + 20, "room": ROOM})
    assert "no effect of temperature" in model.verdict
    assert max(np.abs(model.interval)) < 0.02


DISTURBANCES = {
    "warm-up": 0.6 * np.exp(-TIME_S / HOUR_S),
    "ageing": 0.8 * TIME_S / TIME_S[-1],
    "steps": 0.4 * (TIME_S > 6 * HOUR_S) - 3.0 * (TIME_S > 15 * HOUR_S),
    "huge step": 20.0 * (TIME_S > 5e4),
    "spikes": 50.0 * (np.arange(len(TIME_S)) % 37 == 5),
    "error code": 1e30 * (np.abs(TIME_S - 12 * HOUR_S) < 600),
}


@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_disturbance_does_not_pass_for_temperature(name):
    model = fit_drift(TIME_S, VALUE + DISTURBANCES[name], ROOM)
    assert model.coefficient == pytest.approx(DAY.coefficient, rel=0.05)
    assert not fit_drift(TIME_S, DAY.irreducible + DISTURBANCES[name], ROOM).usable


def test_steps_are_reported_at_their_times():
    model = fit_drift(TIME_S, VALUE + DISTURBANCES["steps"], ROOM)
    assert model.steps_s == pytest.approx((6 * HOUR_S, 15 * HOUR_S), abs=STEP_S)


def test_a_known_step_is_kept_out_even_where_the_temperature_steps_too():
    degc = 23.0 + 3 * (TIME_S > 8 * HOUR_S) + 0.5 * np.sin(TIME_S / 3000)
    value = -0.1 * degc + 0.02 * (TIME_S > 8 * HOUR_S) + noise(0.01)
    assert holds(fit_drift(TIME_S, value, degc, steps_s=[8 * HOUR_S + 1]), -0.1)
    assert not holds(fit_drift(TIME_S, value, degc), -0.1)


def test_gaps_nan_disorder_and_repeats_change_little(model):
    rng = np.random.default_rng(3)
    rows = np.flatnonzero(np.abs(TIME_S - 16 * HOUR_S) > HOUR_S)
    rows = rng.permutation(np.append(rows, rows[::9]))
    value = np.where(rng.random(len(rows)) < 0.1, np.nan, VALUE[rows])
    room = np.where(rng.random(len(rows)) < 0.1, 9.9e37, ROOM[rows])
    ragged = fit_drift(TIME_S[rows] + 1.8e9, value, room)
    assert ragged.coefficient == pytest.approx(model.coefficient, rel=0.03)


def test_one_stray_date_does_not_stretch_the_record(model):
    stray = fit_drift(np.append(TIME_S + 1.8e9, 0), np.append(VALUE, -40), np.append(ROOM, 23))
    assert stray.coefficient == pytest.approx(model.coefficient, rel=0.03)


def test_a_coarse_thermometer_on_its_own_clock_widens_the_interval(model):
    own = TIME_S[::3] + 7, np.round(2 * np.interp(TIME_S[::3] + 7, TIME_S, ROOM)) / 2
    coarse = fit_drift(TIME_S, VALUE, own)
    assert coarse.usable
    assert holds(coarse, DAY.coefficient)
    assert coarse.u_coefficient > 1.5 * model.u_coefficient


def test_a_thermometer_slower_than_the_instrument_still_gives_the_settled_coefficient():
    day = simulate_day(2, step_s=30)
    slow = trail(day.temperature, 400, 30) + 0.02 * np.random.default_rng(0).normal(size=2880)
    model = fit_drift(day.time_s, -0.1 * day.temperature + day.irreducible, slow)
    assert model.coefficient == pytest.approx(-0.1, rel=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_thermometer_does_not_shrink_the_coefficient(seed):
    degc = 23 + 0.8 * np.sin(2 * np.pi * TIME_S / 86_400) + 0.6 * np.sin(TIME_S / 400)
    value = -0.1 * degc + noise(0.005, seed) + np.cumsum(noise(0.0003, seed + 10))
    half = slice(len(TIME_S) // 2)
    model = fit_drift(TIME_S[half], value[half], (degc + noise(0.05, seed + 20))[half])
    assert model.coefficient == pytest.approx(-0.1, rel=0.05)
    assert holds(model, -0.1)


@pytest.mark.parametrize("late_s", [0, 60])
def test_sudden_changes_between_noiseless_readings_are_no_steps(late_s):
    time_s = np.arange(0, 3 * HOUR_S, 60)
    degc = 23.0 + 5 * ((time_s > 2200) & (time_s < 6000))
    value = -0.1 * trail(np.interp(time_s - late_s, time_s, degc), 270, 60)
    model = fit_drift(time_s, value, degc)
    assert model.usable
    assert model.steps_s == ()
    assert model.coefficient == pytest.approx(-0.1, rel=0.005)


def test_a_value_that_is_constant_in_the_earlier_hours_is_fitted():
    degc = 23 + np.sin(TIME_S / 3000) * (TIME_S > 19 * HOUR_S)
    model = fit_drift(TIME_S, np.round(-0.1 * degc, 3), degc)
    assert model.coefficient == pytest.approx(-0.1, rel=0.01)


def test_the_verdict_warns_where_short_cycles_leave_the_coefficient_rough(model):
    degc = 23 + 0.5 * np.sin(TIME_S / 300)
    cycles = fit_drift(TIME_S, -0.1 * trail(degc, 900, STEP_S) + DAY.irreducible, degc)
    assert cycles.usable
    assert "only roughly" in cycles.verdict
    assert "only roughly" not in model.verdict


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (-1e9, 0), (1e-3, 1e7)])
def test_the_unit_of_the_value_does_not_matter(model, scale, offset):
    scaled = fit_drift(TIME_S, VALUE * scale + offset, ROOM)
    assert scaled.coefficient / scale == pytest.approx(model.coefficient, rel=1e-3)


@pytest.mark.parametrize(
    ("why", "degc"),
    [("hardly moved", 23 + 0.02 * np.sin(TIME_S / 500)), ("crept", 23 + TIME_S / TIME_S[-1])],
)
def test_a_poor_experiment_is_not_usable_and_says_what_would_settle_it(why, degc):
    value, degc = -0.1 * degc + DAY.irreducible, degc + noise(0.02)
    model = fit_drift(TIME_S, value, degc)
    assert not model.usable
    assert why in model.verdict
    assert "raise the temperature" in model.verdict
    assert holds(model, -0.1)
    with pytest.warns(UnusableModelWarning, match=why):
        assert np.array_equal(model.correct(TIME_S, value, degc), value)


def test_one_large_ramp_is_a_fair_experiment():
    degc = 23 + 5 * TIME_S / TIME_S[-1]
    model = fit_drift(TIME_S, -0.1 * trail(degc, 900, STEP_S) + noise(0.01), degc + noise(0.02, 1))
    assert model.usable
    assert holds(model, -0.1)
    assert "one ramp" in model.verdict


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TIME_S, VALUE[1:], ROOM), "719 entries for 720 times"),
        ((TIME_S, VALUE, ROOM * np.nan), "0 have one"),
        ((TIME_S, VALUE, (TIME_S + 1e6, ROOM)), "same hours"),
        ((["a"], [1], [2]), "array of numbers"),
        (([], [], []), "at least 3"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_drift(*arguments)


NUMBERS = st.one_of(st.floats(-1e6, 1e6, width=32), st.sampled_from([0.0, 1.0, np.nan, np.inf]))


@settings(max_examples=30)
@given(
    st.lists(st.tuples(NUMBERS, NUMBERS, st.floats(-40, 90, width=32)), min_size=3, max_size=80),
    st.booleans(),
)
def test_any_rows_give_a_finite_model_or_a_clear_error(rows, evenly_sampled):
    time_s, value, degc = np.resize(rows, (60, 3)).T if evenly_sampled else np.transpose(rows)
    try:
        model = fit_drift(np.arange(60) * 60.0 if evenly_sampled else time_s, value, degc)
    except InputError as error:
        assert "at least 3" in str(error)
        return
    assert model.interval[0] <= model.coefficient <= model.interval[1]
    assert json.loads(model.to_json())["coefficient"] is not None
    assert DriftModel.from_json(model.to_json()) == model


def test_a_new_model_takes_over_only_if_it_does_better_on_later_data(model):
    later = simulate_day(6, step_s=STEP_S)
    drift = model.drift(later.time_s, later.temperature).drift
    data = later.time_s, drift + later.irreducible, later.temperature
    weaker = fit_drift(TIME_S, 0.7 * VALUE, ROOM)
    assert validates_better(model, weaker, *data, from_s=HOUR_S).better
    assert not validates_better(weaker, model, *data, from_s=HOUR_S).better
    assert not validates_better(model, weaker, *data, from_s=1e9).better
    stepped = later.time_s, data[1] + (later.time_s >= 5e4), later.temperature
    assert score(model, *stepped, steps_s=[5e4]) <= 1.01 * later.irreducible.std()


def test_slopes_are_compared_with_their_intervals(model):
    first = replace(model, coefficient=-0.03, interval=(-0.033, -0.027))
    difference = compare_slopes(first, replace(model, coefficient=-0.1, interval=(-0.104, -0.096)))
    assert difference.interval == pytest.approx((-0.075, -0.065))
    assert difference.significant
    assert not compare_slopes(first, replace(first, coefficient=-0.031)).significant


def test_real_logs_beat_the_line_and_none_is_harmed():
    over_line = {}
    for path in sorted(outside_file("drift").glob("*.csv")):
        log = np.genfromtxt(path, delimiter=",", names=True)
        value, degc = log["value"], log["temperature"]
        model, corrected, rest = fit_and_correct(log["time"], value, degc)
        assert corrected[rest].std() <= 1.15 * value[rest].std(), path.name
        over_line[path.stem] = corrected[rest].std() / (value - model.line.slope * degc)[rest].std()
    assert np.exp(np.log(list(over_line.values())).mean()) <= 0.8
    assert over_line["decade_resistor_day_night"] < 0.5


def test_a_value_that_is_exactly_constant_in_the_earlier_hours_gives_no_model():
    row = np.arange(200)
    value = np.where((row > 185) & (row < 195), -52.0, -50.0)
    room = np.where((row > 20) & (row < 40), 28.0, 23.0)
    assert not fit_drift(row * 0.3, value, room).usable
