"""Settings are checked without I/O, and an error names the key and the remedy."""

import math
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyvisa.rname import parse_resource_name

from temcal.drivers.instrument import InstrumentFault, channel_units
from temcal.drivers.registry import driver_class, driver_for, driver_names
from temcal.drivers.replies import could_be_identity, parse_identity, parse_number
from temcal.drivers.spec import ChannelSpec, InstrumentSpec, SerialSpec, SettingsError
from tests.drivers.mocks import LineServer, opened, values

MANUAL = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text(encoding="utf-8")
SOCKET = "TCPIP::127.0.0.1::5025::SOCKET"
ROOM = {"room": ChannelSpec("A?", "degC")}


def units(driver, resource=SOCKET, **settings):
    return channel_units(InstrumentSpec("it", driver, resource, **settings))


def test_default_channels():
    assert units("keysight-xseries") == {"probe": "dBm"}
    assert units("keysight-epm") == {"forward": "dBm", "reflected": "dBm"}
    assert units("keysight-u2000") == {"through": "dBm"}
    assert units("keysight-3497x") == {"room": "degC", "cell": "degC"}
    assert units("keysight-53230a") == {"counter": "Hz"}
    assert units("fluke-1620a") == {"room": "degC", "humidity": "%RH"}
    assert units("keysight-generator") == {}
    assert units("rs-nrp", channels={"forward": ChannelSpec()}) == {"forward": "dBm"}


@pytest.mark.parametrize(
    "resource",
    [
        "TCPIP0::meter.lab::5025::SOCKET",
        "TCPIP::meter::INSTR",
        "TCPIP0::meter::hislip0,4880::INSTR",
        "TCPIP::gateway::gpib0,13::INSTR",
        "USB0::0x0957::0x2B18::MY53150007::0::INSTR",
        "GPIB0::13::INSTR",
        "ASRL3::INSTR",
        "ASRL/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0::INSTR",
    ],
)
def test_resources_that_pyvisa_takes(resource):
    assert parse_resource_name(resource)
    assert units("rs-fsv", resource)


@pytest.mark.parametrize(
    "resource",
    ["", "meter:5025", "/dev/ttyUSB0", "TCPIP::meter::SOCKET", "TCPIP::meter::70000::SOCKET"],
)
def test_wrong_resources(resource):
    with pytest.raises(SettingsError, match=r"^resource: "):
        units("rs-fsv", resource)


@pytest.mark.parametrize(
    ("driver", "settings", "message"),
    [
        ("keysight-xserie", {}, 'driver: .*Did you mean "keysight-xseries"'),
        ("scpi", {}, "channels: scpi needs at least one"),
        ("scpi", {"channels": {"a": ChannelSpec(unit="V")}}, "channels.a.query: missing"),
        ("scpi", {"channels": {"a": ChannelSpec("A?\nB?")}}, "channels.a.query: .*one line"),
        ("scpi", {"channels": {"a": ChannelSpec("A?", minimum=2, maximum=1)}}, "min must be"),
        ("scpi", {"channels": ROOM, "options": {"setpu": []}}, 'Did you mean "setup"'),
        ("scpi", {"channels": ROOM, "options": {"setup": [1]}}, "options.setup: "),
        ("scpi", {"channels": ROOM, "options": {"scale": "2"}}, "options.scale: .*not a number"),
        ("scpi", {"channels": ROOM, "options": {"scale": {"rom": 2}}}, 'Choose from "room"'),
        ("scpi", {"channels": ROOM, "options": {"read_terminator": "LF"}}, "read_terminator"),
        ("rs-fsv", {"channels": ROOM}, "channels.room.query: rs-fsv knows its queries"),
        ("rs-fsv", {"channels": {"probe": ChannelSpec(unit="K")}}, "channels.probe.unit: "),
        ("rs-fsv", {"options": {"span_hz": 0}}, "options.span_hz: 0 is out of range"),
        ("rs-fsv", {"commands": {"overlaod": "X?"}}, 'Did you mean "overload"'),
        ("rs-fsv", {"commands": {"centre": "FREQ 1"}}, "commands.centre: keep the names"),
        ("rs-fsv", {"commands": {"level": ""}}, "commands.level: the driver needs it"),
        ("rs-fsv", {"serial": SerialSpec(baud_rate=9600)}, "serial: only for a serial"),
        ("keysight-epm", {"channels": {"forward": ChannelSpec(input="C")}}, 'from "A", "B"'),
        (
            "keysight-epm",
            {"channels": {"forward": ChannelSpec(), "through": ChannelSpec(input="1")}},
            'same input as "forward"',
        ),
        ("keysight-3497x", {"channels": {"door": ChannelSpec()}}, "channels.door.input: "),
        ("keysight-3497x", {"channels": {"room": ChannelSpec(sensor="Q")}}, "room.sensor: "),
        ("keysight-generator", {"channels": {"rf": ChannelSpec()}}, "measures nothing"),
        ("keysight-generator", {"options": {"setup": ["OUTP ON"]}}, "only read"),
        ("lakeshore-218", {"resource": "ASRL1", "serial": SerialSpec(parity="O")}, "parity: "),
        ("ds18b20", {}, "resource: name a folder"),
    ],
)
def test_wrong_settings(driver, settings, message):
    with pytest.raises(SettingsError, match=message):
        units(driver, **settings)


@pytest.mark.parametrize(
    ("text", "driver"),
    [
        ("Keysight Technologies,N9030B,MY1,A.25", "keysight-xseries"),
        ("HEWLETT-PACKARD,34970A,0,13-2-2", "keysight-3497x"),
        ("Agilent Technologies, N5181A, MY1, A.01.80", "keysight-generator"),
        ("ROHDE&SCHWARZ,NRP18T,1,03.20", "rs-nrp"),
        ("Rohde&Schwarz,FSW-26,1312.8000K26/1,4.60", "rs-fsv"),
        ("LSCI,MODEL218E,21EA4F,042109", "lakeshore-218"),
        ("Keysight Technologies,34465A,MY1,A.03", None),
    ],
)
def test_the_driver_that_fits(text, driver):
    assert could_be_identity(text)
    assert driver_for(parse_identity(text)) == driver


@given(st.text() | st.text("+-.eE0123456789_ ,"))
def test_any_reply_is_a_finite_number_or_a_one_line_fault(reply):
    try:
        value = parse_number(reply)
    except InstrumentFault as fault:
        assert str(fault).isprintable()
    else:
        assert math.isfinite(value) and value == float(reply) and not could_be_identity(reply)


@given(st.floats(-1e37, 1e37))
def test_numbers_survive(value):
    assert parse_number(f"{value:+.17E}") == value


@pytest.mark.parametrize("name", driver_names())
def test_the_manual_lists_the_driver_and_its_optional_commands(name):
    driver = driver_class(name)
    assert f"\n| `{name}` | " in MANUAL
    assert set(driver.OPTIONAL) <= set(driver.COMMANDS)
    if driver.OPTIONAL and name != "scpi":
        assert f"| `{name}` | `{'`, `'.join(driver.OPTIONAL)}` |" in MANUAL


def test_another_package_adds_a_driver(tmp_path, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "acme_temcal.py").write_text(example)
    (metadata := tmp_path / "acme_temcal-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: acme-temcal\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[temcal.drivers]\nacme-broken = absent:X\nacme-t1 = acme_temcal:T1\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with (
        LineServer({"MEAS:TEMP?": "21.5", "SYST:ERR?": '0,"No error"'}) as server,
        opened("acme-t1", server.resource) as instrument,
    ):
        assert values(instrument) == {"room": 21.5}
        assert driver_for(instrument.identity) == "acme-t1"
    with pytest.raises(SettingsError, match="cannot be loaded"):
        units("acme-broken")
