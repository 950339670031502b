"""What a program on the bench's PC can do to the embedded broker without the token."""

import asyncio
import json
import shutil
import socket
import time
from contextlib import suppress
from pathlib import Path

import aiomqtt
import pytest

from temcal.daemon.bench import datadir
from temcal.daemon.bus.connection import BrokerError, Bus
from temcal.daemon.bus.embedded import host_broker, locate_broker, log_in_to_broker
from temcal.daemon.core import tasks
from temcal.daemon.core.logs import stderr_log
from tests.support.daemon import Bench, ask
from tests.support.listener import Listener
from tests.support.services import wait_until

TRUSTED = ["batch/acquire/live", "receipt/abcd", "receipt/store", "owner", "status", "status/web"]
TRUSTED += ["reading/room", "alert/room-hot", "reply/abcd", "command/acquire/x", "hello/x"]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("embedded")) as bench:
        bench.daemon = bench.start("record")
        bench.port = locate_broker(bench.config).url.port
        yield bench


def string(text):
    return len(text).to_bytes(2) + text.encode()


def packet(kind, body, claimed_bytes=None):
    left, length = claimed_bytes or len(body), b""
    while left > 127:
        left, length = left >> 7, length + bytes([left & 127 | 128])
    return bytes([kind]) + length + bytes([left]) + body


def connect_packet(client_id="outsider", will_topic=None):
    will = string(will_topic) + string('"forged"') if will_topic else b""
    flags = 0x26 if will else 0x02  # a clean session; a retained will
    return packet(0x10, string("MQTT") + bytes([4, flags, 0, 60]) + string(client_id) + will)


def test_only_a_role_publishes_what_the_roles_trust(running):
    fields = {"source": "acquire", "origin": datadir.origin(running.data_dir), "journal": "j"}
    batch = {"version": 1, "bench": "bench", "session": "s", "first": 0, "end": 1, **fields}
    batch |= {"live": True, "readings": [["room", time.time_ns(), 99.0, "degC"]]}

    async def forge(**login):
        async with aiomqtt.Client("127.0.0.1", running.port, timeout=60, **login) as client:
            for topic in TRUSTED:
                await client.publish(f"temcal/bench/{topic}", '"forged"', qos=1, retain=True)
            await client.publish("temcal/bench/batch/acquire/live", json.dumps(batch), qos=1)
            await client.publish("temcal/bench/hello", "{}", qos=1)
            await client.publish("sensors/room", "23.5", qos=1)
            await client.subscribe("barrier")

    with Listener(running.port, "#") as live:
        for topic in TRUSTED:
            with socket.create_connection(("127.0.0.1", running.port), 60) as dying:
                dying.sendall(connect_packet(will_topic=f"temcal/bench/{topic}"))
                assert dying.recv(4) == b"\x20\x02\x00\x00"
        asyncio.run(forge())
        asyncio.run(forge(username="someone", password="something"))
        with pytest.raises(aiomqtt.MqttError, match="authorized"):
            asyncio.run(forge(username="temcal-role", password=datadir.token(running.config)))
        wait_until(lambda: len(live.contents("sensors/room")) == 2, "the open topics")
        ask(running.config, "record", "note", text="after the forgeries")
    wait_until(lambda: running.events("note"))
    with Listener(running.port, "#") as later:
        wait_until(lambda: later.contents("status/record"), "the retained messages")
    assert live.contents("hello") and "forged" not in live.contents() + later.contents()
    assert running.readings("room") == []
    assert "needs the bench's token" in running.daemon.output


async def test_a_client_with_a_roles_id_takes_nothing_from_it(running):
    bus, heard = Bus(lambda: log_in_to_broker(running.config), stderr_log()), asyncio.Queue()
    bus.subscribe("temcal/bench/receipt/mine", heard.put_nowait)
    connection = asyncio.create_task(bus.run_once())
    await bus.connected.wait()
    for clean in (True, False):
        same_id = {"identifier": bus._identifier, "clean_session": clean}
        async with aiomqtt.Client("127.0.0.1", running.port, timeout=60, **same_id) as client:
            await client.publish("temcal/bench/receipt/mine", "forged", qos=1)
    bus.publish("temcal/bench/receipt/mine", b"genuine")
    assert (await asyncio.wait_for(heard.get(), 60)).payload == b"genuine"
    await tasks.end_task(connection, grace_s=5)


def peak_kb(daemon):
    lines = Path(f"/proc/{daemon.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


HUGE = 100_000_000


@pytest.mark.parametrize(
    "start",
    [
        packet(0x10, string("MQTT"), HUGE),
        packet(0x30, string("any"), HUGE),
        connect_packet() + packet(0x30, string("any"), HUGE),
        connect_packet() + packet(0x82, b"\x00\x01", HUGE),
        connect_packet() + packet(0xC0, packet(0x30, string("any"), HUGE)),
    ],
    ids=["connect", "first", "publish", "subscribe", "inside a ping"],
)
def test_an_oversized_packet_is_refused_by_its_header(running, start):
    before_kb = peak_kb(running.daemon)
    with socket.create_connection(("127.0.0.1", running.port), 60) as sender:
        sender.sendall(start)
        with suppress(ConnectionError):
            while sender.recv(100):  # ends although no more is sent
                pass
    with socket.create_connection(("127.0.0.1", running.port), 60) as sender:
        sender.sendall(start)
        with pytest.raises(ConnectionError):
            for _ in range(100):
                sender.sendall(bytes(HUGE // 100))
    assert peak_kb(running.daemon) - before_kb < 20_000
    assert "packet refused" in running.daemon.output


def test_another_process_logs_in_after_the_token_was_deleted_or_changed(tmp_path):
    with Bench(tmp_path) as bench:
        host = bench.start("record")
        (bench.data_dir / "token").unlink()
        bench.start("web")
        (bench.data_dir / "token").write_text("a new token")
        host.kill()
        bench.start("record")
        wait_until(lambda: bench.ready("record", "web"), "both roles on one broker")


async def test_a_copied_address_is_never_used(running, tmp_path):
    copy = Bench(tmp_path)
    copy.data_dir.mkdir()
    for name in ("token", "broker.url"):
        shutil.copy(running.data_dir / name, copy.data_dir)
    config, found = copy.config, None
    hosting = asyncio.create_task(host_broker(lambda: config, stderr_log()))
    async with asyncio.timeout(60):
        while found is None:
            await asyncio.sleep(0.01)
            with suppress(BrokerError):
                found = locate_broker(config)
    await tasks.end_task(hosting, grace_s=5)
    assert found.url.port != running.port
