"""Settings, frequencies and checks."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from temcal.daemon.analyze.sweep.plan import checks, frequencies_of, ladder
from temcal.daemon.bench.drive import Drive
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.api.steps import Part, Survey
from temcal.daemon.bus.api.sweeps import SweepRequest
from temcal.daemon.config.bench import load_config
from temcal.daemon.config.calibration import CalibrationSettings
from temcal.daemon.core.errors import UsageError


def config_of(folder, text=""):
    (folder / "bench.toml").write_text(f'[bench]\nname = "b"\n{text}')
    return load_config(folder / "bench.toml")


def test_the_ladder_is_decades_and_then_steps():
    megahertz = [hz / 1e6 for hz in ladder(3e6, 170e6, 50e6)]
    assert megahertz == [3, 5, 10, 20, 50, 100, 150, 170]


@given(st.floats(1, 1e10), st.floats(1, 1000), st.floats(0.001, 10))
def test_a_ladder_has_both_ends_and_no_gap(start_hz, ratio, step_share):
    stop_hz = start_hz * ratio
    rungs = ladder(start_hz, stop_hz, step_hz := stop_hz * step_share)
    assert (rungs[0], rungs[-1]) == (start_hz, stop_hz)
    assert all(0 < b - a <= step_hz * 1.000001 + 0.001 for a, b in pairwise(rungs))


def test_a_range_narrows_the_files_list():
    settings = CalibrationSettings(frequencies_hz=(3e8, 1e8, 2e8))
    assert frequencies_of(SweepRequest(start_hz=1.5e8), settings) == (2e8, 3e8)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (SweepRequest(step_hz=1.0), "larger step"),
        (SweepRequest(start_hz=2e9), "below its start"),
        (SweepRequest(start_hz=1e6, frequencies_hz=(1e8,)), "not both"),
    ],
)
def test_an_impossible_range_is_refused(request_, message):
    with pytest.raises(UsageError, match=message):
        frequencies_of(request_, CalibrationSettings())


def test_every_instrument_but_the_counter_must_cover_the_range(tmp_path):
    config = config_of(tmp_path)
    narrow = {role: Part(name=role, range_hz=(1e7, 3.5e8)) for role in ("counter", "forward")}
    survey = Survey(
        parts={**narrow, "generator": Part(name="source", problem="source: no reply")},
        temperatures={},
        setup=Setup.of(config).id,
        procedure=None,
        held_off=None,
        max_power_dbm=20,
        amplifier_gain_db=0,
    )
    behind = replace(survey, clock_problem="The clock shows 1970-01-01.")
    first = next(checks("calibration", [Drive(9e8, 12, 20, 20)], behind, config))
    assert not first.ok and "wrong date" in first.text
    found = checks("calibration", [Drive(9e8, 12, 20, 20)], survey, config)
    missing, uncovered, silent = (check.text for check in found if not check.ok)
    assert "`probe`" in missing and uncovered.startswith("forward covers") and "no reply" in silent


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[calibration]\nmax_power = 20", "calibration.max_power.*20dBm"),
        ("[calibration]\nmax_pwer = 20", 'mean "max_power"'),
        ("[calibration]\nmax_reflection = 1.5", "from 0 to 1"),
        ("[calibration]\nroom_min = 26", "room_max"),
        ('[calibration]\nstop = "1MHz"', "below start"),
        ('[calibration]\nlease = "0s"', "at least"),
        ("[calibration.valid]\nthrough = -1", "calibration.valid.through"),
        ('[schedule]\nzero = "25:00"', "schedule.zero.*time of day"),
        ('[schedule]\nzero = "Someday 02:00"', "time of day"),
        ('[schedule]\nzero = "0s"', "interval"),
        ("[schedule]\nzero = []", "no time"),
        ('[schedule]\ntimezone = "../x"', "time zone"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        config_of(tmp_path, text)
