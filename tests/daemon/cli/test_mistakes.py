"""A newcomer's mistakes each get one line with the remedy, and exit status 2."""

import os
import shlex
import sys

import pytest

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.export import calibration_json
from temcal.daemon.cli.main import main
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.sweeps import sweep

CELL = "cell --width 180mm --height 120mm --gap 23.5mm"
SETUP = """
[cell]
width = "180mm"
height = "120mm"
gap = "23.5mm"
impedance = 50.0
[monitor]
frequency = "100MHz"
[reflectometer]
forward_coupling = 20.0
"""


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench, calibration = Bench(tmp_path, SETUP), evaluate(sweep(id="only"))
    Archive(bench.data_dir / "calibrations").save(calibration)
    (tmp_path / "results.json").write_text(calibration_json(calibration, with_raw=False), "utf-8")
    return bench


@pytest.fixture
def refusal(bench, monkeypatch, capsys):
    def run(line):
        monkeypatch.setattr(sys, "argv", ["temcal", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        (said,) = capsys.readouterr().err.splitlines()
        assert ended.value.code == 2, said
        return said

    return run


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"{CELL} --field 1e200V/m", "too large"),
        ("reflectometer --pad nan", "'--pad': nan is not a number"),
        ("backup unmounted", "no folder unmounted"),
        ("backup missing/bench.zip", "missing/bench.zip cannot be written"),
        ("calibrations export -o missing/c.csv", "that its folder exists"),
        ("calibrations export -o data", "Name a file"),
        ("calibrations compare only", "Name two"),
        ("calibrations recompute --forward-coupling -20", "as positive"),
        ("certificate results.json", "only the results of only"),
        ("field -f 5GHz -60dBm", "outside the calibration"),
    ],
)
def test_on_the_command_line(refusal, line, said):
    assert said in refusal(line)


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ('"120mm"', '"120cm"', "far from 50"),
        ("= 20.0", "= -20.0", "forward_coupling: -20 dB is not possible"),
        ("= 20.0", '= [["1MHz", -20], ["1GHz", -20]]', "are positive"),
        ("= 20.0", "= 20.0\nforward_factor = 98", "for 98 %"),
        ("= 20.0", '= [["1MHz", 20], ["10MHz", 20]]', "not 100 MHz"),
        ("= 20.0", '= "results.json"', "reflectometer.forward_coupling"),
        ("= 20.0", "= 20,1", "decimal point"),
        ("= 20.0", r'= "C:\Users\lab\coupler.csv"', "single quotes"),
        ('"100MHz"', "\u201c100MHz\u201d", "left double quotation mark"),
        ("[monitor]", "[cell]", "given twice"),
    ],
)
def test_in_the_setup(bench, refusal, right, wrong, said):
    bench.write(SETUP.replace(right, wrong))
    assert said in refusal("check")


def test_a_coupling_may_bear_its_unit(bench):
    bench.write(SETUP.replace("20.0", '"20.1 dB"'))
    assert bench.config.reflectometer.forward_coupling.constant_db == 20.1


def test_redirected_output_is_utf_8_in_any_locale(bench):
    legacy = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    assert "50.00 Ω" in temcal("calibrations", "show", env=legacy).stdout
