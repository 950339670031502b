"""The driver that `bench.toml` alone describes."""

import itertools

import pytest

from temcal.drivers.driver import Driver
from temcal.drivers.faults import Overload
from temcal.drivers.instrument import InstrumentFault, Sample
from temcal.drivers.spec import ChannelSpec
from tests.drivers.mocks import LineServer, in_turn, opened, poll, thermometers, until, values

STEADY = {"A?": "23.0", "B?": "31.0"}


def read(reply, options=None, **channel):
    channels = {"x": ChannelSpec("A?", **channel)}
    with (
        LineServer({"A?": reply}) as server,
        opened("scpi", server.resource, channels=channels, options=options or {}) as instrument,
    ):
        (sample,) = instrument.poll()
    return sample


def test_it_sends_only_the_identity_query_and_what_the_file_gives():
    options = {"setup": ["UNIT:TEMP C", "*OPC?"]}
    with (
        LineServer({**STEADY, "*OPC?": "+1"}) as server,
        thermometers(server.resource, options=options) as instrument,
    ):
        values(instrument)
        assert server.commands == ["*IDN?", "UNIT:TEMP C", "*OPC?", "A?", "*IDN?", "B?", "*IDN?"]
        server.commands.clear()
        values(instrument)
        assert server.commands == ["A?", "B?"]


def test_a_steady_trend_is_soon_read_in_one_round_trip():
    rising = itertools.count()
    with (
        LineServer({"A?": lambda: str(next(rising)), "B?": "0.5"}) as server,
        thermometers(server.resource) as instrument,
    ):
        assert [values(instrument)["room"] for _ in range(100)] == list(range(100))
    assert server.commands.count("*IDN?") < 8


@pytest.mark.parametrize(
    ("reply", "unit", "expected"),
    [
        (b"+2.35E+01\r\n", "degC", (23.5, "degC")),
        (" 73.4 ", "degF", (23.0, "degC")),
        ("296.15", "K", (23.0, "degC")),
        ("23.5 °C", "degC", (23.5, "degC")),
        ("1.0E-003", "W", (0.0, "dBm")),
        ("100", "mW", (20.0, "dBm")),
        ("10.5", "MHz", (10.5e6, "Hz")),
        ("-4000", "degC", (-4000, "degC")),
        ("1e30", "ohm", (1e30, "ohm")),
    ],
)
def test_units(reply, unit, expected):
    sample = read(reply, unit=unit)
    assert (sample.value, sample.unit) == (pytest.approx(expected[0]), expected[1])


@pytest.mark.parametrize("reply", ["9.9E37", "-9.9E+37", "+9.91000000E+037", "NaN", "INF", "-1e-9"])
def test_what_is_not_a_power_is_a_fault(reply):
    sample = read(reply, unit="W")
    assert sample.value is None and sample.fault


def test_a_range_is_in_the_unit_of_the_file():
    assert read("70", unit="degF", minimum=60, maximum=80).fault is None
    assert "above" in read("81", unit="degF", minimum=60, maximum=80).fault
    assert read("1e-9", unit="W", minimum=0).value == pytest.approx(-60)


def test_a_power_above_its_max_is_an_overload():
    assert read("1", unit="dBm", maximum=0).fault.startswith("overload")
    channels = {"x": ChannelSpec("A?", unit="dBm", maximum=0)}
    with (
        LineServer({"A?": "1"}) as server,
        opened("scpi", server.resource, channels=channels) as instrument,
        pytest.raises(Overload),
    ):
        instrument.use_as(Driver, lambda driver: driver.read("x"))


def test_scale_and_field():
    options = {"scale": {"x": 0.001}, "field": 2}
    assert read("OK,23125,7", options, unit="degC") == Sample("x", 23.125, "degC")


def test_an_instrument_without_an_identity():
    with (
        LineServer({**STEADY, "*IDN?": None}) as server,
        thermometers(server.resource, commands={"identify": ""}) as instrument,
    ):
        assert values(instrument) == {"room": 23.0, "cell": 31.0}
    assert server.commands == ["A?", "B?"]


@pytest.mark.parametrize(("reply", "simulated"), [("MOCK", False), ("A, B, SIMULATED, 1", True)])
def test_identity(reply, simulated):
    with LineServer({**STEADY, "*IDN?": reply}) as server, thermometers(server.resource) as it:
        assert values(it)["cell"] == 31.0
        assert (it.identity.text, it.identity.simulated) == (reply, simulated)


def test_an_unanswered_channel_does_not_starve_the_other():
    with LineServer({"B?": "31.0"}) as server, thermometers(server.resource, 0.3) as instrument:
        for _ in range(50):
            until(lambda: Sample("cell", 31.0, "degC") in poll(instrument)[0])
        assert server.commands.count("A?") < 10
        assert [s.fault for s in instrument.poll()] == [None, 'no reply to "A?" within 0.3 s']
        server.replies["A?"] = "23.0"
        until(lambda: Sample("room", 23.0, "degC") in poll(instrument)[0])


def test_with_no_channel_answering_the_instrument_is_at_fault():
    with (
        LineServer({"A?": "what", "B?": "what"}) as server,
        thermometers(server.resource) as instrument,
        pytest.raises(InstrumentFault, match='"what" is not a number'),
    ):
        values(instrument)


def test_a_watched_setting_brings_the_set_up_back():
    state = {"unit": "F"}
    replies = {
        "UNIT C": lambda: state.update(unit="C"),
        "UNIT?": lambda: state["unit"],
        "A?": lambda: {"C": "23.0", "F": "73.4"}[state["unit"]],
        "B?": "31.0",
    }
    options = {"setup": ["UNIT C"], "watch": ["UNIT?"]}
    with LineServer(replies) as server, thermometers(server.resource, options=options) as it:
        assert values(it)["room"] == 23.0
        state["unit"] = "F"
        assert values(it)["room"] == 23.0
        assert [event.kind for event in it.take_events()] == ["reset"]


def test_the_error_queue_is_read_when_the_file_asks():
    errors = in_turn('-231,"Data questionable"', '+0,"No error"')
    with (
        LineServer({**STEADY, "SYST:ERR?": errors}) as server,
        thermometers(server.resource, options={"check_errors": True}) as instrument,
    ):
        room, cell = instrument.poll()
    assert room.value is None and "-231" in room.fault
    assert cell.value == 31.0
