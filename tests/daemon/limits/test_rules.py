"""The engine, and the settings that it takes."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.config.alerts import Rule
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.readings import Reading
from temcal.daemon.limits.replay import replay
from temcal.drivers.simulator import CoolingFailure, ManualClock, World, history
from tests.support.alerts import START_NS, S, config_of

BAND = Rule("room", 21, 25, for_s=3, hysteresis=0.2)
WARNING = Rule("room", 21, 25, for_s=120, hysteresis=0.2, warn_ahead_s=1800)


def readings(values, step_s=1, start_s=0, quality="good"):
    return [
        Reading("room", START_NS + (start_s + n * step_s) * S, value, "degC", quality)
        for n, value in enumerate(values)
    ]


def spells(rule, given_readings):
    return [
        (e.kind, *(t and (t - START_NS) // S for t in (e.since_ns, e.fired_ns, e.until_ns)), e.peak)
        for e in replay(rule, given_readings)
    ]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([25, 25, 25, 25, 25, 21, 21, 21, 21, 21], []),
        ([26, 26, 26, 24.9, 26, 26, 26, 23], []),
        ([23, 26, 27, 26, 26, 24.9, 25.1, 24.9, 24.8], [("above", 1, 4, 8, 27)]),
        ([20, 19, 20, 20, 21.1], [("below", 0, 3, None, 19)]),
        ([26] * 4 + [20] * 4, [("above", 0, 3, 4, 26), ("below", 4, 7, None, 20)]),
    ],
)
def test_limits_have_a_duration_and_hysteresis(values, expected):
    assert spells(BAND, readings(values)) == expected


@pytest.mark.parametrize(("quality", "fires"), [("sweep", False), ("unjournalled", True)])
def test_quality_decides_what_counts(quality, fires):
    assert bool(spells(BAND, readings([30] * 9, quality=quality))) == fires


def test_a_gap_does_not_count_towards_the_duration_but_a_slow_logger_does():
    assert not spells(BAND, readings([23, 26]) + readings([26, 23], start_s=8 * 3600))
    assert spells(BAND, readings([23, 23, 23, 26, 26], step_s=600)) == [
        ("above", 1800, 2400, None, 26)
    ]


@given(st.lists(st.sampled_from([20, 21.1, 23, 24.9, 26.0]), max_size=80))
def test_every_long_spell_outside_lies_in_one_episode_and_no_episode_is_without_one(values):
    found = spells(BAND, readings(values))
    long_spells = [n for n in range(len(values) - 3) if values[n : n + 4] in ([20] * 4, [26] * 4)]
    for start in long_spells:
        assert sum(since <= start < (until or 999) for _, since, _, until, _ in found) == 1
    assert all(since in long_spells for _, since, *_ in found)


@pytest.mark.parametrize(("per_h", "fires"), [(0, False), (1.5, False), (3, True), (-3, True)])
def test_rate_of_change_is_not_fooled_by_noise(per_h, fires):
    noise = random.Random(1)
    ramp = [23 + per_h * min(t, 3600) / 3600 + noise.gauss(0, 0.1) for t in range(7200)]
    found = replay(Rule("room", rate_per_s=2 / 3600, rate_window_s=600), readings(ramp))
    assert len(found) == fires
    for episode in found:
        assert episode.peak == pytest.approx(per_h, rel=0.15)
        assert 3600 < (episode.until_ns - START_NS) / S < 4200


def simulated_day(seed, failure=None):
    day = history(World(seed, ManualClock(1.8e9)), experiment=False, failure=failure)
    return [Reading("room", round(t * S), values["room"], "degC") for t, values in day]


def test_the_early_warning_is_quiet_through_cycling_that_a_bare_slope_would_report():
    day = simulated_day(1)
    assert replay(WARNING, day) == []
    steep_enough_to_cross = Rule("room", rate_per_s=2 / 1800, rate_window_s=300)
    assert len(replay(steep_enough_to_cross, day)) > 20


@pytest.mark.parametrize("over_s", [0, 4 * 3600])
def test_the_early_warning_comes_once_and_well_before_the_limit(over_s):
    warning, crossing = replay(WARNING, simulated_day(2, CoolingFailure(6 * 3600, over_s)))
    assert (warning.kind, crossing.kind) == ("trend", "above")
    assert crossing.since_ns - warning.fired_ns > 600 * S


def test_a_falling_trend_warns_of_the_lower_limit():
    values = [23 - max(0, t - 7200) / 1800 for t in range(0, 9600, 10)]
    (warning,) = replay(WARNING, readings(values, step_s=10))
    assert (warning.limit, warning.slope_per_h) == (21, pytest.approx(-2, rel=0.05))


def test_a_value_that_stays_exactly_the_same_fires_until_it_changes():
    rule = Rule("room", unchanged_for_s=3, for_s=60)
    assert spells(rule, readings([1, 1, 1, 2, 2, 2.001, 2, 2])) == []
    assert spells(rule, readings([1, 2, 2, 2, 2, 2, 3])) == [("unchanged", 1, 4, 6, 2)]
    across_a_gap = readings([2, 2, 2]) + readings([2, 2], start_s=100)
    assert spells(rule, across_a_gap) == [("unchanged", 0, 101, None, 2)]


def test_replay_shows_silence():
    rule = Rule("room", silent_for_s=60)
    assert spells(rule, readings([23] * 2) + readings([23], start_s=99)) == [
        ("silence", 1, 61, 99, None)
    ]


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ('channel = "rooom"\nabove = 1', 'alerts.x.channel: .* Did you mean "room"'),
        ('channel = "c_r"\nabove = 1', 'has no "c_r"'),
        ('channel = "room"\nabove = 1\nnotify = ["opps"]', 'alerts.x.notify: .*mean "ops"'),
        ('channel = "room"\nabove = 1\nescalate_to = "boss"', 'no target "boss"'),
        ('channel = "room"\nabove = 21\nbelow = 25', "alerts.x: the limits are crossed"),
        ('channel = "room"\nabove = 25\nbelow = 21\nhysteresis = 4', "as wide as the band"),
        ('channel = "room"\nabove = 25\nhysteresis = -1', "negative"),
        ('channel = "room"', "would never fire"),
        ('channel = "room"\nrate = 2', 'as in "2/h"'),
        ('channel = "room"\nrate = "2/0h"', "too short"),
        ('channel = "room"\nrate = "2/h"\nwarn_ahead = "1h"', "no limit to warn of"),
        ('channel = "room"\nabove = 1\n[health]\nnotify = ["x"]', "health.notify"),
        ('channel = "room"\nabove = 1\n[notify.x]', 'one of "webhook" and "apprise"'),
        ('channel = "room"\nabove = 1\n[notify.x]\nwebhook = "ftp://s3cret"', "not a URL"),
        ('channel = "room"\nabove = 1\n[notify.x]\napprise = "s3cret"', "not a URL"),
    ],
)
def test_a_wrong_rule_is_refused_when_the_file_is_loaded(tmp_path, lines, complaint):
    with pytest.raises(UsageError, match=complaint) as refusal:
        config_of(tmp_path, f"[alerts.x]\n{lines}")
    assert "s3cret" not in str(refusal.value)


def test_a_rate_is_written_per_any_time(tmp_path):
    config = config_of(tmp_path, '[alerts.x]\nchannel = "room"\nrate = "0.5/10min"')
    assert config.alerts["x"].rate_per_s == pytest.approx(0.5 / 600)
