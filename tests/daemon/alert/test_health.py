"""Health alerts and silence: one cause, one message."""

import pytest

from temcal.daemon.alert.health import TargetFault
from temcal.daemon.core.readings import Reading
from tests.support.alerts import Rig, S, target

RF = """
[cell]
width = "180mm"
height = "120mm"
gap = "23.5mm"
septum = "1mm"
[monitor]
frequency = "100MHz"
[reflectometer]
forward_coupling = 20.0
through_loss = 20.0
[instruments.meter]
driver = "scpi"
resource = "TCPIP::127.0.0.1::5026::SOCKET"
channels.probe = { query = "A?", unit = "dBm" }
channels.forward = { query = "B?", unit = "dBm" }
channels.through = { query = "C?", unit = "dBm" }
"""


def silent_for(duration, *channels):
    rule = '[alerts.{0}-quiet]\nchannel = "{0}"\nsilent_for = "{1}"\n'
    return "".join(rule.format(channel, duration) for channel in channels)


def once(rule):
    return [(rule, "firing"), (rule, "resolved")]


def lose(rig, what):
    if what == "broker":
        rig.broker = False
    elif what == "acquire":
        rig.roles = {}
    else:
        rig.fail()


def mend(rig):
    rig.broker, rig.roles = True, {"acquire": {}, "record": {"stored": 1}}
    rig.mend()


@pytest.mark.parametrize("cause", ["broker", "acquire", "instrument.logger"])
class TestOneCause:
    def test_it_does_not_also_fire_every_channel(self, tmp_path, cause):
        rig = Rig(tmp_path, silent_for("1min", "room", "cell")).run(5)
        lose(rig, cause)
        rig.run(100, None).restart()
        rig.run(100, None)
        assert {a.covered_by for a in rig.evaluator.alerts()} == {
            None,
            f"health.{cause}",
        }
        mend(rig)
        # The first reading may come well after the cause has gone.
        assert rig.run(15, None).run(100).seen() == once(f"health.{cause}")

    def test_a_quicker_rule_speaks_in_place_of_the_health_alert(self, tmp_path, cause):
        rig = Rig(tmp_path, silent_for("3s", "room")).run(5)
        lose(rig, cause)
        assert rig.run(3, None).seen() == [("room-quiet", "firing")]
        rig.run(100, None)
        mend(rig)
        assert rig.run(100).seen() == once("room-quiet")

    def test_quick_rules_on_several_channels_are_one_message(self, tmp_path, cause):
        rig = Rig(tmp_path, silent_for("3s", "room", "cell")).run(5)
        lose(rig, cause)
        (notice,) = rig.run(100, None).sent()
        assert notice["text"].endswith("Also silent: cell.") and notice["value"] is None
        mend(rig)
        assert rig.run(100).seen() == once("room-quiet")

    def test_a_short_one_wakes_nobody(self, tmp_path, cause):
        rig = Rig(tmp_path, "").run(5)
        lose(rig, cause)
        rig.run(25, None)
        mend(rig)
        assert rig.run(60).seen() == []


def test_a_channel_that_stays_silent_after_the_cause_has_gone_is_reported(tmp_path):
    rig = Rig(tmp_path, silent_for("1min", "room")).run(5)
    rig.broker = False
    rig.run(100, None).broker = True
    assert rig.run(100, None).seen() == [*once("health.broker"), ("room-quiet", "firing")]


def test_a_target_that_has_not_heard_of_the_cause_is_still_told(tmp_path):
    others = '[notify.it]\nwebhook = "http://127.0.0.1:9001/"\n[health]\nnotify = ["it"]\n'
    rig = Rig(tmp_path, silent_for("1min", "room") + others).run(5)
    rig.fail()
    assert rig.run(100, None).seen() == [("room-quiet", "firing")]
    assert rig.seen("it") == [("health.instrument.logger", "firing")]


def test_instruments_that_fail_together_are_one_message_until_one_is_left(tmp_path):
    rig = Rig(tmp_path, "").run(5)
    rig.fail()
    rig.run(3, None).fail("meter")
    (notice,) = rig.run(100, None).sent()
    assert "logger" in notice["text"] and "meter" in notice["text"]
    rig.mend()
    assert rig.run(100).seen()[1:] == [
        ("health.instrument.logger", "resolved"),
        ("health.instrument.meter", "firing"),
    ]


def test_a_start_a_restart_and_a_sweep_wake_nobody(tmp_path):
    rig = Rig(tmp_path, silent_for("3s", "room"))
    rig.instruments["logger"]["state"] = "starting"
    rig.run(10, None).mend()
    rig.run(5).restart()
    rig.run(10, None).run(5).instruments["logger"]["paused"] = True
    rig.run(600, None).mend()
    assert rig.run(10, None).run(60).seen() == []


def test_roles_that_were_never_there_are_not_missed(tmp_path):
    rig = Rig(tmp_path, "")
    rig.roles = {}
    assert rig.run(100, None).seen() == []


def test_acquire_is_missed_after_a_restart(tmp_path):
    rig = Rig(tmp_path, "").run(5)
    rig.roles = {}
    rig.restart()
    assert rig.run(40, None).seen() == [("health.acquire", "firing")]


FULL = {"disk_free_bytes": 0}


@pytest.mark.parametrize(
    ("check", "roles", "acquire"),
    [
        ("store", {"record": {"problem": "No store"}, "analyze": {"problem": "x"}}, {"backlog": 9}),
        ("backlog", {}, {"backlog": 9}),
        ("disk", {"acquire": FULL, "record": {"problem": "Full"}}, {"journal_problem": "Full"}),
        ("journal", {}, {"journal_problem": "At its limit"}),
        ("bench-name", {"analyze": {"problem": "x"}}, {"refused": "Another PC", "backlog": 9}),
        ("model", {"analyze": {"model": {"id": "m"}, "model_misfit": "It does not fit"}}, {}),
        ("model.held", {"analyze": {"model_held": "A new analyzer"}}, {}),
        ("problem.acquire", {"acquire": {"problem": "RF may still be on"}}, {}),
    ],
)
def test_each_fault_is_one_message_and_one_all_clear(tmp_path, check, roles, acquire):
    rig = Rig(tmp_path, "")
    well = rig.roles | {"analyze": {"model": {"id": "m"}}}
    rig.roles, rig.acquire = well | roles, acquire
    rig.run(60).restart()
    rig.run(60)
    rig.roles, rig.acquire = well, {}
    assert rig.run(60).seen() == once(f"health.{check}")


@pytest.mark.parametrize("comes_up", [True, False])
def test_a_start_has_a_short_grace_however_short_the_delay(tmp_path, comes_up):
    rig = Rig(tmp_path, '[health]\nfor = "0s"').run(1)
    rig.restart()
    rig.broker, rig.roles = False, {}
    assert rig.run(4, None).seen() == []
    if comes_up:
        rig.broker = True
        mend(rig.run(2, None))
        for backlog in (1, 0, 1, 0):
            rig.acquire = {"backlog": backlog}
            rig.run(5)
    assert rig.run(6).seen() == ([] if comes_up else [("health.broker", "firing")])


def test_a_backlog_that_drains_is_no_news(tmp_path):
    rig = Rig(tmp_path, "")
    for backlog in range(20, 0, -1):
        rig.acquire = {"backlog": backlog}
        rig.run(5)
    assert rig.seen() == []


def test_a_check_can_be_ignored_or_silenced_as_a_group(tmp_path):
    rig = Rig(tmp_path, '[health]\nignore = ["disk"]')
    rig.roles["acquire"] = FULL
    rig.life_cycle.silence("health.instrument", 100, "A", "")
    rig.fail()
    assert rig.run(90, None).seen() == []
    assert rig.run(20, None).seen() == [("health.instrument.logger", "firing")]


def test_the_through_sensor_is_watched_and_late_derived_readings_are_not_taken_as_live(tmp_path):
    rig = Rig(tmp_path, RF)

    def derive(seconds, error_db, age_s=0):
        for _ in range(seconds):
            time_ns = rig.run(1).now_ns - age_s * S
            rig.publish([Reading("through_check", time_ns, error_db, "dB")], source="analyze")

    derive(60, 0.3)
    derive(60, 3, age_s=3600)
    assert rig.seen() == []
    derive(40, -0.8)
    derive(1, 0.1)
    assert rig.seen() == once("health.through")
    assert "reflectometer has been below -0.5 dB" in rig.sent()[0]["text"]


def test_a_slow_rule_does_not_repeat_what_a_quick_one_has_reported(tmp_path):
    rig = Rig(tmp_path, silent_for("3s", "room") + silent_for("1min", "cell")).run(5)
    rig.broker = False
    rig.run(100, None).broker = True
    assert rig.run(60).seen() == once("room-quiet")


def test_an_old_silence_hides_no_new_fault(tmp_path):
    rig = Rig(tmp_path, silent_for("3s", "room")).run(5)
    rig.broker = False
    rig.run(100, None).broker = True
    rig.run(100, None).broker = False
    assert rig.run(40, None).seen() == [("room-quiet", "firing"), ("health.broker", "firing")]


def test_a_silence_that_has_its_cause_takes_no_second_one(tmp_path):
    rig = Rig(tmp_path, silent_for("3s", "room")).run(5)
    rig.broker = False
    rig.run(10, None).broker = True
    rig.run(10, None).fail()
    assert rig.run(40, None).seen()[1:] == [("health.instrument.logger", "firing")]


def test_a_broken_thermocouple_does_not_hide_the_loss_of_its_instrument(tmp_path):
    rig = Rig(tmp_path, "").run(5)
    broken = {"state": "faulty", "channels": ["room", "cell"], "faults": {"cell": "open"}}
    rig.instruments["logger"] |= broken
    rig.run(100).fail()
    assert rig.run(100, None).seen() == [
        ("health.channel.cell", "firing"),
        ("health.instrument.logger", "firing"),
    ]


def test_a_derived_channel_is_judged_once_analyze_has_filled_its_hole(tmp_path):
    rig = Rig(tmp_path, RF + '[alerts.vswr]\nchannel = "reflection"\nabove = 0.5')
    rig.roles["analyze"] = {"derived_through_ns": rig.run(5).now_ns}
    rig.broker = False
    hole_ns = rig.run(10).now_ns
    rig.broker = True
    rig.run(10)
    rig.journal += [Reading("reflection", hole_ns + n, v, "1") for n, v in enumerate((0.9, 0.1))]
    rig.roles["analyze"] = {"derived_through_ns": rig.now_ns}
    assert rig.run(10).seen() == [("vswr", "past")]


def run_with(rig, seconds, *channels):
    for _ in range(seconds):
        rig.publish([Reading(channel, rig.now_ns + 1, 23.0, "degC") for channel in channels])
        rig.run(1, None)
    return rig


def test_a_hanging_instrument_is_one_message_before_its_timeout_shows_it(tmp_path):
    rig = Rig(tmp_path, RF + silent_for("3s", "c_r", "field", "probe", "room"))
    rig.roles["analyze"] = {}
    run_with(rig, 30, "room", "probe", "forward", "c_r", "field")
    run_with(rig, 10, "room").fail("meter")
    (notice,) = run_with(rig, 100, "room").sent()
    assert notice["text"].endswith("Also silent: field, probe.")


def test_derived_channels_share_a_message_only_if_they_share_the_reason(tmp_path):
    rig = Rig(tmp_path, RF + silent_for("3s", "c_r_corrected", "c_r", "field"))
    rig.roles["analyze"] = {"not_derived": {"c_r_corrected": "there is no model"}}
    measured = ("room", "cell", "probe", "forward")
    run_with(rig, 30, *measured, "c_r", "field")
    rig.roles["analyze"]["not_derived"] |= dict.fromkeys(("c_r", "field"), "the tone is off")
    no_model, no_tone = run_with(rig, 100, *measured).sent()
    assert "as there is no model" in no_model["text"]
    assert no_tone["text"].endswith("as the tone is off. Also silent: field.")


def test_a_channel_that_does_not_return_with_its_instrument_is_reported(tmp_path):
    rig = Rig(tmp_path, silent_for("3s", "room", "cell")).run(5)
    rig.fail()
    rig.run(10, None).mend()
    assert run_with(rig, 100, "room").seen() == [*once("room-quiet"), ("cell-quiet", "firing")]


def test_a_silence_with_no_known_cause_does_not_hide_the_loss_of_its_instrument(tmp_path):
    rig = run_with(Rig(tmp_path, silent_for("3s", "room")).run(5), 100, "cell")
    rig.fail()
    assert rig.run(40, None).seen()[1:] == [("health.instrument.logger", "firing")]


@pytest.mark.parametrize("routing", ["", '[health]\nnotify = ["ops"]'])
def test_a_failing_target_is_reported_through_the_others(tmp_path, routing):
    rig = Rig(tmp_path, target("it", "http://127.0.0.1:9001/") + routing)
    rig.snapshot = {"targets": {"ops": TargetFault("No answer", reaches_some=False), "it": None}}
    rig.run(40).snapshot = {"targets": {"ops": None, "it": None}}
    assert (rig.run(10).seen(), rig.seen("it")) == ([], once("health.notify.ops"))


@pytest.mark.parametrize(
    ("field", "rule"),
    [("own_problem", "health.problem.alert"), ("broker_denial", "health.broker")],
)
def test_what_only_alert_knows_fires_and_hides_no_other_fault(tmp_path, field, rule):
    rig = Rig(tmp_path, "")
    rig.snapshot = {field: "It is refused"}
    rig.run(40).fail()
    assert rig.run(40).seen() == [(rule, "firing"), ("health.instrument.logger", "firing")]


def test_a_role_that_is_back_only_for_moments_is_reported(tmp_path):
    rig = Rig(tmp_path, "")
    for _ in range(5):
        rig.run(2).roles.pop("record")
        rig.run(10).roles["record"] = {"stored": 1}
    assert rig.seen() == [("health.record", "firing")]


def test_a_problem_of_a_store_that_works_hides_nothing_and_a_new_one_is_told(tmp_path):
    rig = Rig(tmp_path, "")
    for count in range(1, 60):
        rig.roles["record"] = {"stored": count, "problem": f"It was lost {count} s ago."}
        rig.run(1)
    rig.life_cycle.acknowledge("*", "A", "")
    rig.acquire, rig.roles["analyze"] = {"backlog": 9}, {"problem": "No fit"}
    rig.run(40).roles["record"]["problem"] += " It refuses points."
    rig.run(40).restart()
    assert rig.run(40).seen() == [
        ("health.store", "firing"),
        ("health.backlog", "firing"),
        ("health.problem.analyze", "firing"),
        ("health.store", "update"),
    ]
    assert (rig.sent()[-1]["state"], "refuses" in rig.sent()[-1]["text"]) == ("firing", True)
