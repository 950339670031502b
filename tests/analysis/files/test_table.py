import csv
import io
import math
import re

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.analysis.errors import InputError
from temcal.analysis.files.csv_out import CsvWriter, restore_text, safe_text
from temcal.analysis.files.numbers import parse_number
from temcal.analysis.files.table import read_table
from tests.support.logs import write

WANTED = {"source": ["name"], "value": ["u"], "dof": []}


def test_a_table_below_titles(tmp_path):
    text = """
        Budget; draft 2

        Name;U (%);DoF
        # from the data sheet
        power;2,5;∞
        ;;
        cable;−0,1 dB
        """
    table = read_table(write(tmp_path, text, "utf-16"), WANTED, ["source", "value"])
    rows = [(r.line, r.text("source"), r.quantity("value"), r.number("dof")) for r in table.records]
    assert rows == [(5, "power", (2.5, "%"), math.inf), (7, "cable", (-0.1, "dB"), None)]
    assert table.titles == ("Budget draft 2",)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("source,dof\na,1\n", 'line 1: no column is headed "value"'),
        ("source,value\na,much\n", 'line 2: value: "much" is not a number'),
        ("value,source\n#DIV/0!,a\n1,b\n", 'line 2: value: "#DIV/0!" is not a number'),
        ("source,value\na,1,5\n", "line 2: has more cells"),
        ("source\tvalue\na\t1,500\n", "line 2: .*--decimal"),
        ("source,u (%),u (dB)\na,1,2\n", "could each be the value"),
    ],
)
def test_what_cannot_be_told_is_refused(text, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        read_table(write(tmp_path, text), WANTED, ["value"]).records[0].number("value")


def test_a_percentage_in_a_workbook_is_read_as_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["source", "value"])
    book.active.append(["power", 0.025])
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "budget.xlsx")
    assert read_table(tmp_path / "budget.xlsx", WANTED).records[0].quantity("value") == (2.5, "%")


@given(
    value=st.decimals(-(10**9), 10**9, places=2),
    marks=st.sampled_from([",.", ".,", " ,", "\u202f,", "'."]),
    unit=st.sampled_from(["", "%", " dBm"]),
)
def test_grouped_numbers(value, marks, unit):
    number = parse_number(f"{value:,}".translate(str.maketrans(",.-", marks + "−")) + unit)
    assert (number.read(marks[1]), number.unit) == (float(value), unit.strip())


@pytest.mark.parametrize("cell", ["1_0", "12AB", "1.2.3", "10:00", "2024-01-02", "1,23,4", "e5"])
def test_what_is_no_number(cell):
    assert parse_number(cell) is None


@given(st.text("=+-@'\";,\t\r\n 1a＝", max_size=8))
def test_written_text_is_no_formula_and_can_be_restored(text):
    stream = io.StringIO(newline="")
    CsvWriter(stream).row([text, -1.5])
    stream.seek(0)
    ((cell, number),) = csv.reader(stream)
    assert (cell, restore_text(cell), number) == (safe_text(text), text, "-1.5")
    for part in re.split(r"[;\t\r\n]", cell):
        assert not re.match(r" *[-=+@＝]", part) or re.fullmatch(r"[-+]1+", cell)
