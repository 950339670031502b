import csv
import json
import time
from types import SimpleNamespace
from unittest.mock import AsyncMock, MagicMock

import numpy as np
import pytest
from click.testing import CliRunner
from msgspec.structs import replace
from pytest import approx

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.raw import DriftUsed
from temcal.analysis.drift import fit_drift
from temcal.analysis.errors import InputError
from temcal.daemon.bus.api.models import ModelFile
from temcal.daemon.bus.api.status import AnalyzeDetail
from temcal.daemon.cli.main import cli
from temcal.daemon.config.lab import Lab
from temcal.daemon.core.readings import Reading
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.tools import field
from temcal.drivers.simulator import SimulatedBench
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.structs import filled
from tests.support.sweeps import resonance_db, sweep

SECTIONS = """
[monitor]
frequency = "100MHz"
[instruments.analyzer]
driver = "keysight-xseries"
resource = "{keysight-xseries}"
interval = "200ms"
[instruments.logger]
driver = "keysight-3497x"
resource = "{keysight-3497x}"
interval = "200ms"
channels.room = {{ input = 101, sensor = "J" }}
"""
UNUSED = dict.fromkeys(["keysight-xseries", "keysight-3497x"], "TCPIP::127.0.0.1::5025::SOCKET")


@pytest.fixture(scope="module")
def calibration():
    time_s = np.arange(0, 86400, 120.0)
    room_c = 23 + 2 * np.sin(time_s / 2500) + np.sin(time_s / 700)
    noise_db = np.random.default_rng(0).normal(0, 0.005, time_s.size)
    model = fit_drift(time_s, -0.12 * (room_c - 23) + noise_db, {"room": room_c}, unit="dB")
    used = DriftUsed(tone_hz=1e8, coefficient_db_per_c=-0.12, model=json.loads(model.to_json()))
    return evaluate(sweep(extra_db=resonance_db, drift_model=used))


@pytest.fixture
def bench(tmp_path, monkeypatch, calibration):
    monkeypatch.chdir(tmp_path)
    with Bench(tmp_path, SECTIONS.format_map(UNUSED)) as bench:
        Archive(bench.data_dir / "calibrations").save(calibration)
        yield bench


@pytest.fixture
def at_minus_60_dbm(calibration):
    return approx(calibration.points[2].c_r * 10**-4.5, rel=1e-3)


def run(*arguments):
    command = ["field", *arguments]
    return CliRunner().invoke(cli, command, standalone_mode=False, catch_exceptions=False)


def from_file(bench, text, *arguments):
    (bench.folder / "readings.csv").write_text(text, encoding="utf-8")
    return list(csv.DictReader(run("--file", "readings.csv", *arguments).stdout.splitlines()))


@pytest.mark.parametrize(
    "arguments",
    [
        ["-60"],
        ["1nW"],
        ["--reading", "46.99dBµV"],
        ["-60.24dBm", "--temperature", "25"],
        ["-60", "--temperature", "25", "--no-drift"],
        ["-61.5", "--cable", "2", "--old-cable", "0.5dB"],
    ],
)
def test_a_single_reading(bench, at_minus_60_dbm, arguments):
    result = json.loads(run("-f", "100MHz", *arguments, "--json").stdout)
    assert (result["field"], result["simulated"]) == (at_minus_60_dbm, True)


def test_a_cables_table_with_two_losses_needs_its_column(bench, at_minus_60_dbm, tmp_path):
    (file := tmp_path / "cables.csv").write_text(
        "MHz,Loss A (dB),Loss B (dB)\n1,1,2.5\n2000,1,2.5\n"
    )
    given = ["-f", "100MHz", "-61.5", "--cable", str(file), "--old-cable", str(file), "--json"]
    assert "--cable-column" in str(CliRunner().invoke(cli, ["field", *given]).exception)
    result = run(*given, "--cable-column", "Loss B", "--old-cable-column", "2")
    assert json.loads(result.stdout)["field"] == at_minus_60_dbm


@pytest.mark.parametrize(("age_s", "drift_db"), [(0, approx(-0.24, abs=0.003)), (3000, None)])
def test_the_benchs_record_corrects_a_reading_unless_it_is_stale(bench, age_s, drift_db):
    end_ns = time.time_ns() - age_s * 10**9
    room = [Reading("room", end_ns - n * 60 * 10**9, 25.0, "degC") for n in range(300)]
    with open_store(bench.config) as store:
        store.write(WriteBatch(bench.name, room))
    assert json.loads(run("-f", "100MHz", "-60", "--json").stdout)["drift_db"] == drift_db


@pytest.mark.parametrize(
    "text",
    [
        "frequency (MHz),probe (dBm),room (°C)\n100,-60.24,25\n100,-60,23\n",
        "-60\n-60\n",
        "time,Level (dBm),Temp (°F)\n0,-60.24,77\n10,-60.24,77\n",
        "time,channel,value,unit\n2026-01-01T00:00:00Z,room,25,degC\n"
        "2026-01-01T00:00:01Z,probe,-60.24,dBm\n2026-01-01T00:00:02Z,probe,-60.24,dBm\n",
    ],
)
def test_readings_in_a_file(bench, at_minus_60_dbm, text):
    rows = from_file(bench, text, "-f", "100MHz")
    assert [float(row["field_v_per_m"]) for row in rows] == [at_minus_60_dbm] * 2


def test_an_analyzers_trace_in_a_given_unit(bench, at_minus_60_dbm):
    text = "RBW,1000\nSpan,100000000\nDATA\n0,90\n100000000,46.99\n"
    with pytest.raises(InputError, match=r"line 4: 0 MHz .* --skip-invalid"):
        from_file(bench, text, "--unit", "dBuV")
    (row,) = from_file(bench, text, "--unit", "dBuV", "--skip-invalid")
    assert float(row["field_v_per_m"]) == at_minus_60_dbm


def test_a_row_outside_the_valid_range_stops_the_file_unless_skipped(bench):
    text = "frequency (MHz),probe\n100,-60\n975,-60\n"
    with pytest.raises(InputError, match="line 3: 975 MHz lies beside the invalid point"):
        from_file(bench, text)
    assert len(from_file(bench, text, "--skip-invalid")) == 1


def test_an_invalid_frequency_gives_no_number(bench):
    result = temcal("field", "-f", "1GHz", "-60dBm", expect=2)
    assert result.stdout == "" and "higher mode" in result.stderr


@pytest.mark.parametrize(("running", "tone_hz"), [("long-cable", 2e8), ("default", 1e8)])
def test_the_running_model_serves_only_its_configuration(
    monkeypatch, calibration, running, tone_hz
):
    summary = {"id": "a", "channel": "probe", "configuration": running, "tone": 2e8}
    connection, session = MagicMock(), AsyncMock()
    connection.__aenter__.return_value = session
    session.statuses.return_value = SimpleNamespace(
        acquire=None, analyze=filled(AnalyzeDetail, {"model": summary})
    )
    session.call.return_value = filled(
        ModelFile, {"file": json.dumps(calibration.raw.drift_model.model)}
    )
    monkeypatch.setattr(field, "connect", lambda config: connection)
    raw = replace(calibration.raw, configuration={"monitor": {"configuration": "long-cable"}})
    config = SimpleNamespace(name=raw.bench, lab=Lab())
    assert field.choose_model(replace(calibration, raw=raw), config, None)[1] == tone_hz


def test_live(bench, calibration):
    with SimulatedBench(drivers=list(UNUSED), time_scale=0) as simulated:
        bench.write(SECTIONS.format_map(simulated.resources))
        bench.start("acquire", "record")
        printed = temcal("field", "--live", "--count", 4).stdout
    last = list(csv.DictReader(printed.splitlines()))[3]
    corrected_dbm = float(last["reading_dbm"]) - float(last["drift_db"])
    expected = calibration.points[2].c_r * 10 ** ((corrected_dbm - 30) / 20)
    assert float(last["field_v_per_m"]) == approx(expected)
