"""What `temcal install systemd` writes, checked by systemd's and Mosquitto's own programs."""

import asyncio
import re
import shlex
import subprocess

import aiomqtt
import pytest

from temcal.daemon.client import Client
from temcal.drivers.simulator import SimulatedBench
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.services import Mosquitto, program, wait_until


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("units") / "100% lab")
    folder = bench.folder.parent / "out"
    said = temcal("install", "systemd", "-c", bench.file, "--out", folder).stdout
    assert all(file.name in said.split("then run")[1] for file in folder.iterdir())
    return bench, folder


def analyze(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("unit", ["temcal.service", "temcal@.service"])
def test_systemd_accepts_the_unit_and_scores_it_safe(installed, unit, tmp_path):
    file = installed[1] / unit
    verified = analyze("verify", "--recursive-errors=no", file)
    assert (verified.returncode, verified.stderr) == (0, "")
    scored = analyze("security", "--offline=true", "--threshold=25", file)
    assert scored.returncode == 0, scored.stdout

    (tmp_path / unit).write_text(file.read_text().replace("WatchdogSec", "WatchdogSeconds"))
    assert analyze("verify", "--recursive-errors=no", tmp_path / unit).returncode != 0


def settings(file):
    return [line for line in file.read_text().splitlines() if not line.startswith("#")]


def test_the_units_agree_and_leave_instruments_reachable(installed):
    bench, folder = installed
    whole, single = settings(folder / "temcal.service"), settings(folder / "temcal@.service")
    differing = [a.split("=")[0] for a, b in zip(whole, single, strict=True) if a != b]
    assert differing == ["Description", "ExecStart"]

    given = dict(line.split("=", 1) for line in whole if "=" in line)
    assert not given.keys() & {"PrivateDevices", "DevicePolicy", "DeviceAllow", "ProtectClock"}
    assert "AF_NETLINK" in given["RestrictAddressFamilies"]
    command = shlex.split(given["ExecStart"].replace("%%", "%"))
    assert command[-1] == str(bench.file)
    subprocess.run([*command[:-2], "--help"], check=True, capture_output=True)


def test_the_service_user_is_created(installed, tmp_path):
    (tmp_path / "etc").mkdir()
    file = installed[1] / "temcal-sysusers.conf"
    subprocess.run([program("systemd-sysusers"), f"--root={tmp_path}", file], check=True)
    assert (tmp_path / "etc" / "passwd").read_text().startswith("temcal:")
    # linux-gpib's own rule comes last, and gives its devices to this group.
    assert re.search("(?m)^gpib:.*:temcal$", (tmp_path / "etc" / "group").read_text())


async def overheard(broker, speaker, listener, topic):
    def client(user):
        return aiomqtt.Client("127.0.0.1", broker.port, username=user, password="secret")

    async with client(listener) as listening, client(speaker) as speaking:
        await listening.subscribe(topic)
        await speaking.publish(topic, b"said", qos=1)
        await listening.subscribe("barrier")
        return len(listening.messages) > 0


def test_mosquitto_serves_each_user_what_it_needs_and_no_more(installed, tmp_path):
    passwords = tmp_path / "temcal.passwd"
    passwords.touch()
    for user in ("bench", "other", "recorder", "operator", "viewer"):
        subprocess.run([program("mosquitto_passwd"), "-b", passwords, user, "secret"], check=True)
    (tmp_path / "temcal.acl").write_text((installed[1] / "temcal.acl").read_text())
    lines = [s for s in settings(installed[1] / "mosquitto-temcal.conf") if "listener" not in s]

    def bench_of(user, name, sections=""):
        login = f'[mqtt]\nurl = "{broker.url}"\nusername = "{user}"\npassword = "secret"\n'
        return Bench(tmp_path / user, login + sections, name=name)

    with (
        Mosquitto(tmp_path, "\n".join(lines).replace("/etc/mosquitto", str(tmp_path))) as broker,
        SimulatedBench(drivers=["keysight-3497x"]) as simulated,
    ):
        resource = simulated.resources["keysight-3497x"]
        logger = f'[instruments.a]\ndriver = "keysight-3497x"\nresource = "{resource}"'
        with (
            bench_of("bench", "bench", logger) as bench,
            bench_of("recorder", "recorder") as server,
        ):
            server.start("record")
            bench.start("acquire")
            token = (bench.data_dir / "token").read_text()
            with Client(bench_of("operator", "bench").file, token=token) as client:
                client.note("from the office")
            server.name = "bench"
            wait_until(lambda: server.readings("room") and server.events("note"))

        for speaker, listener, topic, allowed in [
            ("bench", "viewer", "temcal/bench/reading/x", True),
            ("other", "viewer", "temcal/bench/reading/x", False),
            ("viewer", "bench", "temcal/bench/command/x", False),
            ("operator", "bench", "temcal/bench/receipt/x", False),
            ("bench", "other", "temcal/bench/reading/x", False),
        ]:
            assert asyncio.run(overheard(broker, speaker, listener, topic)) == allowed
