import json

from pytest import approx

from tests.support.cli import temcal

PAPER = ["--width", "180mm", "--height", "120mm", "--gap", "23.5mm", "--septum", "1mm"]


def test_json_with_the_map(tmp_path):
    result = json.loads(temcal("cell", *PAPER, "--map", "--plot", tmp_path / "map.png").stdout)
    assert (result["impedance_formula"], result["impedance_solver"]) == approx(
        (53.26, 52.03), abs=0.05
    )
    assert result["centre_field_ratio"] == approx(0.999, abs=0.001)
    assert result["cutoffs"]["TE01"] == approx(681e6, rel=0.005)
    assert len(result["map"]["ratio"]) == len(result["map"]["y_m"])
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_probe_too_large_fails_the_check():
    printed = temcal("cell", *PAPER, "--probe", "3cm", "--length", "200mm", expect=1).stdout
    assert "TOO LARGE" in printed and "1013 MHz" in printed and "+8.50 dBm" in printed


def test_an_impossible_cell_is_refused():
    assert "leave no septum" in temcal("cell", *PAPER, "--gap", "90mm", expect=2).stderr
