"""Analyzers' trace exports, in each maker's layout. Every good trace is -60 and -70 dBm."""

import pytest
from pytest import approx

from temcal.analysis.calibration.readings import read_probe_file
from temcal.analysis.errors import InputError


def x_series(unit="dBm", points="1e8,-60\n2e8,-70", names="Trace1", more="", x_unit="Hz"):
    return (
        "Trace\nSwept SA\nA.11.11,N9010A\n503,01\nNumber of Points,2\nRBW,3000\nTrigger Level,1.2\n"
        f"External Gain,0\nTrace Math,Off\nTrace Math Oper1,Trace5\n{more}Trace Name,{names}\n"
        f"X Axis Units,{x_unit}\nY Axis Units,{unit}\nDATA\n{points}\n"
    )


def semicolons(*traces, more=""):
    text = f"Type;FSL-6;\nRef Level;-20,000000;dBm\nLevel Offset;0,000000;dB\n{more}"
    text += "Transducer;;;\nx-Unit;Hz;\ny-Unit;dBµV;\n"
    for number, points in enumerate(traces, 1):
        text += f"TRACE {number}:\n"
        text += f"Trace Mode;AVERAGE;\nValues;2;\n{points}\n" if points else "Trace Mode;BLANK;\n"
    return text


DBUV = "100000000,000000;46,990;\n200000000,000000;36,990;"
OTHER = "100000000,000000;10,500;\n200000000,000000;11,500;"
ESA = (
    " 03/04/26   10:11:12,A:\\T1.CSV\nSpan:   ,100000000,Hz\nReference Level:  ,0.0e+00,{0}\n"
    "Num Points:  ,0002\n\n,Trace 1,Trace 2\nHz,{0},{0}\n"
    "100000000.000, -6.0e+01, -2.14748e+03\n200000000.000, -7.0e+01, -2.14748e+03\n"
)
HANDHELD = "Name;Sweep;\nSpan;{};Hz\nRef Offset;0;dB\nPrimary Transducer;- - -;\nRBW;300;Hz\n\n{}\n"
MAX_MIN = "Frequency [Hz];Maximum [dBm];Minimum [dBm];\n1e8;-50,5;-60,0;\n2e8;-51,5;-70,0;"
BESIDE = "Trace1,\nFreq,,Amp,,\n  100000000,Hz,  46.99, dBuV,\n  200000000,Hz,  36.99, dBuV,\n"
READ = {
    "dBm": (x_series(), {}),
    "dBmV": (x_series("dBmV", "1e8,-13.01\n2e8,-23.01"), {}),
    "W": (x_series("Watt", "1e8,1E-09\n2e8,1E-10"), {}),
    "V": (x_series("V", "1e8,2.236E-04\n2e8,7.071E-05"), {}),
    "MHz": (x_series(points="100,-60\n200,-70", x_unit="MHz"), {}),
    "unknown unit": (x_series("3"), {"unit": "dBm"}),
    "blank column": (x_series(points="1e8,-1000,-60\n2e8,-1000,-70", names="Trace1,Trace2"), {}),
    "by number": (
        x_series(points="1e8,-5,-60\n2e8,-6,-70", names="Trace1,Trace2"),
        {"column": "2"},
    ),
    "decimal commas": (semicolons(DBUV, ""), {}),
    "second section": (semicolons(OTHER, "", DBUV), {"column": "trace 3"}),
    "auto peak": (semicolons("1e8;50;46,99\n2e8;51;36,99"), {"column": "column 3"}),
    "row of units": (ESA.format("dBm"), {}),
    "no unit": (ESA.format(" "), {"unit": "dBm"}),
    "headed": (HANDHELD.format("1e8", MAX_MIN), {"column": "min"}),
    "comments": (
        "! FILETYPE CSV\n! CORRECTION \n! DATA Freq,SA Blank,SA Average\n! FREQ UNIT Hz\n"
        "! DATA UNIT dBuV\nBEGIN\n100000000,3,46.99\n200000000,4,36.99\nEND\n",
        {},
    ),
    "cells end in NUL": (
        "Setup:\0,Default Unit:dBm/Hz/s\0\nRBW\0,100.0\0\nTrace Data:(Unit:dBuV)\0\n"
        "Frequency(Hz)\0,Trace1(VIEW)\0,\0\n100000000.0\0,46.99\0,\0\n200000000.0\0,36.99\0,\0\n",
        {},
    ),
    "level first": (
        "Reference Level,0,dBm\n,40000000,Hz\n1,C,1e8,Hz,7,dBuV,--\n2,C,2e8,Hz,5,dBuV,--\n"
        "[Trace]\nTrace 1,,dBuV,-1,-1\nNumberPoints,2\n"
        "XStart,100000000,Hz\n46.99,100000000\n36.99,200000000\n",
        {},
    ),
    "numbered points": (
        "SPAN,100\nRBW,0.1\nUNITS,0\n# Begin TRACE A Data\nP_0,-60.0,100.0,MHz\n"
        "P_1,-70.0,200.0,MHz\n# Data Done\n",
        {"unit": "dBm"},
    ),
    "named with its mode": (
        "RBW,1\nTrace Data:(Unit:dBuV)\nFrequency(Hz),Trace1(VIEW)\n1e8,46.99\n2e8,36.99\n",
        {"column": "Trace 1"},
    ),
    "own table with units beside": ("freq,,level,\n100,MHz,-60,dBm\n0.2,GHz,-70,dBm\n", {}),
    "own table with units above": ("X Unit,kHz\nfreq,level\n100000,-60\n200000,-70\n", {}),
    "units beside": (BESIDE, {}),
    "units beside a named column": (BESIDE, {"column": "Amp"}),
    "named above a row of units": (ESA.format("dBm"), {"column": "Trace 1"}),
    "only points": ("100000000,46.99\n200000000,36.99\n", {"unit": "dBuV"}),
    "own table": ("RBW,1 kHz\nSpan,0\nfrequency (MHz),forward,probe\n100,3,-60\n200,3,-70\n", {}),
    "own table in a given unit": ("freq (MHz),level\n100,46.99\n200,36.99\n", {"unit": "dBµV"}),
}
REFUSED = [
    (x_series("dBuV/m"), {"unit": "dBuV"}, "dBuV/m is not a power"),
    (x_series("dBm/Hz"), {}, "dBm/Hz is not a power"),
    ("RBW,1\nSpan,2\nY Unit,dBm / Hz\n1e8,-90\n2e8,-91\n", {}, "dBm / Hz is not a power"),
    (x_series("3"), {}, 'unit "3" is not known. Give --unit'),
    (x_series(), {"unit": "dBuV"}, "Leave out --unit"),
    (ESA.format(" "), {}, "not stated. Give --unit"),
    (semicolons(DBUV, OTHER), {}, '--value with one of "TRACE 1", "TRACE 2"'),
    (semicolons(DBUV, "", OTHER), {"column": "2"}, '"2" names no one trace'),
    (semicolons("1e8;50;46\n2e8;51;36"), {}, '"TRACE 1 column 2", "TRACE 1 column 3"'),
    (x_series(points="-60\n-70"), {}, "no points of frequency and level"),
    (semicolons("", ""), {}, "settings, but no points"),
    (HANDHELD.format("1e8", MAX_MIN), {}, '"Maximum", "Minimum"'),
    (x_series(points="1e8,-1000\n2e8,-1000"), {}, "every trace is blank"),
    (x_series(points="0,-60\n0.001,-60", x_unit="s"), {}, "zero-span"),
    (HANDHELD.format("0", "Freq. [Hz];Magnitude [dBm]\n1e8;-60\n1e8;-61"), {}, "zero-span"),
    ("! DATA Freq,S11,S21\n! DATA UNIT dB\nBEGIN\n1e8,-9,-1\n2e8,-8,-2\n", {}, "in dB is not"),
    ("Levels in dBuV/m\nf (MHz),level\n100,40\n", {}, "dBµV/m is not a power"),
    ("Levels in dBuV\nUnit: dBm\nf (MHz),level\n100,40\n", {}, "dBm and dBµV"),
    ("f (MHz),level,unit\n100,40,dBuV\n200,41,\n", {}, "line 3: the reading has no unit"),
    ("RBW,1\nSpan,2\nf (MHz),level\n100,lost\n200,-6\n300,-7\n", {}, '"lost" is not a number'),
    (x_series(points="1e8,-60,5\n2e8,-70,5"), {}, "more cells than headings"),
    (x_series(points="2e8,-60\n1e8,-70"), {}, "line 16 has no frequency, or one out of order"),
    ("time,supply (V)\n0,5.01\n1,5.02\n", {}, "no column is headed"),
]


@pytest.fixture
def read(tmp_path):
    def read(text, **arguments):
        (path := tmp_path / "trace.csv").write_text(text, encoding="cp1252", newline="\r\n")
        return read_probe_file(path, **arguments)

    return read


@pytest.mark.parametrize(("text", "arguments"), READ.values(), ids=READ)
def test_a_trace_is_read_in_its_own_units(read, text, arguments):
    file = read(text, **arguments)
    assert [reading.frequency_hz for reading in file.readings] == [1e8, 2e8]
    assert [reading.probe_dbm for reading in file.readings] == approx([-60, -70], abs=0.001)
    assert all(note.startswith(('Read "', "The frequencies")) for note in file.notes)


@pytest.mark.parametrize(("text", "arguments", "cause"), REFUSED, ids=[r[2] for r in REFUSED])
def test_a_refusal_names_the_cause(read, text, arguments, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **arguments)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (x_series(more="Ref Level Offset,-10.5\n"), '"Ref Level Offset -10.5"'),
        (semicolons(DBUV, more="Transducer;LOOP.TDF;\n"), '"Transducer LOOP.TDF"'),
        (semicolons(DBUV, more="RF Input;75;Ohm\n"), '"Input 75"'),
        (x_series(points="1e8,---\n2e8,-70"), "Left out 1 point"),
        (x_series(points="1e8,-6"), "say 2 points, but there are 1"),
    ],
    ids=["offset", "transducer", "impedance", "gap", "cut short"],
)
def test_what_may_falsify_the_field_is_pointed_out(read, text, note):
    (found,) = read(text).notes
    assert note in found


def test_a_log_below_a_few_settings_is_still_a_log(read):
    file = read("RBW,100\nSpan,0\ntime (s),level (dBm)\n0,-60\n10,-61\n")
    assert [(each.time_s, each.probe_dbm) for each in file.readings] == [(0, -60), (10, -61)]


NOTES = "RBW: 1 kHz\nSpan: 0 Hz\nDetector: sample\nTrace mode: blank\n"
OWN = {
    "frequency": ("freq (MHz),level (dBm)\n200,-60\n100,-70", None, [2e8, 1e8]),
    "comment": ("freq (MHz),level,remark\n100,-60,span 0\n200,-70,", None, [1e8, 2e8]),
    "counter": ("run,power (dBm)\n1,-60\n2,-70", None, [None, None]),
    "position": ("x (mm),rf (dBm)\n100000,-60\n200000,-70", "rf", [None, None]),
    "polarisation": ("f (MHz),magnitude,pol\n100,-60,V\n200,-70,V", "magnitude", [1e8, 2e8]),
    "log in dBµV": ("Levels in dBuV\ntime (s),rf\n0,46.9897\n10,36.9897", None, [None, None]),
    "numbered columns": ("place,1,2\n1,-5,-60\n2,-6,-70", "2", [None, None]),
    "log": ("elapsed (s),rf (dBm)\n0,-60\n10,-70", None, [None, None]),
}


@pytest.mark.parametrize(("table", "column", "frequencies_hz"), OWN.values(), ids=OWN)
def test_notes_do_not_make_a_trace_of_a_table(read, table, column, frequencies_hz):
    file = read(f"{NOTES}{table}\n", column=column)
    assert [each.frequency_hz for each in file.readings] == frequencies_hz
    assert [each.probe_dbm for each in file.readings] == approx([-60, -70])


@pytest.mark.parametrize(
    ("points", "count", "note"),
    [
        ("1e8,-60,again\n2e8,-61,\n3e8,-62,", 3, ""),
        (",-60,\n2e8,-61,\n3e8,-62,", 2, "line 4"),
        ("1e8,-60,\nretuned\n2e8,-61,\n3e8,-62,", 2, "line 4"),
        ("1e8,-60,\n2e8,-61,\n?,-62,", 2, "line 6"),
    ],
    ids=["comment", "first", "alone", "last"],
)
def test_no_row_of_a_trace_is_dropped_silently(read, points, count, note):
    file = read(f"RBW,100\nSpan,2e8\nFrequency (Hz),Magnitude (dBm),Remark\n{points}\n")
    assert len(file.readings) == count
    assert note in "".join(file.notes)


@pytest.mark.parametrize(
    ("title", "level", "note"),
    [
        ("Frequency in MHz, all levels in dBuV", "46.99", ""),
        ("# Unit: dBµV", "46.99", ""),
        ("Y Axis Units,mV", "0.2236", ""),
        ("Ref level 107 dBuV", "-60", "mentions dBµV"),
        ("Unit: dBuV", "-60 dBm", ""),
        ("Generator: level in dBuV", "-60", "mentions dBµV"),
        ("Cell 2", "46.99,dBuV", ""),
        ("Ref Offset,10,dB", "-60", "not undone"),
    ],
)
@pytest.mark.parametrize("first", ["f (MHz)", "time (s)"])
def test_a_table_may_state_its_unit_above_or_beside_the_levels(read, title, level, note, first):
    file = read(f"{title}\n{first},reading{',' * level.count(',')}\n100,{level}\n200,{level}\n")
    assert [each.probe_dbm for each in file.readings] == approx([-60, -60], abs=0.001)
    assert note in "".join(file.notes)
