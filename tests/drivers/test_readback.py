"""Instruments that lack a setting, keep one, speak differently, or take too long."""

import copy

import pytest

from temcal.drivers.faults import InstrumentFault, Silence
from temcal.drivers.simulator import SimulatedBench, World
from temcal.drivers.simulator.syntax import Refusal, commands
from temcal.drivers.simulator.twins import TWINS
from temcal.drivers.spec import ChannelSpec
from tests.drivers.mocks import HislipServer, LineServer, Vxi11Server, opened, poll, values
from tests.drivers.test_leftovers import rigged

NEVER_S = 600  # A test that waits for this timeout does not end.


def intercept(twin, word, handler):
    """Let `handler` take every command whose header has `word`."""
    dispatch = twin._dispatch
    twin._dispatch = lambda header, given: (
        handler(header, lambda: dispatch(header, given))
        if word in header
        else dispatch(header, given)
    )


def undefined(header, _):
    raise Refusal(-113)


LACKING = {
    "an error": undefined,
    "silence": lambda header, _: None,
    "an error to the query only": lambda header, run: (
        undefined(header, run) if "?" in header else run()
    ),
    "a complaint": lambda header, _: "ERROR" if "?" in header else None,
}


@pytest.mark.parametrize("how", LACKING)
@pytest.mark.parametrize(
    ("driver", "word"),
    [("keysight-epm", "DCYC"), ("rs-nrp", "SGAM"), ("keysight-xseries", "UPD"), ("rs-fsv", "TRAN")],
)
def test_a_setting_that_the_model_lacks_costs_no_timeout_and_is_not_asked_again(driver, word, how):
    with rigged(driver, timeout_s=NEVER_S) as rig:
        intercept(rig.twin, word, LACKING[how])
        rig.follows_the_level()
        assert any(word in note for note in rig.instrument.notes)
        rig.twin.commands.clear()
        rig.instrument.close()
        rig.follows_the_level()
        assert not any(word in line and "?" in line for line in rig.twin.commands)


def test_what_the_model_refused_to_set_is_never_asked():
    with rigged("keysight-epm") as rig:
        intercept(rig.twin, "DCYC", undefined)
        values(rig.instrument)
        assert not any("?" in line for line, _ in rig.twin.refusals)


@pytest.mark.parametrize("error", [None, -221])
def test_a_setting_that_stays_on_is_a_fault(error):
    def stuck(header, run):
        if "?" not in header and error:
            raise Refusal(error)
        return "1" if "?" in header else None

    with rigged("keysight-epm") as rig:
        intercept(rig.twin, "CSET2", stuck)
        samples, fault = poll(rig.instrument)
        assert not samples and 'offset table (input A) is "1"' in str(fault)


def test_a_transducer_that_is_not_the_selected_one_is_a_fault():
    with rigged("rs-fsv") as rig:
        intercept(rig.twin, "TRAN:ACT", lambda *_: "'BICONE'")
        assert '"BICONE" is on' in str(poll(rig.instrument)[1])


COMPOUNDS = {
    "ignored": lambda run, parts: None,
    "only the first": lambda run, parts: run(parts[0]),
    "a line each": lambda run, parts: "\n".join(map(run, parts)),
}


@pytest.mark.parametrize("how", COMPOUNDS)
def test_without_compound_queries_each_is_asked_alone(how):
    with rigged("keysight-epm", timeout_s=NEVER_S) as rig:
        run = rig.twin.execute
        rig.twin.execute = lambda line: (
            COMPOUNDS[how](run, [header for header, _ in commands(line)])
            if ";" in line
            else run(line)
        )
        values(rig.instrument)
        rig.meddle("SENS2:CORR:DCYC:STAT ON")
        rig.follows_the_level()
        assert sum(";" in line for line in rig.twin.commands) == 1


@pytest.mark.parametrize(("driver", "most"), [("keysight-epm", 9), ("keysight-xseries", 12)])
def test_a_poll_takes_few_exchanges(driver, most):
    with rigged(driver) as rig:
        values(rig.instrument)
        rig.twin.commands.clear()
        values(rig.instrument)
        assert 0 < len(rig.twin.commands) <= most


@pytest.mark.parametrize("server", [Vxi11Server, HislipServer])
def test_over_a_message_based_link(server, capfd):
    twin = TWINS["keysight-u2000"](World(), 0)
    twin.ask("SENS:CORR:GAIN2 20")
    before = copy.deepcopy(twin.settings)
    intercept(twin, "DCYC", undefined)
    with (
        server(twin.ask) as link,
        opened("keysight-u2000", link.resource) as sensor,
        sensor.borrowed(),
    ):
        assert values(sensor)["through"] == pytest.approx(-11.5, abs=0.5)
    assert twin.settings == before and capfd.readouterr().out == ""


def test_the_user_s_own_set_up_is_kept_recorded_and_put_back():
    setup = [":POW:GAIN ON", ":BAND:RES:AUTO ON"]
    with rigged("keysight-xseries", options={"setup": setup}) as rig:
        with rig.instrument.borrowed():
            for frequency_hz in (20e3, 100e6):
                rig.instrument.tune(frequency_hz)
                assert values(rig.instrument)["probe"]
        assert rig.instrument.sessions == 1 and not rig.twin.settings["preamplifier"]
        assert rig.instrument.settings["preamplifier"] == "ON"


def test_scpi_puts_back_what_it_watches_and_names_the_rest():
    channels = {"power": ChannelSpec("READ?", "W")}
    options = {"setup": ["UNIT:POW W", "INIT:CONT OFF"], "watch": ["UNIT:POW?"]}
    with (
        SimulatedBench(drivers=["keysight-u2000"], time_scale=0) as bench,
        opened("scpi", *bench.resources.values(), channels=channels, options=options) as sensor,
    ):
        with sensor.borrowed():
            assert values(sensor)["power"] and sensor.settings == {"UNIT:POW?": "W"}
        assert bench.twins["keysight-u2000"].settings["unit1"] == "DBM"
        assert '"INIT:CONT OFF" of options.setup was not undone' in sensor.notes[0]


def test_what_cannot_be_put_back_is_named():
    with rigged("keysight-u2000") as rig:
        rig.meddle("CALC:GAIN 3")
        with (
            pytest.raises(InstrumentFault, match="put back: CALC:GAIN:STAT 1"),
            rig.instrument.borrowed(),
        ):
            intercept(rig.twin, "CALC:GAIN", lambda header, run: run() if "?" in header else None)


def test_nothing_is_put_back_into_another_instrument():
    with rigged("keysight-53230a") as rig:
        values(rig.instrument)
        rig.twin.identity = rig.twin.identity.replace("SIMULATED", "SIMULATED2")
        rig.twin.inject("close")
        poll(rig.instrument)
        rig.twin.commands.clear()
        rig.instrument.close()
        assert list(rig.twin.commands) == ["*IDN?"]


@pytest.mark.parametrize("timeout", ["INF", "25"])
@pytest.mark.parametrize("fault", ["nan", "close", "power-cycle"])
def test_closing_puts_the_counter_s_timeout_back(timeout, fault):
    with rigged("keysight-53230a") as rig:
        before = rig.twin.ask(f"SYST:TIM {timeout};TIM?")
        values(rig.instrument)
        rig.twin.inject(fault)
        poll(rig.instrument)
        assert rig.twin.ask("SYST:TIM?") != before
        rig.instrument.close()
        assert rig.twin.ask("SYST:TIM?") == before


def test_a_timeout_names_the_setting_that_causes_it():
    with rigged("keysight-u2000", timeout_s=1, options={"averages": 64}) as rig:
        assert values(rig.instrument)["through"]  # The estimate alone refuses no reading.
        rig.twin.inject("silent", once=False)
        assert "Lower options.averages, or raise timeout" in str(poll(rig.instrument)[1])
        with pytest.raises(Silence, match=r"options\.averages"):
            rig.instrument.use(lambda it: it.read("through"))


@pytest.mark.parametrize("while_polling", [False, True])
def test_a_dewk_s_old_value_is_not_taken_for_a_new_one(while_polling):
    with rigged("fluke-1620a") as rig:
        if while_polling:
            values(rig.instrument)
        rig.twin.time_scale = 0.2
        rig.meddle("TRIG:TIM 3600")
        rig.twin._stored[1].temperature_c = 5.0
        rig.twin._sample = lambda *channels, run=rig.twin._sample: channels and run(*channels)
        assert values(rig.instrument)["room"] == pytest.approx(23, abs=1)
        rig.instrument.close()
        assert rig.twin.settings["period_s"] == 3600


def test_a_dewk_that_keeps_a_long_period_gives_no_value():
    with rigged("fluke-1620a", commands={"shortest_period": ""}) as rig:
        rig.meddle("TRIG:TIM 60")
        assert "measures every 60 s" in str(poll(rig.instrument)[1])


def test_a_dewk_s_bad_sensor_gives_no_value():
    with rigged("fluke-1620a") as rig:
        rig.twin.sensor_states[1] = 4
        assert {s.fault for s in rig.instrument.poll()} == {
            "the sensor on input 1 fails its checksum"
        }


@pytest.mark.parametrize(("driver", "name"), [("lakeshore-218", "2"), ("lakeshore-336", "B")])
@pytest.mark.parametrize(
    ("what", "command"), [("curve", "INCRV {},02"), ("filter", "FILTER {},1,64,2")]
)
def test_a_lake_shore_s_curve_and_filter_are_watched(driver, name, what, command):
    with rigged(driver) as rig:
        values(rig.instrument)
        rig.meddle(command.format(name))
        for _ in rig.instrument.inputs:
            values(rig.instrument)
        (event,) = rig.instrument.take_events()
        assert f"{what} (input {name})" in event.text
        assert rig.instrument.settings[f"{what} (input {name})"] == command.partition(",")[2]


def test_an_ithx_needs_no_terminator_after_a_whole_number():
    replies = {"*SRTC": [b"2", 0.2, b"3.4"], "*SRH": b"45.0"}
    with (
        LineServer(replies) as server,
        opened("omega-ithx", server.resource, NEVER_S, options={"write_terminator": "\n"}) as ithx,
    ):
        assert values(ithx) == {"room": 23.4, "humidity": 45.0}
