"""The link against minimal and misbehaving instruments."""

import gc
import os
import socket
import subprocess
import sys
import termios
import threading
import time

import psutil
import pytest
import pyvisa

from temcal.drivers.instrument import InstrumentFault
from temcal.drivers.simulator import SimulatedBench
from temcal.drivers.spec import ChannelSpec, SerialSpec
from tests.drivers.mocks import (
    IDENTITY,
    LineServer,
    Vxi11Server,
    in_turn,
    opened,
    poll,
    thermometers,
    until,
    values,
)

RIGHT = {"room": 23.0, "cell": 31.0}
STEADY = {"A?": "23.0", "B?": "31.0"}
ROOM = {"room": ChannelSpec("A?", "degC")}


@pytest.mark.parametrize(
    "misbehaviour",
    [
        pytest.param([0.5, "99.0"], id="late"),
        pytest.param([b"-12.", 0.5, b"345\n"], id="split"),
        pytest.param([b"2", LineServer.HANG_UP], id="cut off"),
        pytest.param(["", 0.02, "23.0"], id="empty first"),
        pytest.param(["23.0", 0.02, "23.0"], id="doubled with a delay"),
        pytest.param(["99.0", 0.02, "23.0"], id="unsolicited before"),
        pytest.param(["23.0", 0.02, "99.0"], id="unsolicited after"),
        pytest.param(["9.91E37", 0.02, "23.0"], id="unsolicited sentinel"),
        pytest.param(b"99.0\n23.0\n", id="two at once"),
        *["2_3", "23.0.1", "23,5", "0x17", "２３", "nan", "-INF", "1e999", "9.9E37", "23 F"],
    ],
)
def test_no_value_lands_on_the_wrong_channel(misbehaviour):
    replies = {**STEADY, "A?": in_turn("23.0", "23.0", misbehaviour, "23.0")}
    with LineServer(replies) as server, thermometers(server.resource, 0.3) as instrument:

        def whole_poll():
            samples, _ = poll(instrument)
            assert all(sample.value in (None, RIGHT[sample.channel]) for sample in samples)
            return {sample.channel: sample.value for sample in samples} == RIGHT

        for _ in range(5):
            until(whole_poll)


def test_a_late_identity_is_not_taken_for_a_reading():
    with LineServer({**STEADY, "*IDN?": IDENTITY}) as server, thermometers(server.resource) as it:
        assert values(it) == RIGHT
        server.replies["A?"] = [IDENTITY, "23.0"]
        assert values(it) == RIGHT
        assert it.sessions == 1


def test_a_greeting_is_not_taken_for_the_identity():
    with (
        LineServer(STEADY, greeting=b"Welcome to the logger\r\n") as server,
        thermometers(server.resource) as instrument,
    ):
        until(lambda: poll(instrument)[1] is None)
        assert instrument.identity.text == IDENTITY


def test_an_endless_reply_is_cut_at_the_stated_size():
    with (
        LineServer({"A?": b"7" * 100_000}) as server,
        thermometers(server.resource, channels=ROOM) as instrument,
        pytest.raises(InstrumentFault, match="cut at 4096 bytes"),
    ):
        values(instrument)


def test_a_closed_socket_is_seen_at_once_and_does_not_spin():
    with (
        LineServer({"A?": LineServer.HANG_UP}) as server,
        thermometers(server.resource, 60, channels=ROOM) as instrument,
        pytest.raises(InstrumentFault, match="closed the connection"),
    ):
        values(instrument)


def test_waiting_on_a_silent_instrument_costs_no_processor_time():
    with LineServer({}) as server, thermometers(server.resource, 0.5, channels=ROOM) as instrument:
        until(lambda: poll(instrument) and instrument.sessions)
        before_s = time.thread_time()
        assert "no reply" in str(poll(instrument)[1])
        assert time.thread_time() - before_s < 0.1


def test_a_link_dropped_between_polls_costs_no_reading():
    replies = {"A?": in_turn("23.0", ["23.0", LineServer.HANG_UP], "24.0")}
    with LineServer(replies) as server, thermometers(server.resource, channels=ROOM) as instrument:
        assert [values(instrument), values(instrument)] == [{"room": 23.0}] * 2
        port = instrument._driver.link._port
        until(lambda: port._poll.poll(0))
        assert values(instrument) == {"room": 24.0}


def test_a_refused_connection_says_so():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{bound.getsockname()[1]}::SOCKET"
        with thermometers(resource) as instrument:
            assert "refused" in str(poll(instrument)[1])
            assert (instrument.sessions, instrument.identity) == (0, None)


def test_an_open_that_hangs_ends_on_time_and_holds_one_thread(monkeypatch):
    release, attempts = threading.Event(), []
    open_resource = pyvisa.ResourceManager.open_resource

    def hanging(*arguments, **options):
        attempts.append(threading.current_thread())
        release.wait()
        return open_resource(*arguments, **options)

    monkeypatch.setattr(pyvisa.ResourceManager, "open_resource", hanging)
    with LineServer(STEADY) as server, thermometers(server.resource, 0.3) as instrument:
        for _ in range(20):
            assert "does not return" in str(poll(instrument)[1])
        assert [thread.daemon for thread in attempts] == [True]
        release.set()
        until(lambda: len(poll(instrument)[0]) == 2)


def test_threads_descriptors_and_objects_stay_flat_over_1000_reconnects():
    def usage():
        gc.collect()
        return threading.active_count(), psutil.Process().num_fds(), len(gc.get_objects())

    replies = {"A?": "garbled"}
    with LineServer(replies) as server, thermometers(server.resource, channels=ROOM) as instrument:
        for _ in range(10):
            poll(instrument)
        threads, descriptors, objects = usage()
        for _ in range(1000):
            poll(instrument)
        assert instrument.sessions == 1010
        until(lambda: threading.active_count() <= threads)
        after = usage()
        assert after[1] <= descriptors
        assert after[2] < objects + 500


def test_writes_are_not_held_back_by_nagle():
    with LineServer(STEADY) as server, thermometers(server.resource) as instrument:
        values(instrument)
        connection = instrument._driver.link._port._socket
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_message_based_link_recovers_from_a_late_reply_and_a_power_cycle():
    with SimulatedBench(drivers=["keysight-epm"], time_scale=0) as bench:
        twin = bench.twins["keysight-epm"]
        with Vxi11Server(twin.ask) as server, opened("keysight-epm", server.resource, 1) as meter:
            meter.tune(100e6)
            first = values(meter)
            assert first["forward"] > first["reflected"] + 20
            server.withholds = True
            assert values(meter) == pytest.approx(first, abs=3)
            assert (meter.sessions, server.clears) == (2, 2)
            twin.power_cycle()
            assert values(meter) == pytest.approx(first, abs=3)
            assert meter.sessions == 3


def test_a_closed_vxi11_link_does_not_spin_either():
    with (
        Vxi11Server({"*IDN?": IDENTITY, **STEADY}.get) as server,
        thermometers(server.resource, 60) as instrument,
    ):
        assert values(instrument) == RIGHT
        server.hangs_up = True
        before_s = time.process_time()
        assert poll(instrument)[1] and poll(instrument)[1]
        assert time.process_time() - before_s < 1
        server.hangs_up = False
        assert values(instrument) == RIGHT
    gc.collect()  # A socket that was left open warns here.


def test_serial_settings_reach_the_line_and_the_port_has_one_owner():
    line = SerialSpec(baud_rate=19200, stop_bits=2, flow_control="xon-xoff")
    with SimulatedBench(drivers=["lakeshore-218"], serial=["lakeshore-218"]) as bench:
        resource = bench.resources["lakeshore-218"]
        with opened("lakeshore-218", resource, serial=line) as instrument:
            assert values(instrument)["room"] == pytest.approx(23, abs=3)
            terminal = os.open(resource[4:].removesuffix("::INSTR"), os.O_RDWR | os.O_NOCTTY)
            input_flags, _, control_flags, _, speed, *_ = termios.tcgetattr(terminal)
            os.close(terminal)
            assert speed == termios.B19200
            assert control_flags & termios.CSTOPB and input_flags & termios.IXON
            with opened("lakeshore-218", resource) as second:
                assert "another program" in str(poll(second)[1])


def test_a_missing_port_or_library_is_one_line(tmp_path):
    with thermometers(f"ASRL{tmp_path}/ttyUSB9::INSTR") as instrument:
        assert "ttyUSB9" in str(poll(instrument)[1])
    with thermometers("GPIB0::1::INSTR", visa_library="@absent") as instrument:
        assert 'cannot load the VISA library "@absent"' in str(poll(instrument)[1])


def test_the_trace_holds_the_exchange():
    lines = []
    with (
        LineServer(STEADY) as server,
        thermometers(server.resource, trace=lambda *line: lines.append(line)) as instrument,
    ):
        values(instrument)
    assert lines[1:5] == [(">", "*IDN?"), ("<", f"{IDENTITY}\n"), (">", "A?"), ("<", "23.0\n")]


def test_checking_settings_loads_neither_pyvisa_nor_numpy():
    script = """
import sys
from temcal.drivers import instrument, registry, spec
classes = [registry.driver_class(name) for name in registry.driver_names()]
instrument.channel_units(spec.InstrumentSpec("it", "rs-fsv", "GPIB0::1::INSTR"))
assert not {"pyvisa", "numpy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
