"""The embedded broker, with clients that come and go."""

import asyncio

import aiomqtt

from temcal.daemon.bus.patched_broker import PatchedBroker
from temcal.daemon.core.logs import stderr_log
from tests.support.services import free_port


def test_clients_get_only_what_they_ask_for_and_leave_nothing_behind():
    port = free_port()

    async def first_topic_heard(n):
        async with aiomqtt.Client("127.0.0.1", port, timeout=60) as client:
            await client.subscribe(f"own/{n}")
            await client.publish(f"own/{n}", b"1", retain=True)
            return (await anext(client.messages)).topic.value

    async def scenario():
        await (broker := PatchedBroker(port, lambda _: False, stderr_log())).start()
        async with asyncio.timeout(60):
            assert await first_topic_heard(0) == "own/0"
            heard = await asyncio.gather(*map(first_topic_heard, range(1, 30)))
            assert heard == [f"own/{n}" for n in range(1, 30)]
            while broker.sessions or broker.subscriptions:
                await asyncio.sleep(0.01)
        await broker.shutdown()

    asyncio.run(scenario())


def test_other_clients_cannot_fill_the_memory_with_retained_messages():
    async def scenario():
        await (broker := PatchedBroker(port := free_port(), lambda _: False, stderr_log())).start()
        async with aiomqtt.Client("127.0.0.1", port, timeout=60) as client:
            await client.subscribe("end")
            for n, size_bytes in enumerate([900_000] * 4 + [1] * 150):
                await client.publish(f"other/{n}", b"x" * size_bytes, retain=True)
            await client.publish("end")
            await anext(client.messages)
        sizes_bytes = [len(each.data) for each in broker.retained_messages.values()]
        await broker.shutdown()
        return sizes_bytes

    assert asyncio.run(scenario()) == [900_000] * 2 + [1] * 98
