"""A head's calibration factor is applied exactly once, and its zero can be read."""

import copy

import pytest

from temcal.drivers.families.keysight_u2000 import U2000
from temcal.drivers.faults import Refusal, Stale
from temcal.drivers.kinds import PowerMeter
from temcal.drivers.simulator import rf
from temcal.drivers.simulator.twins import TWINS
from temcal.drivers.simulator.twins.keysight_power import Epm
from temcal.drivers.spec import ChannelSpec
from tests.drivers.mocks import poll, values
from tests.drivers.test_leftovers import rigged

METERS = ["keysight-epm", "keysight-u2000", "rs-nrp"]
TABLE_ON = "SENS1:CORR:CSET1:STAT ON"


def error_db(rig, frequency_hz=900e6):
    """What is left of the head's response once it is applied, if the meter has not done so."""
    rig.world.generator.frequency_hz = frequency_hz
    rig.instrument.tune(frequency_hz)
    power_w = rf.watts(values(rig.instrument)["forward"])
    if not rig.instrument.own_factors["forward"]:
        power_w /= rf.sensor_efficiency(frequency_hz)
    return rf.dbm(power_w) - rf.dbm(rig.world.true_power_w("forward"))


@pytest.mark.parametrize(
    ("head", "left", "external", "own", "source"),
    [
        ("E9304A", "*CLS", [], True, "the head"),
        ("E9304A", "*CLS", ["forward"], True, "the head"),
        ("N8481A", "*CLS", [], True, "the head"),
        ("8481A", TABLE_ON, [], True, "the meter's table"),
        ("8481A", f"SENS1:CORR:CFAC 90;:{TABLE_ON}", ["forward"], False, "none in the meter"),
        ("8481A", f'SENS1:CORR:CSET1 "DEFAULT";:{TABLE_ON}', [], False, "the meter's table"),
        ("8481A", "SENS1:CORR:CFAC 90", [], False, "none in the meter"),
        ("8481A", "SENS1:CORR:CFAC 90", ["forward"], False, "none in the meter"),
    ],
)
def test_the_factor_is_applied_once(head, left, external, own, source):
    with rigged("keysight-epm") as rig:
        meter, rig.twin.heads[0] = rig.instrument, head
        rig.meddle(left)
        before = copy.deepcopy(rig.twin.settings)
        meter.set_external_factors(external)
        assert meter.own_factors == meter.settings == {}
        with meter.borrowed():
            assert [error_db(rig, hz) for hz in (100e6, 900e6)] == pytest.approx([0, 0], abs=0.02)
        assert meter.own_factors == {"forward": own, "reflected": True}
        assert meter.settings["factor source (input A)"] == source
        assert meter.sessions == 1 and rig.twin.settings == before


def test_a_kept_table_is_recorded_until_the_factors_become_external():
    with rigged("keysight-epm") as rig:
        meter, rig.twin.heads[0] = rig.instrument, "8481A"
        rig.meddle(TABLE_ON)
        error_db(rig)
        assert meter.settings["sensor table's name (input A)"] == "HP8481A"
        factor = float(meter.settings["calibration factor in % (input A)"])
        assert factor == pytest.approx(100 * rf.sensor_efficiency(900e6))
        rig.twin.commands.clear()
        meter.set_external_factors(["forward", "through"])
        assert meter.own_factors == {"reflected": True} and not rig.twin.commands
        assert error_db(rig) == pytest.approx(0, abs=0.02) and not meter.own_factors["forward"]
        meter.set_external_factors(["forward"])
        values(meter)
        assert meter.sessions == 2


@pytest.mark.parametrize("command", [TABLE_ON, "SENS1:CORR:CFAC 90"])
def test_a_second_factor_cannot_creep_in(command):
    with rigged("keysight-epm") as rig:
        rig.twin.heads[0] = "8481A"
        rig.instrument.set_external_factors(["forward"])
        with pytest.raises(Stale):
            rig.instrument.use(lambda it: (rig.meddle(command), it.set_frequency_hz(200e6)))
        assert error_db(rig) == pytest.approx(0, abs=0.02)
        assert not rig.instrument.own_factors["forward"]


@pytest.mark.parametrize(("old", "new"), [("E9304A", "8481A"), ("8481A", "E9304A")])
def test_a_head_that_is_changed_while_polling_is_noticed(old, new):
    with rigged("keysight-epm") as rig:
        for rig.twin.heads[0] in (old, new):
            assert error_db(rig) == pytest.approx(0, abs=0.02)
        assert "head (input A)" in rig.instrument.take_events()[0].text


@pytest.mark.parametrize(
    ("head", "named"), [("8481A", "E9304A"), ("E9304A", "8481A"), ("E9300A", "E9304A")]
)
def test_a_sensor_that_contradicts_the_head_is_refused(head, named):
    with rigged("keysight-epm", channels={"forward": ChannelSpec(sensor=named)}) as rig:
        rig.twin.heads[0] = head
        samples, fault = poll(rig.instrument)
        assert not samples and f'channels.forward.sensor is "{named}"' in str(fault)


def test_the_range_is_that_of_the_fitted_heads():
    with rigged("keysight-epm") as rig:
        rig.twin.heads[1] = "E9300A"
        assert rig.instrument.use(lambda it: it.frequency_range_hz) == (10e6, 6e9)


@pytest.mark.parametrize(("sensor", "own"), [(None, {}), ("8481A", {"forward": False})])
def test_a_meter_that_does_not_name_its_head_leaves_it_to_the_file(sensor, own):
    channels = {"forward": ChannelSpec(sensor=sensor)}
    with rigged("keysight-epm", channels=channels, commands={"head": "NOT:THERE?"}) as rig:
        rig.twin.heads[0] = "8481A"
        assert values(rig.instrument)["forward"] and rig.instrument.own_factors == own


@pytest.mark.parametrize("model", ["E4418B", "N1913A"])
def test_a_meter_with_one_input_reads_it(model, monkeypatch):
    class Single(Epm):
        identity, ports, highest_suffix = f"HP,{model},SIMULATED,1", ("forward",), 1

    monkeypatch.setitem(TWINS, "keysight-epm", Single)
    with rigged("keysight-epm") as rig:
        forward, reflected = rig.instrument.poll()
        assert forward.value and f"the {model} has no input B" in reflected.fault
        assert not rig.twin.refusals


@pytest.mark.parametrize("driver", METERS)
def test_a_zero_is_read_in_watts_even_if_negative(driver):
    with rigged(driver) as rig:
        meter, channel = rig.instrument, rig.instrument.inputs[0]
        values(meter)
        assert all(meter.own_factors[name] for name in meter.inputs)
        before = copy.deepcopy(rig.twin.settings)
        rig.world.generator.on, rig.twin.sensors[0].zero_offset_w = False, -5e-9
        zero_w = meter.use_as(PowerMeter, lambda it: it.read_zero_w(channel))
        assert zero_w == pytest.approx(-5e-9, abs=1e-9)
        rig.twin.inject("nan")
        with pytest.raises(Refusal):
            meter.use_as(PowerMeter, lambda it: it.read_zero_w(channel))
        assert rig.twin.settings == before and meter.sessions == 1


def test_a_plug_in_that_knows_only_dbm_works_as_before(monkeypatch):
    class PlugIn(PowerMeter):
        COMMANDS = U2000.COMMANDS

        def model_range_hz(self):
            return 9e3, 6e9

        def set_up(self):
            self.send("single")

        def measure(self, channel):
            return self.ask_number("read")

    monkeypatch.setattr("temcal.drivers.instrument.driver_class", lambda _: PlugIn)
    with rigged("keysight-u2000") as rig:
        before = copy.deepcopy(rig.twin.settings)
        with rig.instrument.borrowed():
            rig.follows_the_level()
            power_w = rig.instrument.use(lambda it: it.read_zero_w("through"))
        assert rig.twin.settings == before
        assert power_w == pytest.approx(rig.world.true_power_w("through"), rel=0.01)
        assert rig.instrument.settings["unit"] == "DBM" and rig.instrument.own_factors == {}
        assert not any(";" in command for command in rig.twin.commands)


def test_the_nrp_s_own_two_port_correction_is_recorded_and_left_on():
    with rigged("rs-nrp") as rig:
        rig.meddle("CORR:SPD:STAT ON")
        values(rig.instrument)
        assert rig.instrument.settings["S-parameter correction"] == "ON"


def test_the_nrp_s_two_port_correction_is_put_back_as_it_was_first_found():
    with rigged("rs-nrp") as rig:
        before = values(rig.instrument)
        rig.meddle("CORR:SPD:STAT ON")
        assert values(rig.instrument) == pytest.approx(before, abs=0.1)
        assert rig.instrument.settings["S-parameter correction"] == "OFF"


@pytest.mark.parametrize("summary_mask", [0, 2])
def test_the_nrp_is_waited_for_whatever_its_summary_bit_says(summary_mask):
    with rigged("rs-nrp") as rig:
        rig.twin.time_scale = 0.3
        rig.meddle(f"STAT:OPER:MEAS:ENAB {summary_mask}")
        rig.follows_the_level()
