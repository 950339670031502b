"""The daemon as systemd and its users meet it."""

import asyncio
import json
import os
import signal
import socket
from itertools import pairwise

import pytest

from temcal.daemon.runtime.supervisor import Supervisor
from temcal.drivers.simulator import SimulatedBench
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.services import free_port, wait_until


@pytest.fixture
def simulated():
    with SimulatedBench(drivers=["keysight-3497x", "lakeshore-336"], time_scale=0) as bench:
        yield bench


def logger(simulated):
    resource = simulated.resources["keysight-3497x"]
    return f'[instruments.a]\ndriver = "keysight-3497x"\nresource = "{resource}"\ninterval = "1s"\n'


def test_systemd_hears_ready_and_the_watchdog_with_no_broker_or_database(tmp_path, simulated):
    away = f"[mqtt]\nurl = 'mqtt://127.0.0.1:{free_port()}'\n"
    away += f"[influxdb]\nurl = 'http://127.0.0.1:{free_port()}'\n"
    address = f"@temcal-test-{os.getpid()}"
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
        Bench(tmp_path, away + logger(simulated)) as bench,
    ):
        manager.bind(address.replace("@", "\0"))
        manager.settimeout(60)
        environment = {**os.environ, "NOTIFY_SOCKET": address, "WATCHDOG_USEC": "600000"}
        daemon = bench.start(wait=False, env=environment)

        assert manager.recv(4096).startswith(b"READY=1\nSTATUS=")
        said = wait_until(lambda: b"1 of 1 instruments up" in (text := manager.recv(4096)) and text)
        assert said.startswith(b"WATCHDOG=1\n")
        assert b"no broker" in said
        assert daemon.stop() == 0
        wait_until(lambda: manager.recv(4096) == b"STOPPING=1", every_s=0)
        assert all(json.loads(line)["event"] for line in daemon.output.splitlines())


def test_a_reload_disturbs_no_unchanged_instrument_and_a_bad_file_changes_nothing(
    tmp_path, simulated
):
    second = (
        f'[instruments.b]\ndriver = "lakeshore-336"\nchannels.rack = {{ input = "A" }}\n'
        f'resource = "{simulated.resources["lakeshore-336"]}"\n'
    )
    with Bench(tmp_path, logger(simulated)) as bench:
        daemon = bench.start()
        wait_until(lambda: bench.readings("room"))

        bench.write(logger(simulated) + second)
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: bench.readings("rack"))

        bench.write(logger(simulated) + 'intervall = "1s"')
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: 'Did you mean \\"interval' in daemon.output)
        bench.write(logger(simulated) + second)
        before = len(bench.readings("rack"))
        wait_until(lambda: len(bench.readings("rack")) > before + 1)
        wait_until(lambda: len(bench.events("reload")) == 2)
        assert daemon.stop() == 0

        times_ns = [reading.time_ns for reading in bench.readings("room")]
        assert max(late - early for early, late in pairwise(times_ns)) < 1.9e9
        assert sum("CONF:TEMP" in line for line in simulated.twins["keysight-3497x"].commands) == 2
        assert [event.data["accepted"] for event in bench.events("reload")] == [True, False]


async def test_a_role_that_crashes_is_restarted_alone(tmp_path, mosquitto, monkeypatch):
    starts, third_start = [], asyncio.Event()
    said = []
    monkeypatch.setattr("temcal.daemon.core.system.notify_service_manager", said.append)
    monkeypatch.setenv("WATCHDOG_USEC", "150000")

    async def role(context):
        starts.append(context.role)
        context.is_progressing = lambda: False
        context.ready()
        if context.role == "web":
            if starts.count("web") < 3:
                raise RuntimeError("a fault of its own")
            third_start.set()
        await asyncio.Event().wait()

    supervisor = Supervisor(
        Bench(tmp_path, broker=mosquitto).config, ["acquire", "web"], lambda _: role
    )
    async with asyncio.TaskGroup() as group:
        group.create_task(supervisor.run())
        await third_start.wait()
        supervisor.stop()

    assert sorted(starts) == ["acquire", "web", "web", "web"]
    assert any(text.startswith("STATUS=") for text in said)
    assert not any("WATCHDOG" in text for text in said), "polling made no progress"


def test_what_the_user_must_mend_stops_the_start_with_one_line(tmp_path, simulated):
    with Bench(tmp_path, logger(simulated)) as bench:
        assert (
            'Did you mean "acquire"'
            in temcal("run", "-c", bench.file, "--only", "aquire", expect=2).stderr
        )
        assert "No daemon is running" in temcal("status", "-c", bench.file, expect=1).stderr
        with socket.create_server(("127.0.0.1", bench.web_port)):
            (line,) = temcal("run", "-c", bench.file, expect=2).stderr.splitlines()
        assert str(bench.web_port) in line
