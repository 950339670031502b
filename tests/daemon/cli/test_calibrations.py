import csv
import json
import shutil

import pytest
from click.testing import CliRunner
from msgspec.structs import asdict, replace
from pypdf import PdfReader
from pytest import approx

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.uncertainty import Row
from temcal.daemon.cli.main import cli
from temcal.daemon.core.errors import UsageError
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.frozen import FORMATS
from tests.support.sweeps import SETUP, START_S, resonance_db, sweep, true_c_r

SECTIONS = """
[instruments.logger]
driver = "scpi"
resource = "TCPIP::127.0.0.1::5025::SOCKET"
channels.room = { query = "TEMP?", unit = "degC" }
[lab]
name = "計測室"
item = "Probe"
serial = "TODAY-9"
"""


@pytest.fixture
def bench(tmp_path, monkeypatch):
    bench = Bench(tmp_path, SECTIONS)
    archive = Archive(bench.data_dir / "calibrations")
    archive.save(evaluate(sweep(id="old", started_s=START_S - 9, extra_db=lambda _: 0.5)))
    archive.save(evaluate(sweep(id="new", extra_db=resonance_db)))
    monkeypatch.chdir(tmp_path)
    return bench


def run(*arguments):
    """The exit status and what was printed."""
    result = CliRunner().invoke(
        cli, ["calibrations", *arguments], standalone_mode=False, catch_exceptions=False
    )
    return result.return_value or 0, result.stdout


def test_list_and_show(bench, monkeypatch):
    assert [entry["id"] for entry in json.loads(run("--json")[1])] == ["old", "new"]
    assert "15 of 16" in run("list")[1]
    assert "no: higher mode" in run("show")[1]
    assert "Standing wave" in run("show", "old", "--budget", "100MHz")[1]
    monkeypatch.chdir(bench.data_dir)
    assert "SIMULATED" in run("-c", str(bench.file), "show")[1]


def test_an_exported_record_stands_for_the_calibration_anywhere(bench):
    expected = run("export")[1]
    run("export", "--raw", "-o", "record.json")
    bench.file.unlink()
    assert run("export", "record.json")[1] == expected
    with pytest.raises(UsageError, match="calibration itself"):
        run("export", "record.json", "-o", "record.json")


def test_recomputing_with_the_right_coupling_makes_two_runs_agree(bench):
    status, printed = run("compare", "old", "new")
    assert status == 1 and "disagree at 15 of 15" in printed
    corrected = ["--forward-coupling", "20.5", "--through-loss", "20.5", "--json"]
    revision = json.loads(run("recompute", "old", *corrected)[1])
    assert revision["points"][0]["c_r"] == approx(true_c_r(10e6), rel=0.01)
    assert run("compare", revision["id"], "new")[0] == 0


@pytest.mark.parametrize(
    ("option", "given", "key"),
    [
        ("--directivity", "45dB", "directivity"),
        ("--directivity", "table.csv", "directivity"),
        ("--cable-loss", "0.05", "cable_loss"),
        ("--budget", "budget.csv", "budget"),
    ],
)
def test_recomputing_keeps_the_rest_of_the_set_up(bench, option, given, key):
    (bench.folder / "table.csv").write_text("frequency (MHz),directivity (dB)\n1,48\n2000,42\n")
    (bench.folder / "budget.csv").write_text("source,value\npower,1.2\n")
    constant = FrequencyTable.constant
    setup = replace(
        SETUP,
        reflectometer=replace(
            SETUP.reflectometer, directivity=constant(30), forward_sensor=constant(0.02)
        ),
        reference_c=22.0,
        limits=replace(SETUP.limits, gamma=0.2),
        allowances=replace(SETUP.allowances, room_c=1.0),
        budget=(Row("positioning", 0.4),),
    )
    archive = Archive(bench.data_dir / "calibrations")
    archive.save(original := evaluate(sweep([1e8], id="a", item="P", serial="17", setup=setup)))
    run("recompute", "a", option, given)
    revision = archive.load("a-r2")

    def flat(setup):
        return asdict(replace(setup, reflectometer=None)) | asdict(setup.reflectometer)

    changed = [
        name for name, value in flat(revision.raw.setup).items() if value != flat(setup)[name]
    ]
    assert changed == [key, *["budget_notes"] * (key == "budget")]
    assert replace(revision.raw, setup=setup) == original.raw
    assert revision.points[0].expanded != original.points[0].expanded


def test_a_join_is_kept_and_reaches_the_certificate(bench):
    rows = "".join(f"{f},{true_c_r(f * 1e6)}\n" for f in (800, 900, 2000))
    (bench.folder / "chamber.csv").write_text("frequency (MHz),c_r\n" + rows)
    status, printed = run("join", "chamber.csv", "--uncertainty", "8", "-o", "joined.csv")
    assert status == 0 and "up to 950 MHz" in printed
    assert (bench.folder / "joined.csv").read_text().endswith("8.0,chamber,true\n")

    result = temcal("certificate", "--customer", "Société d'essai")
    assert result.stdout == "certificate-new.pdf\n" and "does not give address" in result.stderr
    text = "".join(page.extract_text() for page in PdfReader("certificate-new.pdf").pages)
    assert all(words in text for words in ("計測室", "Société d'essai", "DRAFT", "chamber.csv"))


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(pdf).pages).split())


def test_the_serial_number_goes_wherever_the_item_does(bench):
    archive = Archive(bench.data_dir / "calibrations")
    for name, serial in (("a", "=A-17"), ("b", "B-18")):
        archive.save(evaluate(sweep([1e8], id=name, item="Probe", serial=serial)))
    assert "=A-17" in run("list")[1] and "=A-17" in run("show", "a")[1]
    assert "=A-17" in [entry["serial"] for entry in json.loads(run("--json")[1])]
    assert json.loads(run("export", "a", "--json")[1])["serial"] == "=A-17"
    [row] = csv.DictReader(run("export", "a")[1].splitlines())
    assert (row["item"], row["serial"]) == ("Probe", "'=A-17")

    status, printed = run("compare", "a", "b")
    assert status == 0 and all(words in printed for words in ("different items", "=A-17", "B-18"))
    assert json.loads(run("compare", "a", "b", "--json")[1])["different_items"] is True

    said = temcal("certificate", "a", "--serial", "A-71", "-o", "a.pdf").stderr
    text = text_of("a.pdf")
    assert "Serial number A-71" in text and "TODAY-9" not in text
    for words in ("serial number =A-17", "the paper's values"):
        assert words in said and words in text


def test_a_serial_number_that_is_held_back_is_explained(bench):
    Archive(bench.data_dir / "calibrations").save(evaluate(sweep([1e8], id="a", item="Probe")))
    assert "--serial" in temcal("certificate", "a", "-o", "a.pdf").stderr
    assert "TODAY-9" not in text_of("a.pdf")


def test_a_calibration_of_format_1_keeps_its_numbers(bench):
    """The copy has lost its readings, so that evaluating it again could give no number."""
    file = shutil.copy(FORMATS / "calibrations-v1/20260921-141320.json", bench.folder / "v1.json")
    stored = json.loads(file.read_text())
    for each in stored["raw"]["measurements"]:
        each["forward_dbm"] = None
    (bench.data_dir / "calibrations/copy.json").write_text(json.dumps(stored | {"id": "copy"}))
    numbers = [(point["c_r"], point["expanded"]) for point in stored["points"]]
    c_r, expanded = numbers[0]

    for name in ("v1.json", "copy"):
        points = json.loads(run("show", name, "--json")[1])["points"]
        assert [(point["c_r"], point["expanded"]) for point in points] == numbers
        assert f"{expanded:.4f} %" in run("show", name, "--budget", "100MHz")[1]
        rows = csv.DictReader(run("export", name)[1].splitlines())
        assert [(float(row["c_r"]), float(row["expanded_percent"])) for row in rows] == numbers
    point = json.loads(run("compare", "v1.json", "copy", "--json")[1])["points"][0]
    assert (point["first"], point["second"]) == (c_r, c_r)
    temcal("certificate", "copy", "-o", "copy.pdf")
    assert f"{numbers[1][1]:.4f} %" in text_of("copy.pdf")
    field = temcal("field", "--calibration", "copy", "-f", "100MHz", "--json", "-60dBm").stdout
    assert json.loads(field)["field"] == approx(c_r * 10**-4.5)


def test_an_unknown_id_names_the_remedy(bench):
    assert "lists them" in temcal("calibrations", "show", "none", expect=2).stderr
