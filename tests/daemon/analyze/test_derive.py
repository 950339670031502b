import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from temcal.analysis.drift import fit_drift
from temcal.daemon.analyze.derive.deriver import Deriver
from temcal.daemon.analyze.derive.drift_source import HeldModel
from temcal.daemon.analyze.derive.setups import Setups, prepare_present_setup
from temcal.daemon.analyze.model_store import ActivePeriod, ActivePeriods, ModelKey, StoredModel
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.readings import Reading
from tests.support.daemon import Bench
from tests.support.histories import (
    HOUR,
    START_NS,
    S,
    c_r_by_hand,
    cell_bench,
    dbm,
    hours,
    instrument,
)

T = START_NS
TABLE = '[["50MHz", 20.0], ["150MHz", 22.0]]'


@pytest.fixture(scope="module")
def stored():
    readings = hours(8)
    probe, forward, room = (
        [r.value for r in readings if r.channel == name] for name in ("probe", "forward", "room")
    )
    time_s = [r.time_ns / S for r in readings if r.channel == "room"]
    relative = [p - f for p, f in zip(probe, forward, strict=True)]
    model = fit_drift(time_s, relative, {"room": room}, unit="dB")
    return StoredModel.of(model, ModelKey("probe", "default"), T, 100e6, True)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return Bench(tmp_path_factory.mktemp("bench"), cell_bench()).config


def deriver(config, *active_periods):
    return Deriver(
        config, Setups(config, prepare_present_setup(config)), ActivePeriods.among(active_periods)
    )


def derive(config, readings, *active_periods):
    one = deriver(config, *active_periods)
    one.feed(sorted(readings, key=lambda reading: reading.time_ns))
    return one.derive(T + 1000 * HOUR)


def of(derived, channel):
    return [reading for reading in derived.readings if reading.channel == channel]


def test_every_channel_against_a_hand_calculation(config):
    derived = derive(
        config,
        [
            dbm("probe", T + 7, -60.0),
            dbm("forward", T, -10.0, simulated=True),
            dbm("reflected", T, -51.0),
            dbm("through", T, -20.25),
        ],
    )
    assert {r.channel: r.value for r in derived.readings} == pytest.approx(
        {
            "field": math.sqrt(0.01 * 50) / 0.0595,
            "c_r": c_r_by_hand(10, -60),
            "reflection": 0.01,
            "through_check": -0.25,
        }
    )
    marks = {(r.time_ns, r.simulated, r.frequency_hz, r.setup) for r in derived.readings}
    assert marks == {(T + 7, True, 100e6, prepare_present_setup(config).id)}
    assert derived.refused["c_r_corrected"] == {T + 7: "there is no usable model yet"}


def test_a_slow_meter_gives_its_nearest_reading_and_a_dead_one_gives_none(tmp_path):
    config = Bench(tmp_path, cell_bench(meter_interval="10s")).config
    forward = [dbm("forward", T + 3 * S, -10.0), dbm("forward", T + 13 * S, -10.5)]
    derived = derive(config, [*forward, *(dbm("probe", T + n * S, -60.0) for n in (4, 12, 40))])
    assert [r.value for r in of(derived, "c_r")] == pytest.approx(
        [c_r_by_hand(10, -60), c_r_by_hand(9.5, -60)]
    )
    assert derived.refused["c_r"] == {T + 40 * S: "`forward` has no fresh reading"}


def test_a_history_slower_than_the_interval_is_paired_by_its_own_cadence(config):
    forward = [dbm("forward", T + n * 60 * S, -10.0) for n in range(5)]
    probes = [dbm("probe", T + n * S, -60.0) for n in (200, 400)]
    assert [r.time_ns for r in of(derive(config, forward + probes), "c_r")] == [T + 200 * S]


def test_a_dead_sensor_holds_up_only_its_own_channel(config):
    live = deriver(config)
    live.feed([dbm("probe", T, -60.0), dbm("forward", T + 1000, -10.0)])
    assert {r.channel for r in live.derive(T + 2000).readings} == {"field", "c_r"}
    assert live.derive(T + 3 * S).refused["through_check"] == {T: "`through` has no fresh reading"}


@pytest.mark.parametrize(
    ("probe", "before", "after", "reason"),
    [
        ({"quality": "sweep"}, {}, {}, '`probe` is marked "sweep"'),
        ({}, {}, {"quality": "aligning"}, '`forward` is marked "aligning"'),
        ({}, {"value": -70.0}, {"value": -70.2}, "the tone is off"),
        ({}, {}, {"value": -70.0}, "the tone is off"),
        ({}, {}, {"value": -4.0}, "the incident power changed"),
        ({"value": -1e9}, {}, {}, "no power in dBm"),
    ],
)
def test_what_is_no_measurement_gives_no_number(config, probe, before, after, reason):
    derived = derive(
        config,
        [
            replace(dbm("forward", T, -10.0), **before),
            replace(dbm("probe", T + S // 10, -60.0), **probe),
            replace(dbm("forward", T + S, -10.0), **after),
        ],
    )
    assert derived.readings == []
    assert reason in derived.refused["c_r"][T + S // 10]


@pytest.mark.parametrize(
    ("coupling", "monitor", "tone_hz", "outcome"),
    [
        ("20.0", "", None, 20.0),
        (TABLE, 'frequency = "100MHz"', None, 21.0),
        (TABLE, 'frequency = "100MHz"', 125e6, 21.5),
        (TABLE, 'frequency = "200MHz"', None, "covers 50 MHz to 150 MHz, not 200 MHz"),
        (TABLE, "", None, "set monitor.frequency"),
    ],
)
def test_the_coupling_is_that_at_the_tone(tmp_path, coupling, monitor, tone_hz, outcome):
    config = Bench(tmp_path, cell_bench(coupling, monitor)).config
    derived = derive(config, [dbm("probe", T, -60.0, frequency_hz=tone_hz), dbm("forward", T, -10)])
    if isinstance(outcome, str):
        assert not derived.readings and outcome in derived.refused["c_r"][T]
    else:
        assert of(derived, "c_r")[0].value == pytest.approx(c_r_by_hand(outcome - 10, -60))


@given(
    st.fixed_dictionaries(
        {name: st.sets(st.integers(0, 300), max_size=40) for name in ("probe", "forward", "room")}
    ),
    st.sets(st.integers(0, 300), max_size=20),
)
def test_the_result_does_not_depend_on_how_readings_arrive(config, stored, ticks, cuts):
    levels = {"probe": -60.0, "forward": -10.0, "room": 23.0}
    readings = [
        Reading(name, T + tick * S // 2, levels[name] + math.sin(tick) / 2, "")
        for name in ticks
        for tick in sorted(ticks[name])
    ]
    live, found, fed_ns = deriver(config, ActivePeriod(T, stored)), [], T
    for cut_ns in [*(T + cut * S // 2 for cut in sorted(cuts)), T + HOUR]:
        live.feed(r for r in readings if fed_ns <= r.time_ns < cut_ns)
        found += live.derive(fed_ns := cut_ns).readings
    at_once = derive(config, readings, ActivePeriod(T, stored)).readings
    assert {(r.channel, r.time_ns, r.quality): r.value for r in found} == pytest.approx(
        {(r.channel, r.time_ns, r.quality): r.value for r in at_once}, rel=1e-12
    )


def steady(degc, *, room_until=400, **marks):
    """A reading every 30 s for 200 minutes, at one temperature."""
    times_ns = [T + n * 30 * S for n in range(400)]
    return [
        *(dbm("probe", t, -60 - 0.1 * (degc - 23), **marks) for t in times_ns),
        *(dbm("forward", t, -10.0) for t in times_ns),
        *(Reading("room", t, degc, "degC", "sweep") for t in times_ns[:room_until]),
    ]


def test_the_correction_is_to_the_reference_and_its_doubts_are_marked(config, stored):
    usual = derive(config, steady(24.0), ActivePeriod(T, stored))
    assert of(usual, "c_r_corrected")[-1].value == pytest.approx(c_r_by_hand(10, -60), rel=2e-4)
    assert of(usual, "probe_corrected")[-1].value == pytest.approx(-60, abs=2e-3)
    first, *_, settled = of(usual, "c_r_uncertainty")
    assert (settled.quality, settled.model) == ("good", stored.id) and 0.05 < settled.value < 0.1
    assert first.quality == "settling" and first.value > 5 * settled.value
    for doubtful in (steady(30.0), steady(24.0, frequency_hz=500e6)):
        last = of(derive(config, doubtful, ActivePeriod(T, stored)), "c_r_uncertainty")[-1]
        assert last.quality == "extrapolated" and last.value > 3 * settled.value
    misfit = of(derive(config, steady(24.0), ActivePeriod(T, stored, 0.1)), "c_r_uncertainty")[-1]
    assert misfit.value == pytest.approx(1.16, abs=0.01)


def test_a_silent_thermometer_stops_the_correction_but_not_c_r(config, stored):
    derived = derive(config, steady(24.0, room_until=200), ActivePeriod(T, stored))
    assert len(of(derived, "c_r")) == 400
    assert 200 <= len(of(derived, "c_r_corrected")) < 210
    assert set(derived.refused["c_r_corrected"].values()) == {"`room` has no fresh reading"}


def test_a_quick_thermometer_is_missed_within_seconds(config, stored):
    room = [Reading("room", T + n * S, 23.0, "degC") for n in range(10)]
    rf = [dbm(name, T + n * S, -10.0) for name in ("probe", "forward") for n in range(40)]
    assert len(of(derive(config, room + rf, ActivePeriod(T, stored)), "c_r_corrected")) == 20


def test_a_held_model_follows_the_thermometers_while_no_probe_is_read(config, stored):
    live = deriver(config, ActivePeriod(T, stored))
    held = HeldModel(stored, lambda: live.temperatures, live.setups.holds)
    assert held.at(T) is None
    for number, degc in enumerate([23.0] * 100 + [24.0] * 200):
        live.feed([Reading("room", time_ns := T + number * 30 * S, degc, "degC")])
        drift = held.at(time_ns)
    assert drift.drift == pytest.approx(-0.1, abs=0.002)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ("[drift.channels.ohm]", 'drift.channels.ohm: no instrument .* Did you mean "ohms"'),
        ('[drift.channels.ohms]\nthermometers = ["baht"]', 'Did you mean "bath"'),
        ('[drift]\nthermometers = ["ohms"]', '"ohms" is no channel in degC'),
        ('[drift.channels.bath]\nthermometers = "bath"', "another channel than this one"),
        ('[drift]\nwindow = "0s"', "drift.window: must be more than zero"),
        ("[drift]\nreference = 296.15", "Give it in °C"),
    ],
)
def test_wrong_settings_are_named(tmp_path, settings, complaint):
    bench = Bench(tmp_path, instrument("meter", ohms="ohm", bath="degC") + settings)
    with pytest.raises(UsageError, match=complaint):
        _ = bench.config
