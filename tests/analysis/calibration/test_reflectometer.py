import pickle

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from temcal.analysis.calibration.coupling import CouplingReading, evaluate_coupling
from temcal.analysis.calibration.reflectometer import Reflectometer, return_loss_db, vswr
from temcal.analysis.calibration.sources import load_table
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.errors import InputError
from tests.support.outside_data import outside_file

flat = FrequencyTable.constant
PORTS = {"input": 1, "output": 2, "forward": 4, "reflected": 3}
TWO_PORT = "# MHz S DB R 50\n10 -30 0 -6 0 -7 0 -30 0\n110 -30 0 -8 0 -9 0 -30 0\n"


def load(tmp_path, text, kind="cable_loss", name="table.csv", ports=None, encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding=encoding)
    return load_table(tmp_path / name, kind, ports)


@given(st.dictionaries(st.integers(1, 10**10), st.floats(-90, 90), min_size=1))
def test_a_table_keeps_its_points_and_goes_no_further(points):
    table = FrequencyTable.of(list(points), list(points.values()), "cable.csv")
    table = msgspec.json.decode(msgspec.json.encode(table), type=FrequencyTable)
    assert table.at(np.array(list(points), dtype=float)) == approx(list(points.values()))
    for outside in (min(points) * 0.999, max(points) * 1.001, np.nan):
        with pytest.raises(InputError, match=r"cable\.csv covers"):
            table.at(outside)


def test_the_signs_of_every_term():
    meter = Reflectometer(*map(flat, (20, 21, 30, 0.5, -0.1, -0.2, -0.3)))
    assert meter.incident_dbm(1e8, -10.0) == approx(-10 + 0.1 + 20 - 0.5)
    assert meter.returned_dbm(1e8, -32.1) == approx(-32.1 + 0.2 + 21 + 0.5)
    assert meter.gamma(1e8, -10.0, -32.1) == approx(0.1)
    errors = meter.through_error_db(np.full(2, 1e8), np.full(2, -10.0), np.array([-20.7, -21.7]))
    assert errors == approx([0, -1])
    assert (vswr(0.2), vswr(1.1), return_loss_db(0.1)) == approx((1.5, np.inf, 20))


@pytest.mark.parametrize(
    ("name", "kind", "ports", "frequency_hz", "expected_db"),
    [
        ("attenuator_10db_vat10.s2p", "through_loss", None, 96.984e6, 9.946),
        ("attenuator_6db_ri.s2p", "cable_loss", None, 102.125e6, 6.040),
        ("bridge_coupled_port.s2p", "forward_coupling", None, 90.297e6, 15.226),
        ("coupler_macp011045.s4p", "forward_coupling", PORTS, 100e6, 23.850 - 0.105),
        ("coupler_macp011045.s4p", "reflected_coupling", PORTS, 100e6, 23.990),
    ],
)
def test_real_touchstone_files(name, kind, ports, frequency_hz, expected_db):
    table = load_table(outside_file(f"touchstone/{name}"), kind, ports)
    assert table.at(frequency_hz) == approx(expected_db, abs=0.001)


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        (None, "Name those.*dB to port 4"),
        (PORTS | {"forward": 3, "reflected": 4}, "isolated"),
        (PORTS | {"output": 4, "forward": 2}, "no main line"),
        (PORTS | {"forward": 5}, "ports 1 to 4"),
        (PORTS | {"forward": 3}, "share a port"),
    ],
)
def test_wrong_ports_of_a_real_coupler_are_refused(ports, message):
    with pytest.raises(InputError, match=message):
        load_table(outside_file("touchstone/coupler_macp011045.s4p"), "forward_coupling", ports)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_touchstone_in_either_direction(tmp_path, encoding):
    options = {"name": "PAD.S2P", "encoding": encoding}
    assert load(tmp_path, "! 23 °C\n" + TWO_PORT, **options).at(60e6) == approx(7)
    assert load(tmp_path, TWO_PORT, ports={"input": 2, "output": 1}, **options).at(60e6) == approx(
        8
    )


@pytest.mark.parametrize(
    "text", ["", "hello", TWO_PORT[:-12], TWO_PORT.replace("R 50", "R 75"), "# MHz S DB R 50\n"]
)
def test_bad_touchstone_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"pad\.s2p"):
        load(tmp_path, text, name="pad.s2p")


def test_a_pickle_is_not_taken_for_touchstone(tmp_path):
    (tmp_path / "pad.s2p").write_bytes(pickle.dumps({"any": "object"}))
    with pytest.raises(InputError, match="no option line"):
        load_table(tmp_path / "pad.s2p", "cable_loss")


@pytest.mark.parametrize(
    ("text", "kind", "expected_db"),
    [
        ("frequency (MHz),loss (dB)\n110,2\n10,1\n", "cable_loss", 1.5),
        ("Freq [GHz];S21 [dB]\n0,01;-1,0\n0,11;-2,0\n", "cable_loss", 1.5),
        ("10e6,20\n110e6,21\n", "forward_coupling", 20.5),
        ("frequency,cal factor (%)\n10 MHz,98\n1 GHz,98\n", "forward_sensor", -0.0877),
    ],
)
def test_table_files(tmp_path, text, kind, expected_db):
    assert load(tmp_path, text, kind).at(60e6) == approx(expected_db, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("frequency,loss\n10,1\n900,2\n", "cable_loss", "no unit"),
        ("frequency (MHz),loss\n10,1\n10,2\n", "cable_loss", "line 3.*same frequency"),
        ("frequency (MHz),coupling\n10,-20\n", "forward_coupling", "positive"),
        ("frequency (MHz),factor\n10,0.98\n", "forward_sensor", "heading"),
        ("frequency (MHz),loss\n10,\n", "cable_loss", "line 2.*missing"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, kind, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text, kind)


def test_a_calibrated_reflectometer_gives_what_the_sensor_at_its_output_saw(tmp_path):
    nominal = Reflectometer(
        flat(20), cable_loss=flat(0.4), forward_sensor=flat(-0.1), through_sensor=flat(-0.2)
    )
    readings = [CouplingReading(hz, -10, out) for hz, out in ((1e8, 0.6), (1e7, 0), (1e8, 0.8))]
    result = evaluate_coupling(readings, nominal, pad_loss=flat(10))
    assert result.applied_to(nominal).incident_dbm(1e8, -10.0) == approx(0.7 + 0.2 + 10)
    assert result.sd_db == (None, approx(0.1414, abs=1e-4))
    reloaded = load(tmp_path, result.to_csv(), "forward_coupling")
    assert reloaded.values_db == approx(result.forward_coupling.values_db)
