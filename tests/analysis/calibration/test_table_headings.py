"""Headings that say more than a column's name: its settings, length, coverage or second row."""

import pytest
from pytest import approx

from temcal.analysis.calibration.chamber import read_chamber
from temcal.analysis.calibration.sources import load_table
from temcal.analysis.errors import InputError
from temcal.analysis.files.table import read_table
from temcal.analysis.uncertainty import evaluate_budget
from temcal.analysis.uncertainty.reading import read_budget


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def flat(headings, cells):
    return f"Frequency (MHz),{headings}\n1,{cells}\n900,{cells}\n"


def block(name, unit, value, last_hz="9e8"):
    settings = f"! DATA Freq,{name}\n! FREQ UNIT Hz\n! DATA UNIT {unit}\n"
    return f"! CORRECTION ON\n{settings}BEGIN\n1e6,{value}\n{last_hz},{value}\nEND\n"


def correction(antenna_unit):
    settings = f"Frequency Unit,MHz\nAntenna Unit,{antenna_unit}\nBias value in mA,0.00\n"
    return f"Correction Factor Data\n{settings}DATA\n1,0.7\n900,0.7\n"


TWO_ROWS = flat(
    "Loss (dB),Coupling (dB),,Directivity (dB),\n,In-Out,Fwd,Rev,Fwd,Rev", "0.2,20,21,30,31"
)


@pytest.mark.parametrize(
    ("text", "kind", "expected_db"),
    [
        (block("S21", "dB", -0.05), "cable_loss", 0.05),
        (block("S21", "dB", -30), "forward_coupling", 30),
        (block("Cable Loss", "dB", 0.7), "cable_loss", 0.7),
        (block("S11", "dB", -30) + block("S21", "dB", -0.7), "cable_loss", 0.7),
        (correction("None"), "cable_loss", 0.7),
        (flat("Cable loss per metre (dB),Total loss (dB)", "0.1,0.7"), "cable_loss", 0.7),
        (flat("Loss of 3 m (dB)", "0.7"), "cable_loss", 0.7),
        (flat("Cable loss typ. (dB),Measured loss (dB)", "1,0.7"), "cable_loss", 0.7),
        (flat("Coupling (typ),Insertion loss", "20,0.3"), "forward_coupling", 20),
        (TWO_ROWS, "forward_coupling", 20),
        (TWO_ROWS, "reflected_coupling", 21),
    ],
)
def test_a_table_is_read(file, text, kind, expected_db):
    assert load_table(file(text), kind).at(900e6) == approx(expected_db)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        (block("Return Loss", "dB", 25), None, "Return Loss"),
        (block("S11", "VSWR", 1.1), None, "VSWR"),
        (block("S21", "Linear", 0.9), None, "Linear"),
        (block("S21", "dB", -1) + block("S11", "dB", -30, "8e8"), None, "one value for each"),
        (correction("dBuV/m"), None, "Antenna factor"),
        (flat("Attenuation dB/100m", 9), None, "per length"),
        (flat("Cable loss per 100 m (dB)", 9), None, "per length"),
        (flat("loss_db_per_100ft", 9), None, "per length"),
        ("All in dB/100 ft\n" + flat("Attenuation", 9), None, "per length"),
        (flat("returnloss_db", 25), None, "returnloss_db"),
        (flat("Nominal loss (dB),Deviation (dB)", "3,0.4"), None, 'leaves out "Deviation'),
        (flat("S21(MAG),S21(DEG)", "0.9,10"), "2", "is linear"),
    ],
)
def test_a_table_is_refused_with_the_cause(file, text, column, cause):
    with pytest.raises(InputError, match=cause):
        load_table(file(text), "cable_loss", column=column)


def test_a_named_negative_column_is_a_gain(file):
    table = load_table(file(flat("Data,Data", "-0.7,0")), "cable_loss", column="2")
    assert table.at(1e8) == approx(0.7)
    assert "taken as a gain" in table.origin


def test_unknown_headings_are_named(file):
    with pytest.raises(InputError, match="found: tone, height"):
        read_table(file("tone;height;\n1;2;\n"), {"probe": []}, ["probe"])


@pytest.mark.parametrize(
    ("text", "combined"),
    [
        ("Uncertainty (% 2σ),distribution\nA,6,normal\nB,8,normal", 5),
        ("u95 (%),distribution,Coverage factor k\nA,6,normal,2\nB,8,normal,2", 5),
        ("value,distribution,Div.,Sensitivity coef.\nA,12,normal,2,0.5\nB,4,normal,1,1", 5),
        ("value,distribution\nUC1,3,normal\nExpanded uncertainty of standard,4,normal", 5),
        ("value,distribution,Value times sensitivity (%)\nA,3,normal,3\nB,4,normal,4", 5),
        ("value,distribution\nA,3,normal\nTotal mismatch,4,normal\nRSS total,5,normal", 5),
        ("value,distribution\nA,3,normal\nB,4,normal\nU (k=2),10,normal", 5),
        ("value,distribution\nA,3,n\nCombined uncertainty (uc),3,n\nExpanded U (k=2),6,n", 3),
    ],
)
def test_a_budget_is_read(file, text, combined):
    assert evaluate_budget(read_budget(file(f"source,{text}\n"))).combined == approx(combined)


@pytest.mark.parametrize(
    ("heading", "cause"),
    [("u95 (%)", "is expanded"), ("Uncertainty (95 %)", "is expanded"), ("U (dB 95 %)", '"dB"')],
)
def test_a_budget_at_95_percent_is_not_taken_as_standard(file, heading, cause):
    with pytest.raises(InputError, match=cause):
        read_budget(file(f"source,{heading},distribution\nA,2,normal\n"))


def test_a_note_says_how_to_apply_unused_divisors(file):
    notes = []
    rows = read_budget(file("source,u (%),distribution,k\nA,3,normal,2\n"), note=notes.append)
    assert rows[0].value == 3
    assert 'To divide them by column "k", head them "value (%)"' in notes[0]


@pytest.mark.parametrize(
    ("heading", "expanded", "is_noted"),
    [
        ("u95 (%)", 6, False),
        ("Combined uncertainty uc (%)", 12, False),
        ("U (% k=3)", 4, False),
        ("Uncertainty", 6, True),
        ("U (k=2)", 6, True),
    ],
)
def test_a_chambers_uncertainty(file, heading, expanded, is_noted):
    notes = []
    points = read_chamber(file(flat(f"AF (dB/m),{heading}", "90,6")), note=notes.append)
    assert points[0].expanded == approx(expanded)
    assert any("states no unit" in note for note in notes) == is_noted


@pytest.mark.parametrize("unit", ["dB(S/m)", "dBS/m", "dB(pT/µV)"])
def test_a_magnetic_antenna_factor_is_refused(file, unit):
    with pytest.raises(InputError, match="magnetic"):
        read_chamber(file(flat(f"AF ({unit})", 40)))
