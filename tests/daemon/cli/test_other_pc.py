"""Calibrations from a PC that has only the bench's name, its broker and its token."""

import csv
import json

import pytest
from click.testing import CliRunner
from pypdf import PdfReader
from pytest import approx

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.evaluate import evaluate
from temcal.daemon.cli.main import cli
from temcal.daemon.core.errors import UsageError
from temcal.drivers.simulator import SimulatedBench
from tests.support.daemon import Bench
from tests.support.services import Mosquitto
from tests.support.sweeps import sweep, true_c_r

ANALYZER = """
[monitor]
frequency = "100MHz"
[instruments.analyzer]
driver = "keysight-xseries"
resource = "{keysight-xseries}"
interval = "200ms"
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with (
        Mosquitto(folder) as broker,
        SimulatedBench(drivers=["keysight-xseries"], time_scale=0) as simulated,
        Bench(folder / "lab", ANALYZER.format_map(simulated.resources), broker=broker) as bench,
    ):
        Archive(bench.data_dir / "calibrations").save(evaluate(sweep(id="first")))
        bench.start("acquire", "record", "analyze")
        yield bench, broker


@pytest.fixture
def office(lab, tmp_path, monkeypatch):
    bench, broker = lab
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TEMCAL_TOKEN", (bench.data_dir / "token").read_text())
    return Bench(tmp_path, broker=broker)


def run(*arguments):
    return CliRunner().invoke(cli, arguments, standalone_mode=False, catch_exceptions=False).stdout


def test_results_are_read_and_added_over_the_bus(lab, office):
    archive = lab[0].data_dir / "calibrations"
    assert [entry["id"] for entry in json.loads(run("calibrations", "--json"))] == ["first"]

    run("calibrations", "recompute", "--forward-coupling", "20.2", "--through-loss", "20.2")
    c_r = true_c_r(100e6) * 10 ** (0.2 / 20)
    assert Archive(archive).latest().id == "first-r2"
    field = json.loads(run("field", "-f", "100MHz", "-60dBm", "--json"))
    assert field["field"] == approx(c_r * 10**-4.5, rel=0.005)

    rows = "".join(f"{mhz},{true_c_r(mhz * 1e6)},8\n" for mhz in (700, 800, 1500))
    (office.folder / "chamber.csv").write_text("frequency (MHz),c_r,expanded (%)\n" + rows)
    run("calibrations", "join", "chamber.csv")
    assert (archive / "first-r2.join.json").exists()

    run("certificate", "-o", "out.pdf")
    text = " ".join(page.extract_text() for page in PdfReader("out.pdf").pages)
    assert "first-r2" in text and "chamber.csv" in text

    (live,) = csv.DictReader(run("field", "--live", "--count", "1").splitlines())
    assert (live["calibration"], float(live["frequency_hz"])) == ("first-r2", 100e6)


@pytest.mark.parametrize("command", ["calibrations", "certificate", "export"])
def test_without_the_token_an_empty_folder_is_not_taken_for_the_bench(office, monkeypatch, command):
    monkeypatch.delenv("TEMCAL_TOKEN")
    with pytest.raises(UsageError, match="TEMCAL_TOKEN"):
        run(command)


@pytest.mark.parametrize(
    ("command", "said"),
    [("backup", "on the bench's PC"), ("claim", "on this PC"), ("run", "no instrument")],
)
def test_what_belongs_on_the_bench_is_refused_and_leaves_no_trace(office, command, said):
    listed = run("calibrations")
    with pytest.raises(UsageError, match=said):
        run(command)
    assert run("calibrations") == listed
