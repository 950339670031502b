import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.drivers.simulator import ALL_DRIVERS
from temcal.drivers.simulator.syntax import Number
from tests.support.simulator import error_codes, make_twin


@pytest.mark.parametrize(
    "line",
    [
        "FREQ:CENT 250e6",
        ":sense:frequency:center 250 MHz",
        "SENS1:FREQUENCY:CENT +.25GHZ",
        "FREQ:SPAN 0;CENT 250000kHz",
        "FREQ:SPAN 0;*CLS;CENT 2.5E+8",
        "BAND 1kHz;:FREQ:CENT\t250000000 Hz",
    ],
)
def test_every_spelling_sets_the_same_value(line):
    analyzer = make_twin("keysight-xseries")
    analyzer.ask(line)
    assert error_codes(analyzer) == []
    assert analyzer.ask("FREQ:CENT?") == "2.500000000E+08"


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("FREQU:CENT 1e6", -113),
        ("FREQ:SPAN 0;FREQ:CENT 1e6", -113),
        ("NOSUCH;:FREQ:CENT 1e6", -113),
        ("SENS2:FREQ:CENT 1e6", -114),
        ("FREQ:CENT", -109),
        ("FREQ:CENT 1e6,2", -108),
        ("FREQ:CENT nan", -104),
        ("FREQ:CENT 1 dBm", -131),
        ("FREQ:CENT 40GHz", -222),
        ("UNIT:POW FURLONG", -224),
        ("FREQ:NOSUCH?", -113),
    ],
)
def test_a_refusal_gives_no_reply_and_changes_nothing(line, code):
    analyzer = make_twin("keysight-xseries")
    before = analyzer.ask("FREQ:CENT?")
    assert analyzer.ask(line) is None
    assert error_codes(analyzer) == [code]
    assert analyzer.ask("FREQ:CENT?") == before


def test_replies_of_one_line_are_joined():
    assert make_twin("keysight-epm").ask("*OPC?;SYST:ERR?") == '+1;+0,"No error"'


def test_a_full_error_queue_ends_in_an_overflow():
    thermometer = make_twin("fluke-1620a")
    for _ in range(12):
        thermometer.ask("NOSUCH")
    assert error_codes(thermometer) == [-113] * 9 + [-350]


def test_the_event_register_tells_of_power_and_errors_once():
    meter = make_twin("keysight-epm")
    assert meter.ask("*ESR?;*ESR?") == "+128;+0"
    meter.ask("NOSUCH")
    assert meter.ask("*ESR?") == "+32"
    meter.power_cycle()
    assert meter.ask("*ESR?") == "+128"


@pytest.mark.parametrize("name", sorted(set(ALL_DRIVERS) - {"omega-ithx", "ds18b20"}))
def test_identity_says_simulated(name):
    _maker, _model, serial, _firmware = make_twin(name).ask("*IDN?").split(",")
    assert "SIMULATED" in serial


@given(st.floats(-1e12, 1e12))
def test_any_printed_number_is_read_back(value):
    assert Number(-1e12, 1e12)(repr(value)) == value


HEADERS = (
    "",
    "CONF:FREQ ",
    "CONF:TEMP ",
    "MEAS? ",
    "READ? ",
    "ROUT:SCAN ",
    "FREQ ",
    "POW ",
    "CRDG? ",
    "SENS:FUNC ",
)


@pytest.mark.parametrize("name", ["keysight-epm", "keysight-3497x", "keysight-53230a", "rs-nrp"])
@given(st.sampled_from(HEADERS), st.text("019E+-.,;:(@)\"'*? DF\xb0\x00", max_size=12))
def test_a_mistyped_line_leaves_the_twin_answering(name, header, rest):
    twin = make_twin(name)
    twin.ask(header + rest)
    assert "SIMULATED" in twin.ask("*IDN?")
