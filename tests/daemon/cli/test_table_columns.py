"""Naming a table's column, in bench.toml and on the commands, and seeing which one was used."""

import json

import msgspec
import pytest
from click.testing import CliRunner
from pytest import approx

from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.errors import InputError
from temcal.daemon.analyze.sweep.planner import _origins
from temcal.daemon.analyze.sweep.results import evaluation_setup
from temcal.daemon.bench.physics import physics_of
from temcal.daemon.bench.setup_record import Setup, keep_files
from temcal.daemon.cli.main import cli
from temcal.daemon.config.bench import load_config
from temcal.daemon.core.readings import Record
from temcal.daemon.tools.checkup import _tables
from tests.support.sweeps import sweep

BENCH = """
[bench]
name = "b"
[cell]
width = "180mm"
height = "120mm"
gap = "23.5mm"
impedance = 50
[reflectometer]
forward_coupling = {}
"""
TWO = "f (MHz),Coupling (dB),Coupling 2019 (dB)\n1,20,26\n2000,20,26\n"
BUDGET = "source,Value,Uncertainty,distribution\npower,0.2,1.5,normal\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TEMCAL_CONFIG", raising=False)
    (tmp_path / "two.csv").write_text(TWO)
    (tmp_path / "budget.csv").write_text(BUDGET)


def configured(tmp_path, entry):
    (tmp_path / "b.toml").write_text(BENCH.format(entry))
    return load_config(tmp_path / "b.toml")


def run(line):
    return CliRunner().invoke(cli, line.split(), standalone_mode=False, catch_exceptions=False)


def test_a_file_is_recomputed_without_a_bench(tmp_path):
    original = evaluate(sweep([1e8], id="a"))
    (tmp_path / "a.json").write_bytes(msgspec.json.encode(original))
    line = "calibrations recompute a.json --json --forward-coupling two.csv --budget budget.csv"
    for option in ("--forward-coupling-column", "--budget-column"):
        with pytest.raises(InputError, match=option):
            run(line)
        line += f" {option} 3"
    assert "not stored" in run(line).stderr
    run(f"{line} -o b.json")
    stored = json.loads(run("calibrations show b.json --json").stdout)
    rise_db = 26 - original.raw.setup.reflectometer.forward_coupling.at(1e8)
    assert stored["points"][0]["c_r"] == approx(original.points[0].c_r * 10 ** (rise_db / 20))
    assert stored["id"] == "a-r2"
    assert 'forward_coupling is column "Coupling 2019 (dB)" of two.csv.' in stored["notes"]
    assert any('budget.csv: the values are column "Uncertainty"' in n for n in stored["notes"])


def test_check_and_the_dry_run_say_which_column_is_used(tmp_path):
    with pytest.raises(InputError, match=r'forward_coupling = \{ file = "two.csv", column ='):
        physics_of(configured(tmp_path, '"two.csv"'))
    entry = '{ file = "two.csv", column = "Coupling 2019" }\n[calibration]\nbudget = "budget.csv"\n'
    config = configured(tmp_path, entry)
    assert "calibration.budget_column" in _tables(config, physics_of(config)).summary

    config = configured(tmp_path, entry + "budget_column = 3")
    finding = _tables(config, physics := physics_of(config))
    origin = 'column "Coupling 2019 (dB)" of two.csv'
    assert finding.ok and finding.readings["forward_coupling"] == origin
    assert '"Uncertainty"' in finding.readings["budget"]
    assert _origins(evaluation_setup(config, physics))[0].text == f"forward_coupling is {origin}"


@pytest.mark.parametrize(("start", "ok"), [("50MHz", True), ("10MHz", False)])
def test_check_judges_a_table_over_the_sweep(tmp_path, start, ok):
    (tmp_path / "c.csv").write_text("f (MHz),Coupling (dB)\n10,0.2\n50,20\n2000,20\n")
    config = configured(tmp_path, f'"c.csv"\n[calibration]\nstart = "{start}"')
    assert _tables(config, physics_of(config)).ok is ok


def test_a_released_set_up_keeps_its_id_and_its_numbers(tmp_path):
    config = configured(tmp_path, '"two.csv"')
    keep_files(config)
    record = Setup.of(config).record(0)
    assert Setup.of(config).id == "171c9790"  # as the release computes it
    with pytest.raises(InputError, match="could each"):
        physics_of(Setup.from_record(record), config.data_dir)

    fields = {key: value for key, value in record.fields.items() if key != "knows_columns"}
    released = Setup.from_record(Record(record.table, 0, {}, fields))
    assert released.id == Setup.of(config).id
    assert physics_of(released, config.data_dir).reflectometer.forward_coupling.at(1e8) == 20

    named = Setup.of(configured(tmp_path, '{ file = "two.csv", column = 3 }'))
    stored = Setup.from_record(named.record(0))
    assert stored.id != released.id
    assert physics_of(stored, config.data_dir).reflectometer.forward_coupling.at(1e8) == 26
