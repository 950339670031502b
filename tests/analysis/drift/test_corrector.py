"""Applying and storing a model. The frozen file is a model in format version 1."""

import json
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.analysis.drift import Corrector, DriftModel
from temcal.analysis.drift.response import Curvature
from temcal.analysis.errors import InputError
from tests.support.frozen import FORMATS

FROZEN = FORMATS / "model-v1.json"
MODEL = DriftModel.from_json(FROZEN.read_bytes())
HOUR_S = 3600.0
TIME_S = np.cumsum(np.random.default_rng(0).uniform(20, 100, 1200))
ROOM = 24 + 2 * np.sin(TIME_S / 2000)


def test_the_frozen_model_gives_the_hand_calculation():
    # A step of 2 °C, 1000 s before; gains -0.06 and -0.04, lags 300 and 2400 s, dead time 100 s.
    room = np.array([0, 0, 1000]), np.array([23, 25, 25])
    drift = 2 * (-0.06 * (1 - np.exp(-900 / 300)) - 0.04 * (1 - np.exp(-900 / 2400)))
    assert MODEL.correct([1000], [-40], {"room": room}) == pytest.approx(-40 - drift, abs=1e-12)
    assert DriftModel.from_json(MODEL.to_json()) == MODEL


def test_a_curve_goes_on_straight_beyond_the_temperatures_seen():
    curved = replace(MODEL, response=replace(MODEL.response, curvature=Curvature(0.01, 22, 28)))
    drift = [curved.drift([0], [degc]).drift[0] for degc in (23, 28, 30, 32)]
    assert drift == pytest.approx([0, -0.5 + 0.05, -0.45 - 0.08, -0.45 - 0.16])


@given(st.lists(st.integers(1, len(TIME_S) - 1), max_size=12, unique=True))
def test_live_equals_batch_however_the_readings_arrive(cuts):
    room = np.where(np.arange(len(ROOM)) % 97 == 50, 85.0, ROOM)
    batch, corrector = MODEL.drift(TIME_S + 5, (TIME_S, room)), Corrector(MODEL)
    for start, end in pairwise([0, *sorted(cuts), len(TIME_S)]):
        corrector.feed("room", TIME_S[start:end], room[start:end])
        live = corrector.over(TIME_S[start:end] + 5)
        for name, entries in vars(live).items():
            np.testing.assert_allclose(entries, getattr(batch, name)[start:end], atol=1e-12)


def test_a_restart_warmed_from_history_gives_the_same_values():
    batch, restart = MODEL.drift(TIME_S, ROOM), 900
    history = slice(np.searchsorted(TIME_S, TIME_S[restart] - MODEL.history_s), restart)
    assert history.start > 0
    corrector = Corrector(MODEL)
    corrector.feed("room", TIME_S[history], ROOM[history])
    for row in range(restart, len(TIME_S)):
        corrector.feed("room", TIME_S[row], ROOM[row])
        corrector.feed("room", TIME_S[row] - 500, 20.0)
        corrector.feed("cell", TIME_S[row], 20.0)
        live = corrector.at(TIME_S[row])
        assert live.drift == pytest.approx(batch.drift[row], abs=1e-6)
        assert live.marks == ()


@given(st.floats(TIME_S[0], TIME_S[-1]))
def test_the_future_changes_nothing(now_s):
    altered = np.where(now_s < TIME_S, ROOM + 3, ROOM)
    drifts = [MODEL.drift([now_s], (TIME_S, degc)).drift for degc in (ROOM, altered)]
    assert drifts[0] == drifts[1]


def test_there_is_no_drift_before_the_first_temperature():
    corrector = Corrector(MODEL)
    assert corrector.at(0) is None
    corrector.feed("room", 10, 24)
    assert corrector.at(9) is None
    assert corrector.at(10).drift == pytest.approx(-0.1)


def test_each_mark_comes_with_a_larger_uncertainty():
    def after(hours, degc, silent_s=0):
        corrector, time_s = Corrector(MODEL), np.arange(0, hours * HOUR_S + 1, 60)
        corrector.feed("room", time_s, np.full(len(time_s), degc))
        return corrector.at(time_s[-1] + silent_s)

    calm = after(12, 23)
    assert calm.marks == ()
    assert calm.uncertainty == pytest.approx(np.sqrt(0.013**2 - 0.012**2))
    marked = {"outside": after(12, 31), "settling": after(1, 23), "stale": after(12, 23, 900)}
    for mark, drift in marked.items():
        assert drift.marks == (mark,)
        assert drift.uncertainty > 4 * calm.uncertainty


def test_the_lags_settle_again_after_a_gap():
    time_s = TIME_S + HOUR_S * (np.arange(len(TIME_S)) >= 600)
    assert MODEL.drift(time_s, ROOM).settling[[599, 600, -1]].tolist() == [False, True, False]


def test_a_thermometers_glitch_is_held_back_but_a_lasting_leap_is_followed():
    rows = np.arange(len(TIME_S))
    glitch = MODEL.drift(TIME_S, np.where(rows == 500, 85.0, 23.0)).drift
    assert not glitch.any()
    assert MODEL.drift(TIME_S, np.where(rows >= 500, 43.0, 23.0)).drift[-1] == pytest.approx(-2)


def test_another_thermometer_cannot_stand_in_by_accident():
    with pytest.raises(InputError, match='needs the thermometer "room", but got cell'):
        MODEL.drift(TIME_S, {"cell": ROOM})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade temcal"),
        ({"format": "other"}, "not a drift model"),
        ({"coefficient": None}, "damaged"),
        ({"seen": {}}, "damaged"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        DriftModel.from_json(json.dumps(json.loads(FROZEN.read_bytes()) | change))


def test_numpy_loads_only_on_demand_and_scipy_never():
    program = """
import sys, temcal.analysis.errors
assert "numpy" not in sys.modules
from temcal.analysis import fit_drift
degc = [23 + (row // 20) % 2 for row in range(200)]
assert fit_drift(range(200), degc, degc).usable
assert not {"scipy", "matplotlib"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", program], check=True)
