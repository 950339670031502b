import os
import socket
import threading
import time
from pathlib import Path

import pytest
import serial

from temcal.drivers.simulator import ALL_DRIVERS, SimulatedBench
from tests.support.simulator import connect, wait_until

LOGGER = "keysight-3497x"
READ = "MEAS:TEMP? (@101)"


@pytest.fixture
def bench():
    with SimulatedBench(time_scale=0) as bench:
        yield bench


@pytest.fixture
def twin(bench):
    return bench.twins[LOGGER]


@pytest.fixture
def line(bench):
    with connect(bench, LOGGER) as line:
        line.ask("*IDN?")
        yield line


def test_what_was_asked_and_answered_is_recorded(twin, line):
    value = float(line.ask(READ))
    assert list(twin.commands) == ["*IDN?", READ]
    assert [(a.channel, a.value, a.fault) for a in twin.readings] == [("room", value, None)]


def test_a_reply_waits_for_its_measurement_and_the_time_is_booked():
    with SimulatedBench(drivers=[LOGGER], time_scale=1) as bench, connect(bench, LOGGER) as line:
        start_s = time.monotonic()
        line.ask(READ)
        assert time.monotonic() - start_s > 0.055
        assert bench.twins[LOGGER].busy_s == pytest.approx(0.06, abs=0.02)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("empty", [b"\n"]),
        ("silent", []),
        ("nan", [b"+9.91000000E+37\n"]),
        ("infinite", [b"+9.90000000E+37\n"]),
    ],
)
def test_a_one_off_fault_strikes_the_next_reading_only(twin, line, fault, expected):
    twin.inject(fault)
    assert line.ask("*OPC?") == "+1"
    line.send(READ)
    line.send("*OPC?")
    assert list(iter(line.read, b"+1\n")) == expected
    assert float(line.ask(READ)) == pytest.approx(23, abs=0.2)
    assert [answer.fault for answer in twin.readings] == [fault, None]


@pytest.mark.parametrize("fault", ["late", "split"])
def test_a_slow_reply_is_whole_in_the_end(twin, line, fault):
    twin.inject(fault, delay_s=0.1)
    start_s = time.monotonic()
    assert float(line.ask(READ)) == twin.readings[0].value
    assert time.monotonic() - start_s > 0.09


def test_a_held_fault_lasts_until_cleared(twin, line):
    twin.inject("garbled", once=False, any_reply=True)
    for _ in range(2):
        line.send("*IDN?")
        assert not line.read().isascii()
    twin.clear_faults()
    assert "34972A" in line.ask("*IDN?")


def test_doubled_and_endless_replies(twin, line):
    twin.inject("doubled")
    assert line.ask(READ) == line.read().decode().strip()
    twin.inject("endless")
    line.send(READ)
    assert len(line.read(50_000)) == 50_000
    line.close()
    wait_until(lambda: twin.connections == 0)


def test_close_and_reset(bench, twin, line):
    twin.inject("close")
    assert line.ask(READ) == ""
    twin.inject("reset")
    with connect(bench, LOGGER) as second, pytest.raises(ConnectionResetError):
        second.ask(READ)


def test_refusing_and_taking_connections_again(bench, twin):
    twin.inject("refuse", once=False)
    with pytest.raises(ConnectionRefusedError):
        connect(bench, LOGGER)
    twin.inject("refuse", delay_s=0.01)
    wait_until(lambda: not twin.fault_pending)
    twin.clear_faults()  # returns only when the port listens
    with connect(bench, LOGGER) as line:
        assert line.ask("*OPC?") == "+1"


def test_a_mute_connection_hears_nothing_but_the_next_one_does(bench, twin, line):
    twin.inject("mute")
    line.send(READ)
    line.send(READ)
    line.socket.shutdown(socket.SHUT_WR)
    assert line.read() == b""
    with connect(bench, LOGGER) as second:
        assert second.ask("*OPC?") == "+1"


def test_a_power_cycle_drops_the_link_and_the_settings(bench, twin, line):
    line.ask(READ)
    twin.inject("power-cycle")
    with pytest.raises(ConnectionResetError):
        line.read()
    with connect(bench, LOGGER) as second:
        assert second.ask("ROUT:SCAN:SIZE?") == "+0"


def test_the_control_port_moves_the_world_and_injects_faults(bench, line):
    with connect(bench, "control") as control:
        assert control.ask("SIM:ROOM:SETP 28;SETP?;:SIM:COUP B;CONN SENS;RF?") == "28;1"
        world = bench.world
        assert (world.set_point_c, world.coupler, world.connection) == (28, "B", "sensor")
        assert control.ask("SIM:ROOM:SETP 99;:SYST:ERR?").startswith("-222")
        assert control.ask(f'SIM:FAUL "{LOGGER}","nosuch";:SYST:ERR?').startswith("-224")
        control.ask(f'SIM:FAUL "{LOGGER}","nan",HOLD;*OPC?')
        assert float(line.ask(READ)) == float(line.ask(READ)) == 9.91e37
        control.ask("SIM:FAUL:CLE;*OPC?")
        assert float(line.ask(READ)) < 30


def test_an_idle_ithx_drops_the_link():
    with SimulatedBench(drivers=["omega-ithx"]) as bench:
        bench.twins["omega-ithx"].idle_limit_s = 0.01
        with pytest.raises(ConnectionResetError), connect(bench, "omega-ithx") as line:
            line.read()


def test_a_twin_on_a_serial_line_outlives_its_sessions():
    name = "lakeshore-218"
    with SimulatedBench(drivers=[name], serial=[name], time_scale=0) as bench:
        device = bench.resources[name].removeprefix("ASRL").removesuffix("::INSTR")
        for _ in range(2):
            with serial.Serial(device, timeout=30) as port:
                port.write(b"*IDN?\r\n")
                assert port.readline() == b"LSCI,MODEL218S,SIMULATED,042109\r\n"


def test_a_ds18b20_is_a_folder():
    with SimulatedBench(drivers=["ds18b20"]) as bench:
        file = Path(bench.resources["ds18b20"], "w1_slave")
        assert "YES" in file.read_text()
        bench.twins["ds18b20"].inject("silent", once=False)
        assert not file.exists()
    assert not file.parent.exists()


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(OSError, match=str(port)):
            SimulatedBench(ports={LOGGER: port}).start()


def test_an_unknown_driver_is_named():
    with pytest.raises(ValueError, match=r"'nosuch'.*keysight-epm"):
        SimulatedBench(drivers=["nosuch"])


def test_stopping_in_the_middle_of_a_reply_leaves_nothing_behind():
    descriptors = set(Path(f"/proc/{os.getpid()}/fd").iterdir())
    with (
        SimulatedBench(drivers=ALL_DRIVERS, serial=["lakeshore-218"]) as bench,
        connect(bench, LOGGER) as line,
    ):
        bench.twins[LOGGER].inject("late", delay_s=3600)
        line.send(READ)
        wait_until(lambda: bench.twins[LOGGER].readings)
    assert "simulator" not in [thread.name for thread in threading.enumerate()]
    assert len(set(Path(f"/proc/{os.getpid()}/fd").iterdir())) <= len(descriptors)
