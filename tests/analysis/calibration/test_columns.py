"""Each table gives the column that is asked for, or names the option that chooses one."""

import math

import msgspec
import pytest
from pytest import approx

from temcal.analysis.calibration.chamber import ChamberColumns, read_chamber
from temcal.analysis.calibration.sources import load_table
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import evaluate_budget
from temcal.analysis.uncertainty.reading import read_budget

SHEET = "Main line loss (dB),Coupling value (dB),Isolation (dB),Directivity (dB),VSWR"
SHEET = (SHEET, "0.3,30.2,62,31.8,1.1")
DUAL = ("IL (dB),FWD Coupling (dB),REV Coupling (dB),Coupling flatness (dB)", "0.3,40.1,40.4,3")
C_R = 10 ** (90 / 20) * math.sqrt(50)


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def flat(headings, cells, title=""):
    header = f"Frequency (MHz),{headings}\n" if headings else ""
    scale = "" if headings else "e6"
    return f"{title}\n{header}1{scale},{cells}\n900{scale},{cells}\n"


@pytest.mark.parametrize(
    ("headings", "cells", "kind", "expected_db"),
    [
        (*SHEET, "forward_coupling", 30.2),
        (*SHEET, "reflected_coupling", 30.2),
        (*SHEET, "cable_loss", 0.3),
        (*SHEET, "directivity", 31.8),
        (*DUAL, "forward_coupling", 40.1),
        (*DUAL, "reflected_coupling", 40.4),
        ("Coupling (fwd),Coupling (rev)", "20,21", "reflected_coupling", 21),
        ("Forward [dB],Reverse [dB]", "20,21", "forward_coupling", 20),
        ("Coupling (dB),Coupling uncertainty (dB),Coupling max", "20,3,21", "forward_coupling", 20),
        ("Insertion loss (dB)", "19.8", "forward_coupling", 19.8),
        ("S21 (dB),S31 (dB)", "-0.2,-20", "forward_coupling", 20),
        ("forward_coupling (dB),sd (dB)", "0.04,0.01", "forward_coupling", 0.04),
        ("S11(DB),S11(DEG),S21(DB),S21(DEG),S12(DB)", "-30,8,-1.5,9,-1.6", "cable_loss", 1.5),
        ("S21 Log Mag(dB),S21 Phase(°)", "-6,12", "through_loss", 6),
        ("Loss (dB),S21 (dB),Return loss (dB)", "1.5,-1.5,25", "cable_loss", 1.5),
        ("Cable length,Loss (dB)", "2,1.5", "cable_loss", 1.5),
        ("Forward power,Coupling (dB)", "12,20", "forward_coupling", 20),
        ("Kabel 7", "1.5", "cable_loss", 1.5),
        ("Korrektur (dB),U (dB)", "1.5,0.1", "cable_loss", 1.5),
        ("", "20,0.05", "forward_coupling", 20),
        ("Rho,Cal Factor (%),Uncertainty (%)", "0.01,50,1.2", "forward_sensor", -3.0103),
        ("Forward CF (dB),Through CF (dB)", "-0.1,-0.2", "through_sensor", -0.2),
    ],
)
def test_the_column_that_is_asked_for(file, headings, cells, kind, expected_db):
    assert load_table(file(flat(headings, cells)), kind).at(1e8) == approx(expected_db, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "!Analyzer\nBEGIN CH2\nFreq(Hz),S21(DB),S21(DEG)\n1e6,-2,4\n9e8,-2,5\nEND\n",
        "Cable 4\nFrequency,1 GHz\n\nMHz,Factor\n1,2\n900,2\n",
        "Cable 4, measured in May, by us\n1e6,2\n9e8,2\n",
        "x (MHz),y\n1,2\n900,2\n",
    ],
)
def test_what_stands_around_a_table(file, text):
    assert load_table(file(text), "cable_loss").values_db == (2, 2)


@pytest.mark.parametrize(
    ("table", "kind", "cause", "column", "expected_db"),
    [
        (("Insertion loss (dB)", "0.2"), "forward_coupling", "0.20 dB", "Insertion loss", 0.2),
        (("Port 3 coupling,Port 4 coupling", "20,21"), "forward_coupling", "each", "3", 21),
        (("S31 (dB),S41 (dB)", "-50,-20"), "forward_coupling", "each", "s41", 20),
        (("Cable A (dB),Cable B (dB)", "-1,2"), "cable_loss", "each", "Cable B", 2),
        (("Loss (dB),Messwert (dB)", "10,20"), "forward_coupling", "each", "messwert", 20),
        (("", "0.5,1.5"), "cable_loss", "2 and 3 could each", "2", 0.5),
        (SHEET, "through_loss", "each", "Main line loss (dB)", 0.3),
        (("Isolation (dB)", "50"), "forward_coupling", "no column", "2", 50),
        (("Directivity (dB)", "30"), "forward_coupling", "no column", "2", 30),
        (("Forward coupling (dB)", "20"), "reflected_coupling", "no column", "2", 20),
        (("Coupling (dB)", "20"), "directivity", "no column", "2", 20),
        (("Magnitude", "0.9"), "cable_loss", "no column", "2", 0.9),
        (("Cable,Loss (dB)", "2,1.5"), "cable_loss", "each", "loss", 1.5),
        (("Reflected (dB),Coupling (dB)", "30,20"), "reflected_coupling", "each", "3", 20),
        (("Nominal coupling,Measured", "20,20.4"), "forward_coupling", "no column", "3", 20.4),
        (("VSWR", "1.2"), "cable_loss", "no column", "2", 1.2),
        (("Factor", "12", "Antenna factors"), "cable_loss", "no column", "2", 12),
        (("Correction (dB)", "0.1"), "forward_sensor", "no column", "2", 0.1),
        (("Factor (dB)", "98"), "forward_sensor", "98.00 dB", "2", 98),
    ],
)
def test_a_doubtful_column_must_be_named(file, table, kind, cause, column, expected_db):
    path = file(flat(*table))
    with pytest.raises(InputError, match=f"{cause}.*name it with --it"):
        load_table(path, kind, option="--it")
    assert load_table(path, kind, column=column).at(1e8) == expected_db


def test_a_column_that_is_not_there(file):
    with pytest.raises(InputError, match=r'"Loss" is not.*"Forward \(dB\)"'):
        load_table(file(flat("Forward (dB)", "20")), "forward_coupling", column="Loss")


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("a.csv", "f/MHz,Loss\n0.01,-0.6\n20,0.3\n900,0.3\n", "cable_loss"),
        ("a.csv", "f/MHz,Coupling\n0.01,96\n20,30\n900,30\n", "forward_coupling"),
        ("a.csv", "f/MHz,Directivity\n0.01,2\n20,30\n900,30\n", "directivity"),
        ("a.csv", "f/MHz,CF (%)\n0.01,4\n20,99\n900,99\n", "forward_sensor"),
        (
            "a.s2p",
            "# MHz S MA R 50\n"
            + "".join(
                f"{f} 0 0 {s} 0 {s} 0 0 0\n" for f, s in ((0, 0), (1, 1.1), (20, 0.9), (900, 0.9))
            ),
            "cable_loss",
        ),
    ],
)
def test_a_table_is_refused_only_where_it_is_implausible(file, name, text, kind):
    table = load_table(file(text, name), kind)
    stored = msgspec.json.decode(msgspec.json.encode(table), type=FrequencyTable)
    assert stored.at(20e6) == stored.at(9e8) == table.values_db[-1]
    with pytest.raises(InputError, match=rf"{name} gives .* dB at (0.01|1) MHz") as refusal:
        stored.at(5e6)
    assert not (name.endswith("s2p") and "head it" in str(refusal.value))


def test_a_small_loss_with_the_wrong_sign_is_refused_everywhere(file):
    with pytest.raises(InputError, match="positive"):
        load_table(file("f/MHz,Loss\n1,-0.02\n100,-0.08\n900,-0.4\n"), "cable_loss")


def test_a_main_line_in_touchstone_is_no_coupling(file):
    path = file("# MHz S DB R 50\n1 -30 0 -0.2 0 -0.3 0 -30 0\n", "main.s2p")
    with pytest.raises(InputError, match=r"0\.20 dB"):
        load_table(path, "forward_coupling")
    assert load_table(path, "forward_coupling", column="S12").values_db == approx([0.3])


@pytest.mark.parametrize(
    ("table", "expanded"),
    [
        (("Factor", "90", "Antenna factor of probe 7"), None),
        (("Factor (dB/m),Gain (dBi),U (k=2),Coverage factor", "90,-70,6,2"), 6),
        (("Antenna Factor 3 m [dB(1/m)],u (%)", "90,3"), 6),
        (("c_r,AF (dB/m),u (%),U (%)", f"{C_R},90,3,7"), 7),
        (("Calibration factor", f"{C_R}"), None),
    ],
)
def test_a_chambers_factor(file, table, expanded):
    point = read_chamber(file(flat(*table)), cell_c_r=[C_R])[0]
    assert (point.c_r, point.expanded) == (approx(C_R), expanded)


@pytest.mark.parametrize(
    ("table", "option", "value"),
    [
        (("Factor", "90"), "unit", "dB/m"),
        (("Factor (dB)", "90"), "unit", "dB/m"),
        (("AF hor. (dB/m),AF vert. (dB/m)", "91,90"), "column", "AF vert."),
        (("AF (dB/m),U 2023 (%),U 2024 (%)", "90,5,6"), "uncertainty_column", "4"),
    ],
)
def test_a_doubtful_chamber_names_its_option(file, table, option, value):
    path = file(flat(*table))
    with pytest.raises(InputError, match="with --" + option.replace("_", "-")):
        read_chamber(path, cell_c_r=[C_R])
    given = ChamberColumns(**{option: value})
    assert read_chamber(path, given=given, cell_c_r=[C_R])[0].c_r == approx(C_R)


def budget(headings, first, second, title=""):
    return f"{title}\nSource,Distribution,{headings}\na,normal,{first}\nb,rectangular,{second}\n"


@pytest.mark.parametrize(
    "table",
    [
        ("Value,Unit,Rel. uncertainty (%)", "0.2,W,3", "50,Ω,6.9282"),
        ("Value,u (%)", "0.2,3", "50,4"),
        ("u", "3", "4"),
        ("Estimate,Standard uncertainty / %,Divisor,Contribution (%)", "1,3,2,36", "1,4,√3,64"),
        ("Value ± %,Divisor,ci,ui (± %)", "12,2,0.5,3.0", "6.9282,1.73,1,4.0"),
        ("Value,Divisor,u(xi) (%),Index (%)", "6,2,3.00,36", "6.9282,,4.00,64"),
        ("Value (dB),Value (%)", "0.26,3", "0.58,6.9282"),
        ("U (k=2) %", "6", "8"),
    ],
)
def test_a_budgets_uncertainties(file, table):
    assert evaluate_budget(read_budget(file(budget(*table)))).combined == approx(5, abs=1e-4)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (("Uncertainty,Value", "3,0.2", "6.9282,50"), "could each"),
        (("Uncertainty (%),Value (%)", "3,98", "6.9282,99"), "could each"),
        (("Spread (%),Value", "3,1", "6.9282,1"), "could each"),
        (("u,Estimate", "3,20", "4,50"), "states no unit"),
        (("Value", "3", "6.9282", "All figures in dB"), "title"),
        (("Value,u (dB)", "3,3", "6.9282,4"), "states no unit"),
        (("Streuung", "3", "6.9282"), "no column"),
    ],
)
def test_a_doubtful_budget_names_its_option(file, table, cause):
    path = file(budget(*table))
    with pytest.raises(InputError, match=f"{cause}.*with --column"):
        read_budget(path)
    assert evaluate_budget(read_budget(path, column="3")).combined == approx(5, abs=1e-4)
