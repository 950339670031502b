import math

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from temcal.analysis.calibration.rows import PAPER_ROWS
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import Row, evaluate_budget
from temcal.analysis.uncertainty.reading import read_budget
from tests.support.outside_data import outside_file

HEADER = "source,group,value,distribution,sensitivity,dof\n"


def from_text(tmp_path, text, encoding="utf-8"):
    (file := tmp_path / "budget.csv").write_text(text, encoding=encoding)
    return evaluate_budget(read_budget(file))


def test_the_papers_budget():
    budget = evaluate_budget(PAPER_ROWS)
    assert budget.combined == approx(1.688558, abs=1e-6)
    assert budget.combined_db == approx(0.14544, abs=1e-5)
    assert (budget.dof, budget.k) == approx((54.27, 2.0047), abs=0.001)
    groups = {line.source: line for line in budget.rows if not line.distribution}
    assert groups["E-field"].value == approx(1.1502, abs=1e-4)
    assert groups["Spectrum power"].contribution == approx(0.8715, abs=1e-4)
    assert groups["Spectrum power"].dof == approx(590, abs=1)


def test_the_papers_budget_from_its_file():
    budget = evaluate_budget(read_budget(outside_file("budget-paper.csv")))
    assert (budget.combined, budget.dof) == approx((1.688558, 54.2704), rel=1e-6)


@given(
    st.lists(st.tuples(st.floats(0.01, 10), st.floats(0.1, 3), st.integers(1, 99)), min_size=1),
    st.floats(0.1, 3),
)
def test_nested_groups_follow_welch_and_satterthwaite(sources, weight):
    rows = [Row("outer", sensitivity=-weight), Row("inner", sensitivity=2, group="outer")]
    rows += [Row(str(i), u, "normal", c, dof, "inner") for i, (u, c, dof) in enumerate(sources)]
    terms = [(2 * weight * u * c, dof) for u, c, dof in sources]
    combined = math.hypot(*(term for term, _ in terms))
    budget = evaluate_budget(rows)
    assert budget.combined == approx(combined)
    assert budget.dof == approx(combined**4 / sum(term**4 / dof for term, dof in terms))


def test_a_budget_of_nothing_is_zero():
    assert evaluate_budget([Row("none", 0.0, dof=4)]).expanded == 0


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "Budget\n\nSource;Value (%);Distribution;ν\na;3,0;Gaussian;∞\nb;6,9282;Uniform;\n",
            "utf-16",
        ),
        ("要因,値,分布\n電力,3,正規分布\n高さ,6.9282,矩形\n", "shift-jis"),
        ("name,U,dist,divisor\na,6 %,normal,2\nb,6.9282%,rect,√3\nCombined,5,,\n", "utf-8-sig"),
        ("source,value,distribution\na,6,normal (k=2)\nb,9.79796,triangular\n", "utf-8"),
        (HEADER + "All,,5.0,,1,\na,all,3,normal,,\nb,ALL,5.65685,U shaped,-1,inf\n", "utf-8"),
    ],
)
def test_budgets_as_people_write_them(tmp_path, text, encoding):
    budget = from_text(tmp_path, text, encoding)
    assert (budget.combined, budget.dof, budget.k) == approx((5, None, 1.96), abs=1e-4)


def test_a_spreadsheet_with_a_cell_formatted_as_percent(tmp_path):
    book = openpyxl.Workbook()
    for row in (["source", "value", "distribution"], ["a", 0.03, "normal"], ["b", 4, "normal"]):
        book.active.append(row)
    book.active["B2"].number_format = "0.00%"
    book.save(tmp_path / "budget.xlsx")
    assert evaluate_budget(read_budget(tmp_path / "budget.xlsx")).combined == approx(5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,,-1,normal,1,", "line 2.*0 or more"),
        ("a,,1,normal,1,0", "line 2.*degrees of freedom"),
        ("a,,1,lognormal,1,", "line 2.*not a distribution"),
        ("a,,1,,1,", "line 2.*distribution is missing"),
        ("a,,,normal,1,", "line 2.*no value"),
        ("a,,0.1 dB,normal,1,", "line 2.*Give it in %"),
        ("a,,one,normal,1,", "line 2.*not a number"),
        ("field,,,,1,\na,feild,1,normal,1,", 'Did you mean "field"'),
        ("a,,1,normal,1,\na,,2,normal,1,", "appears 2 times"),
        ("g,,,,1,\na,,1,normal,1,", "no members"),
        ("g,h,,,1,\nh,g,,,1,\na,g,1,normal,1,", "within itself"),
    ],
)
def test_a_wrong_budget_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"budget.csv.*{message}"):
        from_text(tmp_path, HEADER + rows + "\n")
