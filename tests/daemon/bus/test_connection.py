"""What `Bus` promises, against a real broker."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from paho.mqtt.client import MQTTMessage

from temcal.daemon.bus.connection import BrokerError, Bus, Message
from temcal.daemon.bus.mqtt_client import MqttClient
from temcal.daemon.core import tasks
from temcal.daemon.core.logs import stderr_log
from tests.support.daemon import Bench


@pytest.fixture
def new_bus(tmp_path, mosquitto):
    settings = Bench(tmp_path, broker=mosquitto).config.mqtt
    return lambda: Bus(lambda: settings, stderr_log())


@asynccontextmanager
async def connected(bus):
    running = asyncio.create_task(bus.run())
    try:
        await bus.connected.wait()
        yield bus
    finally:
        await tasks.end_task(running, grace_s=5)


async def test_a_burst_straight_after_subscribing_arrives_whole_and_in_order(new_bus, caplog):
    heard = asyncio.Queue()
    async with connected(new_bus()) as bus:
        bus.subscribe("burst/+", heard.put_nowait)
        sent = [Message(f"burst/{n % 7}", b"%d" % n, False) for n in range(500)]
        assert all(bus.publish(message.topic, message.payload) for message in sent)
        assert [await heard.get() for _ in sent] == sent
    assert caplog.records == []


async def test_retained_messages_are_handled_before_fetch_retained_returns(new_bus):
    kept = {Message(f"kept/{n}", b"1", True) for n in range(200)}
    async with connected(new_bus()) as bus:
        for message in kept:
            bus.publish(message.topic, message.payload, retain=True)
        heard = []
        bus.subscribe("kept/+", heard.append)
        await bus.fetch_retained("kept/+")
        assert set(heard) == kept


async def test_without_a_connection_nothing_is_sent_or_fetched(new_bus):
    async with connected(new_bus()) as bus:
        assert bus.publish("any", b"1")
    assert not bus.publish("any", b"1")
    with pytest.raises(BrokerError):
        await bus.fetch_retained("any")


@pytest.mark.parametrize("topic", [b"\xff", b"a/#"])
async def test_a_malformed_topic_does_not_end_the_connection(topic):
    client = MqttClient("127.0.0.1")
    for each in (topic, b"good"):
        client._on_message(None, None, MQTTMessage(topic=each))
    assert len(client.messages) == 1
