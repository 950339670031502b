"""Levelling against sound and broken RF chains, with no instruments."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.acquire.rf.levelling import Leveller, LimitError, check_forward, check_reflected
from temcal.daemon.bench.drive import Drive
from temcal.daemon.config.calibration import RfLimits

DRIVE = Drive(100e6, incident_dbm=12.0, forward_db=20.0, reflected_db=20.0)
NEXT = Drive(200e6, incident_dbm=12.0, forward_db=20.0, reflected_db=20.0)


def level(leveller, sensor, levels, drive=DRIVE, cold=True):
    approach = leveller.approach(drive, cold=cold)
    levels.append(approach.level_dbm)
    while not approach.is_reached(sensor(approach.level_dbm)):
        levels.append(approach.level_dbm)
    leveller.remember(approach)


@given(st.floats(0, 50), st.floats(-5, 40), st.floats(-70, -35))
def test_the_target_is_reached_from_below(declared_db, surplus_db, floor_dbm):
    gain_db, levels = declared_db + surplus_db, []
    leveller = Leveller(RfLimits(amplifier_gain_db=declared_db))
    level(leveller, lambda dbm: max(dbm + gain_db - 20, floor_dbm), levels)
    assert levels[-1] + gain_db == pytest.approx(12, abs=0.101)
    assert max(levels) == levels[-1]


@given(st.none() | st.floats(-90, -8.2), st.floats(0, 30), st.booleans(), st.floats(12.5, 30))
def test_a_stuck_sensor_never_takes_the_power_past_the_limits(stuck_dbm, gain_db, cold, most_dbm):
    leveller, levels = Leveller(RfLimits(max_power_dbm=most_dbm)), []
    level(leveller, lambda dbm: dbm + gain_db - 20, [])
    with pytest.raises(LimitError, match="cannot level"):
        level(leveller, lambda _: stuck_dbm, levels, NEXT, cold)
    assert max(levels) <= most_dbm and max(levels) + gain_db <= 12.1 + 6
    if stuck_dbm is None or stuck_dbm < -30:
        assert max(levels) + gain_db <= 12.1 - 6


def test_too_much_loss_is_refused_and_not_clipped():
    levels = []
    with pytest.raises(LimitError, match="headroom"):
        level(Leveller(RfLimits()), lambda dbm: dbm - 7 - 20, levels)
    assert max(levels) == 2


def test_a_power_over_the_limit_is_refused_before_and_after():
    with pytest.raises(LimitError, match="max_power"):
        Leveller(RfLimits(max_power_dbm=11.9)).approach(DRIVE, cold=True)
    check_forward(-0.1, DRIVE, RfLimits())
    with pytest.raises(LimitError, match="max_power"):
        check_forward(0.1, DRIVE, RfLimits())


def test_reflected_power_has_a_relative_and_an_absolute_limit():
    check_reflected(-14.1, DRIVE, RfLimits())
    with pytest.raises(LimitError, match="reflected"):
        check_reflected(-13.9, DRIVE, RfLimits())
    with pytest.raises(LimitError, match="reflected"):
        check_reflected(-19.9, DRIVE, RfLimits(max_reflected_dbm=0.0))
