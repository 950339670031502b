"""From pending to resolved, through restarts, outages and steps of the clock."""

import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from temcal.daemon.alert.state import load_state
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.core.times import iso
from tests.support.alerts import RULE, START_NS, Rig, S
from tests.support.frozen import FORMATS

FIRING, RESOLVED, PAST = ("range", "firing"), ("range", "resolved"), ("range", "past")
PATIENT = '[health]\nfor = "1d"\n'
ESCALATING = f"""{RULE}
remind = "100s"
escalate_to = ["boss"]
escalate_after = "150s"
[notify.boss]
webhook = "http://127.0.0.1:9001/"
"""


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path, RULE + PATIENT).run(5)


def states(rig):
    return [alert.state for alert in rig.evaluator.alerts()]


def test_an_excursion_is_told_once_with_what_where_since_value_and_limit(rig):
    assert states(rig.run(10, 26)) == ["pending"]
    assert states(rig.run(1, 26.5)) == ["firing"]
    rig.life_cycle.acknowledge("range", "A", "door")
    assert states(rig.run(500, 26)) == ["acknowledged"]
    assert states(rig.run(1)) == []

    firing, resolved = rig.sent()
    assert (firing["bench"], firing["channel"], firing["value"]) == ("lab", "room", 26.5)
    assert (firing["since"], firing["time"]) == (iso(START_NS + 6 * S), iso(START_NS + 16 * S))
    assert firing["text"] == (
        "room has been above 25 °C since 2027-01-15 08:00:06 UTC, and is now at 26.5 °C."
    )
    assert (resolved["state"], resolved["acknowledged"]["by"]) == ("resolved", "A")
    assert firing["alert"] == resolved["alert"] and firing["id"] != resolved["id"]
    assert [e.fields["state"] for e in rig.events] == ["firing", "acknowledged", "resolved"]


def test_reminders_and_escalation_go_on_until_somebody_acknowledges(tmp_path):
    rig = Rig(tmp_path, ESCALATING).run(11, 26)
    rig.deliver()
    assert rig.run(140, 26).seen() == [("range", "reminder")]
    assert rig.seen("boss") == []
    rig.restart()
    assert rig.run(20, 26).seen("boss") == [("range", "escalation")]
    rig.life_cycle.acknowledge("*", "A", "")
    rig.life_cycle.state.outbox.clear()
    rig.run(500, 26).run(1)
    assert rig.seen() == rig.seen("boss") == [RESOLVED]


def test_an_acknowledged_alert_never_escalates(tmp_path):
    rig = Rig(tmp_path, ESCALATING).run(11, 26)
    rig.life_cycle.acknowledge(rig.sent()[0]["alert"], "A", "")
    assert rig.run(300, 26).run(1).seen("boss") == []


def test_a_silence_holds_messages_back_only_while_it_lasts(rig):
    rig.life_cycle.silence("range", 100, "A", "")
    rig.run(20, 26).run(5).run(20, 26).restart()
    assert rig.run(50, 26).seen() == []
    assert rig.run(10, 26).seen() == [FIRING]
    assert not rig.life_cycle.state.silences


def test_commands_name_what_they_cannot_find(rig):
    with pytest.raises(UsageError, match="Firing now: nothing"):
        rig.life_cycle.acknowledge("range", "A", "")
    with pytest.raises(UsageError, match='Did you mean "range"'):
        rig.life_cycle.silence("rnage", 1, "A", "")
    with pytest.raises(UsageError, match="no silence"):
        rig.life_cycle.unsilence("range")


def test_a_reload_keeps_an_alert_until_its_rule_goes(rig):
    rig.run(20, 26).reload(RULE.replace("25", "25.5"))
    assert rig.run(20, 26).seen() == [FIRING]
    rig.reload("")
    assert rig.run(5, 26).seen() == [FIRING, RESOLVED]
    assert "changed or removed" in rig.sent()[1]["text"]


def test_history_from_before_the_first_start_wakes_nobody(tmp_path):
    rig = Rig(tmp_path)
    rig.journal += [Reading("room", START_NS - n * S, 28, "degC") for n in range(1, 100)]
    assert rig.run(30).seen() == []


def outage(rig, kind, *spells):
    setattr(rig, kind, False)
    for seconds, value in spells:
        rig.run(seconds, value)
    if kind == "alerting":
        rig.restart()
    rig.broker = True


@pytest.mark.parametrize("kind", ["broker", "alerting"])
class TestOutage:
    def test_an_excursion_inside_it_is_told_once_as_past(self, rig, kind):
        outage(rig, kind, (5, 23), (20, 26), (1, 28), (5, 26), (5, 23))
        rig.run(30).restart()
        (past,) = rig.run(30).sent()
        assert (past["state"], past["past"], past["value"]) == ("resolved", True, 28)
        assert (past["since"], past["until"]) == (iso(START_NS + 11 * S), iso(START_NS + 37 * S))

    def test_one_that_spans_it_is_not_told_again(self, rig, kind):
        outage(rig.run(20, 26), kind, (30, 29))
        assert rig.run(30, 26).run(1).seen() == [FIRING, RESOLVED]
        assert rig.sent()[1]["peak"] == 29

    def test_one_that_began_in_it_fires_at_once_with_its_true_start(self, rig, kind):
        outage(rig, kind, (30, 26))
        assert rig.run(1, 26).seen() == [FIRING]
        assert rig.sent()[0]["since"] == iso(START_NS + 6 * S)

    def test_a_present_one_does_not_wait_for_the_store(self, rig, kind):
        rig.storing = False
        outage(rig, kind, (20, 19), (5, 23), (30, 26))
        assert rig.run(11, 26).run(1).seen() == [FIRING, RESOLVED]
        rig.storing = True
        assert rig.run(5).seen() == [FIRING, RESOLVED, PAST]
        assert rig.sent()[2]["kind"] == "below"

    def test_one_that_ended_in_it_does_not_hide_the_next(self, rig, kind):
        outage(rig.run(20, 26), kind, (5, 23), (20, 27), (5, 23))
        assert rig.run(5).seen() == [FIRING, RESOLVED, PAST]

    def test_two_short_spells_on_either_side_do_not_add_up(self, rig, kind):
        outage(rig.run(6, 26), kind, (3, 23))
        assert rig.run(6, 26).run(5).seen() == []


SPELL = st.tuples(st.integers(1, 15), st.sampled_from([23, 26]), st.sampled_from("..bs"))


@settings(max_examples=25)
@given(st.lists(SPELL, max_size=10))
def test_whatever_the_outages_no_excursion_is_missed_or_told_twice(tmp_path_factory, spells):
    rig, values = Rig(tmp_path_factory.mktemp("rig"), RULE + PATIENT), []
    for seconds, value, fault in [*spells, (5, 23, ".")]:
        rig.broker, rig.storing = fault != "b", fault != "s"
        rig.run(seconds, value)
        values += [value] * seconds
    rig.now_ns += 3600 * S  # ends an alert that is held for flapping
    rig.run(1)
    starts = [n for n in range(len(values)) if [23, *values][n : n + 12] == [23] + [26] * 11]
    told = [notice for notice in rig.sent() if notice["reason"] in ("firing", "past")]
    ended = [notice for notice in rig.sent() if notice["state"] == "resolved"]
    assert len(told) == len(ended) <= len(starts)
    for start in starts:
        last = iso(START_NS + values.index(23, start) * S)
        first = iso(START_NS + (start + 1) * S)
        assert any(notice["since"] <= last and first < notice["until"] for notice in ended)


@pytest.mark.parametrize("step_s", [8 * 3600, 8, -3600])
def test_a_clock_step_fires_nothing_and_wedges_nothing(tmp_path, step_s):
    rig = Rig(tmp_path, ESCALATING.replace("remind", 'silent_for = "5s"\nremind')).run(5).run(5, 26)

    def step():
        rig.now_ns += step_s * S
        rig.publish([], [event("clock", "The clock stepped.", rig.now_ns)])

    step()
    assert rig.run(3, 26).run(5).seen() == []
    rig.run(12, 26).deliver()
    step()
    assert rig.run(90, 26).seen() == rig.seen("boss") == []
    assert rig.run(15, 26).run(1).seen() == [("range", "reminder"), RESOLVED]


def test_a_state_file_of_version_1_is_still_read(tmp_path):
    shutil.copy(FORMATS / "alerts-v1.json", tmp_path / "alerts.json")
    rig = Rig(tmp_path)
    rig.life_cycle.state, damage = load_state(tmp_path / "alerts.json")
    rig.now_ns += 60 * S
    rig.restart()
    assert damage is None
    assert (states(rig), rig.life_cycle.silence_of("health.disk").by) == (["acknowledged"], "A")
    assert rig.run(1).seen() == [FIRING, RESOLVED]


def test_a_newer_state_file_is_refused_and_a_damaged_one_is_kept(tmp_path):
    file = tmp_path / "alerts.json"
    file.write_text('{"version": 2, "open": 5}')
    with pytest.raises(UsageError, match="newer temcal"):
        load_state(file)
    file.write_bytes(b'{"version": 1, "op\0')
    state, damage = load_state(file)
    assert state.open == [] and "damaged" in damage
    assert [kept.read_bytes() for kept in tmp_path.iterdir()] == [b'{"version": 1, "op\0']


def test_a_first_start_judges_what_was_measured_since_the_rule_was_written(tmp_path):
    rig = Rig(tmp_path)
    rig.alerting = False
    written_ns = rig.run(20, 19).run(20).now_ns
    rig.run(20, 27).run(20)
    (notice,) = rig.start_for_the_first_time(written_ns).run(20).sent()
    assert (notice["reason"], notice["value"]) == ("past", 27)
