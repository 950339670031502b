"""A condition that comes and goes gives a few messages, and the last one is true."""

import random

import pytest

from temcal.daemon.core.times import iso
from tests.support.alerts import Rig, S, target

RULE = '[alerts.range]\nchannel = "room"\nbelow = 21\nabove = 25\n'


def states(rig):
    return [notice["state"] for notice in rig.sent()]


@pytest.mark.parametrize(("mean", "most"), [(25, 6), (24.97, 10)])
def test_hours_on_a_limit_are_a_handful_of_messages_also_over_restarts(tmp_path, mean, most):
    rig, noise = Rig(tmp_path, RULE).run(5), random.Random(1)
    assert states(rig.run(1, 25.01)) == ["firing"]
    for _ in range(3):
        for _ in range(3600):
            rig.run(1, noise.gauss(mean, 0.02))
        rig.journal.clear()
        rig.restart()
    ended_ns = rig.run(1, 25.01).now_ns + S
    rig.run(3).restart()
    assert states(rig)[-1] == "firing" and rig.evaluator.alerts()[0].clear_since == iso(ended_ns)
    rig.run(1000)
    assert states(rig) == ["firing", "resolved"] * (len(rig.sent()) // 2)
    assert len(rig.events) == len(rig.sent()) <= most
    assert rig.sent()[-1]["until"] == iso(ended_ns) and "flapping" in rig.sent()[-1]["text"]


def flap(rig, times):
    for _ in range(times):
        rig.run(1, 25.01).run(1, 24.99)
    return rig


def test_a_flapping_alert_escalates_and_the_other_limit_is_still_prompt(tmp_path):
    boss = 'escalate_to = ["boss"]\nescalate_after = "1min"\n[notify.boss]\nwebhook = "http://x/"'
    rig = flap(Rig(tmp_path, RULE + boss).run(5), 40)
    assert [event.data["flapping"] for event in rig.events] == [False] * 4 + [True]
    assert rig.seen("boss") == [("range", "escalation")]
    last = [(notice["kind"], notice["state"]) for notice in rig.run(1, 19).sent()[-2:]]
    assert last == [("above", "resolved"), ("below", "firing")]


def rest_on_limit(rig, times=5, seconds=2):
    for _ in range(times):
        rig.run(seconds, 25.1).run(seconds, 24.9)
    return rig


PLAIN = '[alerts.range]\nchannel = "room"\nabove = 25\n'


@pytest.mark.parametrize("rule", [PLAIN, PLAIN + "below = 21\n"])
def test_excursions_from_well_inside_are_each_told(tmp_path, rule):
    rig = Rig(tmp_path, rule).run(5)
    for _ in range(6):
        rig.run(5, 30).run(20, 23)
    assert states(rig) == ["firing", "resolved"] * 6


@pytest.mark.parametrize(("value", "within_s"), [(40, 1), (25.1, 17)])
def test_a_held_alert_is_told_anew_when_it_goes_far_out_or_stays_out(tmp_path, value, within_s):
    rig = rest_on_limit(Rig(tmp_path, PLAIN).run(5))
    rig.life_cycle.acknowledge("range", "operator", "only noise")
    rig.restart()
    (update,) = rig.run(within_s, value).sent()[5:]
    assert (update["reason"], update["state"], update["value"]) == ("update", "firing", value)
    assert len(rig.run(600, value).sent()) == 6


def test_a_held_alert_is_not_told_anew_for_a_time_without_readings(tmp_path):
    rig = rest_on_limit(Rig(tmp_path, PLAIN).run(5)).run(1, 25.1)
    assert states(rig.run(20, None).run(20, 24.9)) == ["firing", "resolved"] * 3


def test_an_instrument_that_came_and_went_is_told_anew_when_it_stays_down(tmp_path):
    rig = Rig(tmp_path, "").run(5)
    for _ in range(3):
        rig.fail()
        rig.run(35, None).mend()
        rig.run(10)
    rig.life_cycle.acknowledge("health.instrument.logger", "operator", "a loose plug")
    rig.fail()
    assert [notice["reason"] for notice in rig.run(600, None).sent()[5:]] == ["update"]


def test_spikes_shorter_than_for_do_not_keep_an_alert_held(tmp_path):
    rig = rest_on_limit(Rig(tmp_path, PLAIN + 'for = "3s"').run(5), times=3, seconds=5)
    for _ in range(4):
        rig.run(1, 25.1).run(9, 24.9)
    assert states(rig) == ["firing", "resolved"] * 3


def test_nobody_is_reminded_or_called_while_the_value_is_inside(tmp_path):
    rule = (
        PLAIN + 'remind = "20s"\nnotify = ["ops"]\nescalate_after = "20s"\nescalate_to = ["boss"]\n'
    )
    rig = Rig(tmp_path, rule + target("boss", "http://127.0.0.1:9000/boss")).run(5)
    for _ in range(3):
        rig.run(3, 25.1).run(25, 24.9)
    assert states(rig.run(120, 24.9)) == ["firing", "resolved"] * 3 and not rig.sent("boss")


def test_the_last_message_of_a_rule_is_about_the_side_that_is_out(tmp_path):
    rig = Rig(tmp_path, PLAIN + "below = 21\n").run(5)
    rest_on_limit(rig.run(1, 20).run(1).run(1, 20).run(1), times=3).run(60, 15)
    assert (rig.sent()[-1]["kind"], rig.sent()[-1]["state"]) == ("below", "firing")


def test_flapping_is_forgotten_and_can_be_left_undamped(tmp_path):
    rig = flap(Rig(tmp_path, RULE).run(5), 9).run(20)
    rig.now_ns += 7 * 3600 * S
    assert len(flap(rig, 2).sent()) == 10
    rig.reload(RULE + 'flap_hold = "0s"')
    assert len(flap(rig, 10).sent()) == 30


def test_excursions_long_before_do_not_delay_the_end_of_quick_flapping(tmp_path):
    rig = Rig(tmp_path, RULE).run(5)
    for times in (1, 1, 9):
        flap(rig.run(100, 24.9), times)
    assert states(rig.run(16)) == ["firing", "resolved"] * 3


def test_flapping_during_an_outage_is_damped_too(tmp_path):
    rig = Rig(tmp_path, RULE).run(5)
    rig.alerting = False
    flap(rig, 50).restart()
    assert rig.run(60).seen() == [("range", "past")] * 3


def test_a_missed_excursion_is_not_lost_by_joining_one_that_was_told(tmp_path):
    rig = Rig(tmp_path, RULE).run(5)
    rig.broker = rig.storing = False
    flap(rig, 2).broker = True
    flap(rig, 1).broker = False
    rig.run(5, 30).broker = rig.storing = True
    assert rig.run(5).sent()[-1]["peak"] == 30


@pytest.mark.parametrize("sections", ["", '[alerts.quiet]\nchannel = "room"\nsilent_for = "5s"'])
def test_an_instrument_that_comes_and_goes_is_a_handful_of_messages(tmp_path, sections):
    rig = Rig(tmp_path, sections).run(5)
    for _ in range(50):
        rig.fail()
        rig.run(40, None).mend()
        rig.run(20)
    assert states(rig.run(300)) == ["firing", "resolved"] * 3


def test_a_stuck_sensor_is_told_once_also_over_a_restart(tmp_path):
    rig = Rig(tmp_path, '[alerts.stuck]\nchannel = "room"\nunchanged_for = "30s"').run(20, 22.5)
    rig.restart()
    assert states(rig.run(10, 22.5)) == []
    rig.run(1, 22.5).restart()
    firing, resolved = rig.run(60, 22.5).run(1, 22.6).sent()
    assert (firing["kind"], firing["value"]) == ("unchanged", 22.5)
    assert "stayed at exactly 22.5 °C from" in resolved["text"]
