import math
from itertools import pairwise
from statistics import fmean

import pytest

from temcal.drivers.simulator import CoolingFailure, ManualClock, World, history

HOUR_S = 3600


def still_world(**options):
    return World(clock=ManualClock(), **options)


def dbm(power_w):
    return 10 * math.log10(power_w) + 30


def between(rows, start_h, end_h):
    first_s = rows[0][0]
    return [row for time_s, row in rows if start_h <= (time_s - first_s) / HOUR_S < end_h]


@pytest.fixture(scope="module")
def day():
    world = World(seed=3, clock=ManualClock(1.8e9))
    return world, list(history(world))


def test_a_day_ends_at_the_present_and_the_world_goes_on_from_it(day):
    world, rows = day
    assert (len(rows), rows[0][0], rows[-1][0]) == (8640, 1.8e9 - 86400, 1.8e9 - 10)
    assert world.clock() == 1.8e9
    assert world.sample() == pytest.approx(rows[-1][1], abs=0.3)


def test_the_air_conditioner_cycles_irregularly_by_half_a_degree(day):
    room = [row["room"] for row in between(day[1], 0, 6)]
    assert 22.3 < min(room) < 22.6 and 23.4 < max(room) < 23.7
    minutes = room[::6]
    rises = [index for index, (a, b) in enumerate(pairwise(minutes)) if a < 23 <= b]
    periods_min = [b - a for a, b in pairwise(rises)]
    assert 10 < fmean(periods_min) < 25
    assert max(periods_min) - min(periods_min) >= 2


def test_the_experiment_comes_early_and_a_smaller_excursion_later(day):
    assert fmean(row["room"] for row in between(day[1], 7, 8.4)) == pytest.approx(28, abs=0.4)
    assert 24 < max(row["room"] for row in between(day[1], 13, 24)) < 25
    assert max(row["cell"] for row in between(day[1], 6, 7)) < 26  # it trails


@pytest.mark.parametrize(("optical_link", "slope"), [(True, -0.12), (False, -0.03)])
def test_the_probe_drifts_with_the_true_slope(optical_link, slope):
    world = still_world(optical_link=optical_link)
    rows = list(history(world, 12 * HOUR_S, 30))
    cool, warm = between(rows, 0, 3), between(rows, 4.5, 5.5)
    change = {key: fmean(r[key] for r in warm) - fmean(r[key] for r in cool) for key in cool[0]}
    assert world.true_slope_db_per_c == pytest.approx(slope)
    assert (change["probe"] - change["forward"]) / change["room"] == pytest.approx(slope, rel=0.05)


def test_the_seed_alone_decides_the_values():
    def values(seed, now_s):
        return [row for _, row in history(World(seed, ManualClock(now_s)), 600)]

    assert values(1, 0.0) == values(1, 1.8e9)
    assert values(1, 0.0) != values(2, 0.0)


def test_a_failing_air_conditioner_lets_the_room_out_of_its_band():
    failure = CoolingFailure(start_s=HOUR_S, over_s=4 * HOUR_S)
    rows = list(history(still_world(), 6 * HOUR_S, 60, experiment=False, failure=failure))
    assert max(row["room"] for row in between(rows, 0, 2.5)) < 23.7
    assert rows[-1][1]["room"] > 25


@pytest.mark.parametrize("seed", range(4))
def test_heating_crosses_25_degrees_within_two_minutes(seed):
    world = still_world(seed=seed)
    world.clock.advance(250 * seed)
    world.set_point_c = 28
    world.clock.advance(40)
    assert world.true_temperature_c("room") < 25
    world.clock.advance(80)
    assert world.true_temperature_c("room") > 25


@pytest.mark.parametrize("coupler", "AB")
def test_the_papers_method_recovers_the_true_factor_to_900_mhz(coupler):
    world = still_world(coupler=coupler)
    tables = {name: dict(table) for name, table in world.true_tables().items()}
    for frequency_hz in [9e3, *range(50_000_000, 900_000_001, 50_000_000)]:
        world.generator.frequency_hz = frequency_hz
        incident_dbm, reflected_dbm, through_dbm = (
            dbm(world.true_power_w(port)) + tables[table][frequency_hz]
            for port, table in [
                ("forward", "forward_coupling"),
                ("reflected", "reflected_coupling"),
                ("through", "through_loss"),
            ]
        )
        field_v_per_m = math.sqrt(10 ** (incident_dbm / 10 - 3) * 50) / 0.0595
        c_r = field_v_per_m / math.sqrt(world.probe_tone_w())
        assert c_r == pytest.approx(world.true_c_r(frequency_hz), rel=0.028)
        assert through_dbm == pytest.approx(incident_dbm, abs=0.02)
        assert 0.005 < 10 ** ((reflected_dbm - incident_dbm) / 20) < 0.03


def test_the_couplers_differ_by_tenths_of_a_decibel():
    a, b = (dict(still_world().true_tables(name)["forward_coupling"]) for name in "AB")
    assert 0.2 < abs(a[100e6] - b[100e6]) < 1


@pytest.mark.parametrize("offset_hz", [-25e6, 0, 25e6])
def test_a_sweep_in_50_mhz_steps_cannot_miss_the_resonance(offset_hz):
    world = still_world()

    def levels(frequency_hz):
        world.generator.frequency_hz = frequency_hz
        reflected, through = (dbm(world.true_power_w(port)) for port in ("reflected", "through"))
        return world.true_field_v_per_m(), reflected, through

    quiet, resonant = levels(800e6), levels(world.resonance_hz + offset_hz)
    assert resonant[0] > 1.15 * quiet[0]
    assert resonant[1] > quiet[1] + 12
    assert resonant[2] < quiet[2] - 0.3


def test_connections():
    world = still_world(amplifier_gain_db=30)
    assert world.true_field_v_per_m() == pytest.approx(10, rel=0.02)
    world.connection = "sensor"
    assert dbm(world.true_power_w("through")) == pytest.approx(8.5, abs=0.01)
    assert world.true_field_v_per_m() == 0
    world.connection = "open"
    assert world.true_power_w("reflected") > 0.85 * world.true_power_w("forward")


def test_without_a_tone_there_is_only_the_climate():
    assert set(still_world(tone_on=False).sample()) == {"room", "cell", "humidity"}
