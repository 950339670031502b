"""Which rows two calibrations share, and what the comparison says of their items."""

import pytest
from msgspec.structs import replace

from temcal.analysis.calibration.compare import compare, shared_rows
from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.raw import Instrument
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.cell import Cell
from tests.support.sweeps import SETUP, sweep

OF_THE_PROBE = {"mismatch", "accuracy", "Field distribution"}
OF_THE_CELL = {"septum height", "impedance", "Cell loss", "Field distribution", "Standing wave"}
INSTRUMENTS = tuple(
    Instrument(channel, f"Maker,Model,{channel}-1,1.0", (channel,))
    for channel in ("probe", "forward", "through", "room")
)


def table(low_db, source="coupler.csv"):
    return FrequencyTable((low_db, 20.0), (1e6, 1e8), source)


def run(item="Probe", serial="17", other="", cell=SETUP.cell, **tables):
    """`other` is the channel whose instrument was exchanged."""
    meter = replace(SETUP.reflectometer, **{"forward_coupling": table(20.1), **tables})
    return sweep(
        [1e8],
        item=item,
        serial=serial,
        setup=replace(SETUP, cell=cell, reflectometer=meter),
        instruments=tuple(
            replace(each, identity="Maker,Model,2,1.0") if each.name == other else each
            for each in INSTRUMENTS
        ),
    )


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        ({"forward_coupling": table(20.1, "renamed.csv")}, set()),
        ({"forward_coupling": table(20.2)}, {"power", "Standing wave"}),
        ({"cable_loss": FrequencyTable.constant(0.1)}, {"power", "Standing wave"}),
        ({"forward_sensor": FrequencyTable.constant(0.1)}, {"power"}),
        ({"other": "forward"}, {"power"}),
        ({"reflected_coupling": table(20.2)}, {"Standing wave"}),
        ({"through_loss": table(20.2)}, {"Standing wave"}),
        ({"other": "through"}, {"Standing wave"}),
        ({"other": "room"}, {"Thermometer"}),
        ({"other": "probe"}, {"mismatch", "accuracy"}),
        ({"cell": Cell(0.18, 0.12, 0.024, 0.001)}, OF_THE_CELL),
        ({"serial": "18"}, OF_THE_PROBE),
    ],
)
def test_a_row_is_shared_only_with_the_hardware_that_it_stems_from(change, lost):
    everything = {*OF_THE_PROBE, *OF_THE_CELL, "power", "Thermometer"}
    assert shared_rows(run(), run(**change)) == everything - lost


@pytest.mark.parametrize(
    ("item", "serial", "different", "words"),
    [
        (" probe", "17", False, ""),
        ("Probe", "18", True, "different items"),
        ("Dipole", "", True, "different items"),
        ("Probe", "", False, "taken to be the same"),
        ("", "", False, "taken to be the same"),
    ],
)
def test_different_items_are_said_to_be_so(item, serial, different, words):
    result = compare(evaluate(run()), evaluate(run(item, serial)))
    assert result.different_items is different
    assert [words in note and "serial number 17" in note for note in result.notes] == (
        [True] if words else []
    )


def test_a_nominal_coupling_is_shared_so_as_to_hide_no_change_and_says_so():
    nominal = evaluate(run(forward_coupling=FrequencyTable.constant(20)))
    result = compare(nominal, nominal)
    assert "power" in result.shared and "--independent power" in result.notes[0]
    assert compare(nominal, nominal, independent=["Power"]).notes == ()
    assert compare(nominal, nominal, shared=["Power"]).notes == ()
