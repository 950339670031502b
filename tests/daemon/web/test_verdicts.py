import dataclasses

import pytest
from msgspec.structs import astuple

from temcal.daemon.bus.api.alerts import AlertDetail
from temcal.daemon.bus.api.overview import overview, relies_on_alert
from temcal.daemon.bus.api.status import RoleStatus, Statuses
from temcal.daemon.core.names import ROLES
from temcal.daemon.core.times import iso
from temcal.daemon.web import verdicts
from temcal.daemon.web.status import BenchStatus
from tests.support.alerts import config_of
from tests.support.structs import filled


def channel(value, unit="", **changes):
    usual = {"stale": False, "quality": "good", "band": None, "instrument": None}
    return {"value": value, "unit": unit, **usual, **changes}


def room(value, **changes):
    return channel(value, "degC", **{"band": {"below": 21.0, "above": 25.0}, **changes})


def alert(rule, channel=None, state="firing"):
    return [{"rule": rule, "channel": channel, "state": state, "text": f"{rule} fires."}]


def without(role):
    return {name: {} for name in ROLES if name != role}


def status(channels=(), **changes):
    usual = {"room": room(23.0), "c_r": channel(3e5), "c_r_corrected": channel(3e5)}
    fields = {
        "channels": usual | dict(channels),
        "room_channel": "room",
        "roles": without(None),
        "ready": True,
        "instruments": {"logger": {"state": "up"}},
        "model": {},
        "derives_c_r": True,
        "reference": 23.0,
    }
    return filled(BenchStatus, fields | changes)


def test_all_is_well():
    assert {verdict.level for verdict in astuple(verdicts.of(status()))} == {"good"}


@pytest.mark.parametrize(
    ("changes", "level", "words"),
    [
        ({"channels": {"room": room(25.01)}}, "bad", "above its band"),
        ({"channels": {"room": room(20.9)}}, "bad", "the limit is 21 °C"),
        ({"channels": {"room": room(23.0, stale=True)}}, "bad", "last read 23.00 °C"),
        ({"channels": {"room": room(None, stale=True)}}, "unknown", "Waiting"),
        ({"channels": {"room": room(40.0, band=None)}}, "unknown", "no band"),
        ({"channels": {"room": room(9.0, band={"below": None, "above": 25})}}, "good", "at most"),
        ({"alerts": alert("trend", "room")}, "warning", "trend fires"),
        ({"alerts": alert("trend", "room", "pending")}, "good", "21 to 25"),
        ({"room_channel": None}, "unknown", "No thermometer"),
    ],
)
def test_room(changes, level, words):
    verdict = verdicts.room(status(**changes))
    assert verdict.level == level
    assert words in verdict.headline + verdict.detail


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"derives_c_r": False}, "[cell]"),
        ({"roles": without("analyze")}, "`analyze` is not running"),
        ({"calibration": {"active": True}}, "Calibrating"),
        ({"not_derived": {"c_r": "the tone is off"}}, "The tone is off."),
        ({"channels": {"c_r": channel(3e5, stale=True)}}, "No C_r now"),
        ({"model": None, "model_held": "run `temcal accept`"}, "`temcal accept`"),
        ({"model": None, "model_note": "too little history"}, "Too little history."),
        ({"channels": {"c_r_corrected": channel(3e5, stale=True)}}, "not corrected"),
        ({"channels": {"c_r_corrected": channel(3e5, quality="extrapolated")}}, "outside"),
        ({"channels": {"c_r_corrected": channel(3e5, quality="settling")}}, "settling"),
        ({"problems": ["C_r is in doubt: a factor twice."]}, "a factor twice"),
        ({"models": {"probe": {"misfit": "it no longer fits"}}}, "no longer fits"),
        ({"alerts": alert("health.through", state="acknowledged")}, "health.through fires"),
    ],
)
def test_every_doubt_keeps_c_r_from_being_called_trusted(changes, words):
    verdict = verdicts.c_r(status(**changes))
    assert verdict.level != "good"
    assert words.lower() in (verdict.headline + verdict.detail).lower()


@pytest.mark.parametrize(
    ("changes", "level", "words"),
    [
        ({"broker_problem": "no broker"}, "bad", "No broker."),
        ({"roles": without("record")}, "bad", "`record` is not running"),
        ({"roles": without("analyze"), "derives_c_r": False}, "good", "Nothing"),
        ({"instruments": {"a": {"state": "down"}, "b": {"state": "faulty"}}}, "bad", "2 problems"),
        ({"instruments": {"a": {"state": "starting"}}}, "unknown", "Starting"),
        ({"problems": ["the store is away"]}, "bad", "The store is away."),
        ({"alerts": alert("health.disk")}, "bad", "health.disk"),
        ({"alerts": alert("health.store")}, "bad", "health.store"),
        ({"alerts": [alert("health.store")[0] | {"clear_since": "x"}]}, "warning", "health.store"),
        ({"alerts": alert("wet", "humidity")}, "warning", "wet fires"),
        ({"backlog": 5000}, "warning", "5000"),
    ],
)
def test_health(changes, level, words):
    verdict = verdicts.health(status(**changes))
    assert verdict.level == level
    assert words in verdict.headline + verdict.detail


@pytest.mark.parametrize(
    ("acquire", "alerts", "words"),
    [
        ({"hosted_with": ["acquire", "alert"]}, None, "`alert` is not running"),
        ({"role": "alert", "broker_problem": "It denies a topic."}, None, "denies"),
        ({"backlog": 9, "stored_through_ns": 1, "time": iso(10**11)}, None, "have waited"),
        ({"backlog": 5000}, alert("health.backlog"), "health.backlog fires"),
    ],
)
def test_what_no_role_says_of_itself_is_still_a_problem(acquire, alerts, words):
    statuses = Statuses(acquire=filled(RoleStatus, acquire))
    if alerts:
        statuses["alert"] = filled(RoleStatus, {"detail": filled(AlertDetail, {"alerts": alerts})})
    (problem,) = overview("lab", statuses).problems
    assert words in problem and verdicts.health(status(problems=[problem])).level == "bad"


@pytest.mark.parametrize("rule", ["above = 25", 'unchanged_for = "1h"', 'silent_for = "1h"', None])
def test_any_rule_needs_the_alert_role(tmp_path, rule):
    config = config_of(tmp_path, f'[alerts.a]\nchannel = "room"\n{rule}' if rule else "")
    statuses = Statuses(acquire=filled(RoleStatus, {}))
    needs_alert = relies_on_alert(dataclasses.replace(config, notify={}))
    problems = overview("lab", statuses, needs_alert=needs_alert).problems
    assert problems == (["The role `alert` is not running."] if rule else [])
