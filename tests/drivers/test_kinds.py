"""What procedures ask of generator, analyzer, power meters and counter."""

import contextlib
import math

import pytest

from temcal.drivers.faults import OutOfRange, Overload, Refusal
from temcal.drivers.kinds import Analyzer, Generator
from temcal.drivers.simulator import SimulatedBench
from temcal.drivers.spec import ChannelSpec
from tests.drivers.mocks import opened, poll, until, values

GENERATORS = ["keysight-generator", "rs-smb100a"]
ANALYZERS = ["keysight-xseries", "rs-fsv", "rigol-dsa800"]
METERS = ["keysight-epm", "keysight-u2000", "rs-nrp"]


@contextlib.contextmanager
def on_bench(driver, *others, **settings):
    with (
        SimulatedBench(drivers=[driver, *others], time_scale=0) as bench,
        opened(driver, bench.resources[driver], **settings) as instrument,
    ):
        yield bench, bench.twins[driver], instrument


@pytest.mark.parametrize("driver", GENERATORS)
def test_a_generator_refuses_what_is_out_of_range(driver):
    with on_bench(driver) as (bench, twin, generator):
        for step in (
            lambda it: it.set_level_dbm(25),
            lambda it: it.set_level_dbm(math.nan),
            lambda it: it.set_frequency_hz(50e9),
            lambda it: it.set_frequency_hz(1e3),
        ):
            with pytest.raises(OutOfRange):
                generator.use(step)
        assert bench.world.generator.highest_power_dbm < 10
        assert bench.world.generator.frequency_hz == 100e6
        assert generator.sessions == 1 and not twin.refusals


@pytest.mark.parametrize("driver", GENERATORS)
def test_a_leftover_offset_does_not_change_the_output(driver):
    with on_bench(driver) as (bench, twin, generator):
        twin.ask("OUTP:STAT OFF")
        twin.ask("SOUR:POW:OFFS -10")
        assert generator.use_as(Generator, lambda it: it.set_level_dbm(-5)) == -5
        assert (bench.world.generator.power_dbm, bench.world.generator.on) == (-5, False)


@pytest.mark.parametrize("driver", GENERATORS)
def test_rf_never_comes_on_at_an_unknown_level_and_always_goes_off(driver):
    with on_bench(driver) as (bench, twin, generator):
        generator.use(lambda it: it.set_level_dbm(0))
        twin.ask("*RST")
        with pytest.raises(Refusal, match="no level has been set"):
            generator.use(lambda it: it.set_output(True))
        generator.use(lambda it: (it.set_level_dbm(0), it.set_output(True)))
        assert bench.world.generator.on
        twin.inject("close", any_reply=True)
        generator.use(lambda it: it.set_output(False))
        assert not bench.world.generator.on


@pytest.mark.parametrize("driver", ANALYZERS)
def test_an_analyzer_finds_the_tone_and_the_noise_beside_it(driver):
    with on_bench(driver) as (_, _, analyzer):
        analyzer.use(lambda it: it.set_frequency_hz(100.001e6))
        noise_dbm = analyzer.use_as(Analyzer, Analyzer.noise_dbm)
        assert analyzer.use(Analyzer.read_dbm) > noise_dbm + 40
        assert analyzer.use(Analyzer.peak_frequency_hz) == pytest.approx(100e6, abs=100)
        analyzer.use(lambda it: it.align())
        assert [event.kind for event in analyzer.take_events()] == ["alignment"]
        with pytest.raises(Refusal, match="no generator"):
            analyzer.use_as(Generator, Generator.output_is_on)


@pytest.mark.parametrize("driver", [*ANALYZERS, "keysight-epm", "keysight-u2000"])
def test_overload_is_told_apart(driver):
    with on_bench(driver) as (_, twin, instrument):
        instrument.tune(100e6)
        values(instrument)
        twin.inject("overload")
        with pytest.raises(Overload):
            instrument.use(lambda it: it.read(instrument.inputs[0]))


def test_what_a_procedure_set_survives_a_reset_and_polling_returns_to_the_tone():
    with on_bench("keysight-xseries") as (_, twin, analyzer):
        analyzer.tune(100e6)
        assert analyzer.use(Analyzer.auto_alignment) == "ON"
        analyzer.use(lambda it: (it.set_frequency_hz(700e6), it.set_auto_alignment("OFF")))
        twin.power_cycle()
        assert analyzer.use(lambda it: (it.read_frequency_hz(), it.auto_alignment())) == (
            700e6,
            "OFF",
        )
        (sample,) = analyzer.poll()
        assert sample.frequency_hz == float(twin.ask("FREQ:CENT?")) == 100e6


@pytest.mark.parametrize("driver", ["keysight-xseries", "rs-fsv"])
@pytest.mark.parametrize("options", [{}, {"coupling": "DC"}])
def test_ac_coupling_at_a_low_tone_is_pointed_out(driver, options):
    with on_bench(driver, options=options) as (_, twin, analyzer):
        twin.ask("INP:COUP AC")
        analyzer.tune(1e6)
        values(analyzer)
        assert any("options.coupling" in note for note in analyzer.notes) == (not options)


def test_a_reset_before_a_change_of_tone_is_still_noticed():
    with on_bench("keysight-u2000") as (_, twin, sensor):
        sensor.tune(90e6)
        values(sensor)
        twin.ask("UNIT:POW W")
        sensor.tune(100e6)
        assert values(sensor)["through"] == pytest.approx(-11.5, abs=1)


def test_the_poller_learns_that_the_analyzer_aligned_itself():
    with on_bench("keysight-xseries") as (_, twin, analyzer):
        analyzer.tune(100e6)
        values(analyzer)
        assert analyzer.take_events() == []
        twin.time_scale = 0.05
        twin.ask(":CAL:ALL:NPEN")
        until(lambda: values(analyzer)["probe"] is not None)
        assert [event.kind for event in analyzer.take_events()] == ["alignment"]


@pytest.mark.parametrize("driver", METERS)
def test_zeroing_needs_rf_off(driver):
    with on_bench(driver, "keysight-generator") as (bench, _, meter):
        with pytest.raises(Refusal):
            meter.use(lambda it: it.zero())
        bench.twins["keysight-generator"].ask("OUTP:STAT OFF")
        meter.use(lambda it: it.zero())
        assert meter.sessions == 1


@pytest.mark.parametrize("driver", [*ANALYZERS, "keysight-u2000", "rs-nrp", "keysight-53230a"])
def test_a_tone_beyond_the_model_is_a_fault_and_is_not_sent(driver):
    with on_bench(driver) as (_, twin, instrument):
        instrument.tune(40e9)
        (sample,) = instrument.poll()
        assert sample.value is None and "40 GHz is outside" in sample.fault
        assert not any("40000000000" in command for command in twin.commands)
        instrument.tune(100e6)
        assert [(s.fault, s.frequency_hz) for s in instrument.poll()] == [(None, 100e6)]


def test_a_range_follows_the_sensor_head_or_the_file():
    channels = {"forward": ChannelSpec(sensor="8481A")}
    with on_bench("keysight-epm", channels=channels) as (_, twin, meter):
        twin.heads[0] = "8481A"
        assert meter.use(lambda it: it.frequency_range_hz) == (10e6, 18e9)
    with on_bench("rs-nrp", options={"min_frequency_hz": 8e3}) as (_, _, sensor):
        assert sensor.use(lambda it: it.frequency_range_hz) == (8e3, 6e9)


def test_the_counter_chooses_its_input_and_reports_no_signal():
    with on_bench("keysight-53230a", "keysight-generator") as (bench, _, counter):
        generator = bench.twins["keysight-generator"]
        for frequency_hz in (9e3, 900e6, 300e6):
            generator.ask(f"FREQ {frequency_hz}")
            counter.tune(frequency_hz)
            assert values(counter)["counter"] == pytest.approx(frequency_hz, rel=1e-5)
        generator.ask("OUTP:STAT OFF")
        with pytest.raises(Refusal, match="no signal"):
            counter.use(lambda it: it.read_hz())


def test_an_unconfirmed_query_fails_softly_and_is_asked_once():
    settings = {"commands": {"overload": ":NOT:THERE?"}, "timeout_s": 0.4}
    with on_bench("keysight-xseries", **settings) as (_, twin, analyzer):
        analyzer.tune(100e6)
        for _ in range(3):
            until(lambda: any(sample.value for sample in poll(analyzer)[0]))
        assert [command for command, _ in twin.refusals] == [":NOT:THERE?"]
        assert "commands.overload" in analyzer.notes[0]


def test_a_refused_set_up_gives_no_reading():
    with on_bench("rs-fsv", commands={"single": "NOT:THERE"}) as (_, _, analyzer):
        samples, fault = poll(analyzer)
        assert not samples and 'set-up failed: "NOT:THERE" gave error -113' in str(fault)


def test_swapped_addresses_send_nothing_but_the_identity_query():
    with (
        SimulatedBench(drivers=["keysight-generator"]) as bench,
        opened("rs-fsv", bench.resources["keysight-generator"]) as analyzer,
    ):
        assert 'driver = "keysight-generator"' in str(poll(analyzer)[1])
        assert list(bench.twins["keysight-generator"].commands) == ["*IDN?"]
