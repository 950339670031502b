import csv
import io
import json
from datetime import UTC, datetime

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.drift_days import simulate_day, trail
from temcal.analysis import DriftModel
from temcal.analysis.errors import InputError
from temcal.daemon.cli import correct, fit
from temcal.daemon.core.errors import UsageError
from tests.support.cli import temcal

DAY = simulate_day(2, step_s=120)
DATES = [datetime.fromtimestamp(1.8e9 + time_s, UTC).isoformat() for time_s in DAY.time_s]


def write(path, header, *columns):
    lines = [header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def run(module, *arguments):
    result = CliRunner().invoke(module.command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def rows_of(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


@pytest.fixture
def log(tmp_path):
    columns = DAY.time_s, DAY.value, DAY.temperature
    return write(tmp_path / "log.csv", "time,value,temperature", *columns)


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "model.json"


def test_fit_then_correct_as_a_user_would(log, saved):
    summary = json.loads(temcal("fit", log, "--out", saved, "--json").stdout)
    assert summary["usable"] is True
    assert summary["reference"] == 23
    assert summary["interval"][0] < DAY.coefficient < summary["interval"][1]
    assert summary["line"]["slope"] == pytest.approx(np.polyfit(DAY.temperature, DAY.value, 1)[0])
    correlation = np.corrcoef(DAY.temperature, DAY.value)[0, 1]
    assert summary["line"]["r_squared"] == pytest.approx(correlation**2)

    rows = rows_of(temcal("correct", log, "--model", saved))
    corrected = np.array([float(row["corrected"]) for row in rows])
    model = DriftModel.from_json(saved.read_bytes())
    assert np.array_equal(corrected, model.correct(DAY.time_s, DAY.value, DAY.temperature))
    assert np.abs(corrected - (-40 + DAY.irreducible))[100:].max() < 0.02
    assert (rows[0]["marks"], rows[-1]["marks"]) == ("settling", "")
    assert "not a drift model" in temcal("correct", log, "--model", log, expect=2).stderr


def test_fit_explains_itself_and_draws_any_name(tmp_path):
    cell = trail(DAY.temperature, 7200, 120).round(2)
    columns = DATES, DAY.value, cell, DAY.temperature
    log = write(tmp_path / "log.csv", r"time,受信 $\x$ (dBm),cell (°C),room (°C)", *columns)
    text = " ".join(run(fit, log, "--plot", tmp_path / "fit.svg").stdout.split())
    for part in ('follows "room"', '"cell" adds nothing', "dB per °C against room", "(chosen)"):
        assert part in text
    picture = (tmp_path / "fit.svg").read_text(encoding="utf-8")
    for part in ("Straight line", "With the lag removed", "Allan deviation", "before", "after"):
        assert part in picture


def test_an_unusable_model_leaves_the_values_and_says_so(tmp_path, saved):
    log = write(tmp_path / "log.csv", "time,value,temperature", DAY.time_s, DAY.value, [23] * 720)
    output = run(fit, log, "--out", saved, "--json", "--plot", tmp_path / "fit.png").stdout
    summary = json.loads(output, parse_constant=pytest.fail)
    assert summary["usable"] is False
    assert summary["interval"][0] < summary["coefficient"] < summary["interval"][1]
    result = run(correct, log, "--model", saved)
    assert "not corrected" in result.stderr
    assert [float(row["corrected"]) for row in rows_of(result)] == DAY.value.tolist()
    assert {row["marks"] for row in rows_of(result)} == {"uncorrected"}


def test_every_row_comes_out_in_its_place(log, saved, tmp_path):
    run(fit, log, "--out", saved)
    columns = [120, 0, 60, 180, 240], [1, 2, "", 4, 5], [24, "", 24, 24, ""]
    other = write(tmp_path / "other.csv", "time,value,temperature", *columns)
    rows = rows_of(run(correct, other, "--model", saved))
    assert [row["time"] for row in rows] == ["120", "0", "60", "180", "240"]
    assert [bool(row["corrected"]) for row in rows] == [True, False, False, True, True]
    assert rows[1]["marks"] == "no-temperature"


def test_the_temperature_may_come_from_a_second_file(tmp_path, saved):
    values = write(tmp_path / "meter.csv", "time,reading", DATES, DAY.value)
    fahrenheit = DAY.temperature[::2] * 1.8 + 32
    logger = write(tmp_path / "logger.csv", "time,Temp (°F)", DATES[::2], fahrenheit)
    second = "--temperature-file", logger
    summary = json.loads(run(fit, values, *second, "--out", saved, "--json").stdout)
    assert summary["coefficient"] == pytest.approx(DAY.coefficient, rel=0.05)
    rows = rows_of(run(correct, values, *second, "--model", saved))
    assert np.std([float(row["corrected"]) for row in rows]) < 0.2 * DAY.value.std()

    undated = write(logger, "seconds,temperature", DAY.time_s, DAY.temperature)
    with pytest.raises(InputError, match="--start inside --temperature-file-options"):
        run(fit, values, "--temperature-file", undated)
    options = "--temperature-file-options", f"--start {DATES[0]}"
    assert run(fit, values, "--temperature-file", undated, *options).stdout.startswith("Usable")


def test_an_export_is_fitted_relative_to_the_incident_power(tmp_path, saved):
    generator = 0.05 * DAY.temperature
    channels = {
        ("probe", "dBm"): DAY.value + generator,
        ("forward", "dBm"): generator,
        ("room", "degC"): DAY.temperature,
    }
    lines = [
        f"{date},{name},{values[row]},{unit},good,true"
        for row, date in enumerate(DATES)
        for (name, unit), values in channels.items()
    ]
    log = write(tmp_path / "export.csv", "time,channel,value,unit,quality,simulated", lines)
    result = run(fit, log, "--relative-to", "forward", "--json", "--out", saved)
    summary = json.loads(result.stdout)
    assert summary["coefficient"] == pytest.approx(DAY.coefficient, rel=0.05)
    assert summary["simulated"] is True
    assert [row["simulated"] for row in rows_of(run(correct, log, "--model", saved))] == [
        "true"
    ] * 720


def test_correct_remembers_the_columns_and_refuses_others(tmp_path, saved):
    columns = DAY.time_s, DAY.irreducible, DAY.value, DAY.temperature, 0 * DAY.temperature
    log = write(tmp_path / "log.csv", "time,a (V),b (dB),room (°C),cell (°C)", *columns)
    with pytest.raises(InputError, match="--value"):
        run(fit, log)
    run(fit, log, "--value", "b", "--out", saved)
    assert float(rows_of(run(correct, log, "--model", saved))[0]["value"]) == DAY.value[0]
    with pytest.raises(UsageError, match="is in V, but the model is for dB"):
        run(correct, log, "--model", saved, "--value", "a")
    write(log, "time,b (dB),cell (°C)", DAY.time_s, DAY.value, DAY.temperature)
    with pytest.raises(UsageError, match='needs "room"'):
        run(correct, log, "--model", saved)
    assert len(rows_of(run(correct, log, "--model", saved, "--temperature", "cell"))) == 720


def test_outputs_are_checked_before_any_work(log, tmp_path):
    before = log.read_bytes()
    for option, path, message in (
        ("--out", log, "would overwrite"),
        ("--out", tmp_path / "missing" / "model.json", "no folder"),
        ("--plot", tmp_path / "fit.doc", r"\.png or"),
    ):
        with pytest.raises(UsageError, match=message):
            run(fit, log, option, path)
    assert log.read_bytes() == before
