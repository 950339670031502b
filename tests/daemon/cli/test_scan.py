"""`temcal scan`, against twins on loopback and pseudo-terminals."""

import json

import pytest
import pyvisa_py.tcpip
from click.testing import CliRunner
from pyvisa_py.sessions import Session

from temcal.daemon.bench import datadir
from temcal.daemon.cli import scan
from temcal.drivers import discovery
from temcal.drivers.simulator import ALL_DRIVERS, SimulatedBench
from tests.drivers.mocks import LineServer
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.services import free_port


def drivers(output):
    return {each["resource"]: each["driver"] for each in json.loads(output)}


def test_each_instrument_gets_its_driver_and_is_only_asked(tmp_path):
    names = [name for name in ALL_DRIVERS if name != "ds18b20"]
    with SimulatedBench(drivers=names, serial=["lakeshore-218"], time_scale=0) as bench:
        result = temcal("scan", "--json", *bench.resources.values(), cwd=tmp_path)
        assert drivers(result.stdout) == {bench.resources[name]: name for name in names}
        assert {c for name in names for c in bench.twins[name].commands} == {"*IDN?", "*SRTC"}


def test_a_target_that_does_not_answer_and_one_that_is_no_address(tmp_path):
    absent = f"127.0.0.1:{free_port()}"
    with LineServer({}) as server:
        result = temcal("scan", f"127.0.0.1:{server.port}", absent, expect=1, cwd=tmp_path)
    assert "scpi  ACME,T1" in result.stdout and "refused" in result.stdout
    assert result.stderr == f"No instrument answers at {absent}.\n"
    assert "not a VISA resource" in temcal("scan", "what is this", expect=2, cwd=tmp_path).stderr


def test_a_host_is_tried_on_the_usual_ports():
    tried = discovery.resources_of("meter.lab")
    assert {"TCPIP::meter.lab::5025::SOCKET", "TCPIP::meter.lab::INSTR"} <= set(tried)


@pytest.mark.parametrize("lan", [False, True])
def test_the_lan_is_asked_only_when_told_to(lan, tmp_path, monkeypatch):
    (sensor := tmp_path / "28-0000000000aa").mkdir()
    monkeypatch.setattr(discovery, "ONE_WIRE", tmp_path)
    monkeypatch.chdir(tmp_path)
    port = f"ASRL{tmp_path}/ttyUSB0::INSTR"
    with LineServer({}) as server:
        # No list is real here, so that nothing leaves this process but for the server.
        for _, session in Session.iter_valid_session_classes():
            monkeypatch.setattr(session, "list_resources", list)
        monkeypatch.setattr("pyvisa_py.serial.SerialSession.list_resources", lambda: [port])
        on_lan = [server.resource]
        monkeypatch.setattr(pyvisa_py.tcpip.TCPIPInstrSession, "list_resources", lambda: on_lan)
        result = CliRunner().invoke(scan.command, ["--json", *["--lan"] * lan])
    expected = {port: None, str(sensor): "ds18b20"} | ({server.resource: "scpi"} if lan else {})
    assert drivers(result.stdout) == expected
    assert "not asked" in result.stdout


def test_instruments_of_a_running_acquire_are_left_alone(tmp_path):
    with LineServer({}) as server:
        bench = Bench(tmp_path, f'[instruments.a]\ndriver="rs-fsv"\nresource="{server.resource}"')
        bench.data_dir.mkdir()
        with datadir.locked(bench.data_dir, "acquire"):
            result = temcal("scan", f"127.0.0.1:{server.port}", cwd=tmp_path)
    assert "running `acquire`" in result.stdout and server.commands == []
