import json

from pytest import approx

from tests.support.cli import temcal
from tests.support.outside_data import outside_file


def test_the_papers_budget():
    result = json.loads(temcal("budget", outside_file("budget-paper.csv"), "--json").stdout)
    figures = [result[key] for key in ("combined", "combined_db", "dof", "k", "expanded")]
    assert figures == approx([1.6886, 0.14544, 54.27, 2.0047, 3.385], rel=1e-4)
    assert result["monte_carlo"]["combined"] == approx(1.69, abs=0.01)
    assert result["rows"][1]["origin"] == "paper"


def test_it_warns_when_first_order_fails(tmp_path):
    (tmp_path / "b.csv").write_text(
        "source,value,distribution,sensitivty\n[red]match,2,u-shaped,3\n"
    )
    result = temcal("budget", tmp_path / "b.csv", "--trials", 20_000)
    assert "First order fails" in result.stderr
    assert 'no column is headed "sensitivity"' in result.stderr
    assert "[red]match" in result.stdout and "without Student's t" in result.stdout
