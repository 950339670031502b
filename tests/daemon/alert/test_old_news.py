"""A wrong clock, a restore or an import sends nothing old, and deafens nothing."""

import copy

import msgspec
import pytest

from temcal.daemon.core.readings import GOOD, WRONG_CLOCK, Reading, event
from temcal.daemon.journal.file import journal_path
from temcal.daemon.journal.journal import Journal
from tests.support.alerts import RULE, START_NS, Rig, S

DAY = 86400 * S
FIRING, RESOLVED, PAST = ("range", "firing"), ("range", "resolved"), ("range", "past")
ERRORS_NS = [-START_NS, -40 * DAY, 2 * DAY, 3650 * DAY]


@pytest.fixture
def rig(tmp_path):
    """Its store has excursions from before the rule, and one that was reported."""
    rig = Rig(tmp_path, RULE + 'flap_hold = "0s"\n[health]\nfor = "1d"')
    for began_ns in (START_NS - 50 * DAY, START_NS - 30 * DAY, START_NS - 100 * S):
        rig.journal += [
            Reading("room", began_ns + n * S, 28 - n // 20 * 5, "degC") for n in range(25)
        ]
    assert rig.run(5).run(20, 26).run(5).seen() == [FIRING, RESOLVED]
    rig.deliver()
    return rig


def miss_an_excursion(rig):
    rig.alerting = False
    rig.run(20, 27).run(5).restart()


@pytest.mark.parametrize("error_ns", ERRORS_NS)
@pytest.mark.parametrize("how", ["start", "step"])
@pytest.mark.parametrize("spanning", [False, True])
def test_a_wrong_clock_repeats_nothing_and_hides_nothing(rig, error_ns, how, spanning):
    def set_clock(step_ns):
        rig.now_ns += step_ns
        if how == "start":
            rig.restart()

    quality = WRONG_CLOCK if error_ns < 0 else GOOD
    rig.run(20, 26 if spanning else 23)
    set_clock(error_ns)
    rig.run(20, 26, quality).run(5, 23, quality).run(20, 26 if spanning else 23, quality)
    set_clock(-error_ns)
    rig.run(20).restart()
    assert rig.run(20).seen() == [FIRING, RESOLVED] * (1 + spanning)
    rig.deliver()
    miss_an_excursion(rig)
    assert rig.run(5).run(20, 26).seen() == [PAST, FIRING]


@pytest.mark.parametrize("error_ns", ERRORS_NS)
def test_what_was_missed_as_the_clock_came_right_is_still_told(rig, error_ns):
    rig.now_ns += error_ns
    rig.restart()
    rig.run(10).now_ns -= error_ns
    miss_an_excursion(rig)
    assert rig.run(5).seen() == [PAST]


def test_a_first_start_in_1970_does_not_make_all_history_new(rig):
    rig.now_ns -= START_NS
    rig.start_for_the_first_time(rig.now_ns).run(10).now_ns += START_NS + 2 * DAY
    rig.restart()
    assert rig.run(10).seen() == []


def test_a_silence_set_by_a_clock_years_ahead_lasts_only_as_long_as_was_asked(rig):
    rig.now_ns += 3650 * DAY
    rig.run(1).life_cycle.silence("range", 60, "A", "")
    rig.now_ns -= 3650 * DAY
    rig.restart()
    assert rig.run(50, 26).seen() == [] and rig.run(20, 26).seen() == [FIRING]


def test_a_restored_state_sends_only_what_nobody_has_been_told(rig):
    backup = copy.deepcopy(rig.life_cycle.state)
    rig.run(20, 19).run(5).life_cycle.state = backup
    miss_an_excursion(rig)
    assert [notice["peak"] for notice in rig.run(5).sent()] == [27]


@pytest.mark.parametrize("is_ahead", [False, True])
@pytest.mark.parametrize("was_killed", [False, True])
def test_readings_imported_into_an_outage_notify_nobody(rig, is_ahead, was_killed):
    stopped_ns = rig.now_ns
    rig.events.append(event("start", "", START_NS))
    rig.events += [] if was_killed else [event("stop", "", stopped_ns)]
    rig.now_ns += S if is_ahead else 200 * S
    rig.import_readings(stopped_ns + 90 * S, [19] * 30 + [23])
    rig.now_ns = stopped_ns + 200 * S
    rig.events.append(event("start", "", rig.now_ns, last_ns=stopped_ns))
    miss_an_excursion(rig)
    assert [notice["peak"] for notice in rig.run(5).sent()] == [27]


@pytest.mark.parametrize("has_journal", [False, True])
def test_an_import_hides_no_measured_excursion(rig, has_journal):
    began_ns, rig.alerting = rig.now_ns, False
    rig.run(20, 27).run(5).run(40, None).run(5)
    if has_journal:  # it also tells rows that fill a gap while `acquire` ran
        journal = Journal(journal_path(rig.config.data_dir, "acquire"), rig.config.journal, print)
        for reading in rig.journal:
            if reading.time_ns > began_ns and reading.channel == "room":
                journal.append(msgspec.json.encode([reading]), b"[]", 1, reading.time_ns)
        journal.close()
        rig.import_readings(began_ns + 30 * S, [19] * 30)
        rig.run(1)
    rig.import_readings(began_ns - S // 2, [23, 23] + [27] * 19 + [23])
    rig.restart()
    assert [notice["peak"] for notice in rig.run(5).sent()] == [27]
