"""Long messages, through a Mosquitto that takes 128 kB."""

import asyncio
import os

import msgspec
import pytest

from temcal.daemon.bench import datadir
from temcal.daemon.bus import parts
from temcal.daemon.bus.api.command import Command
from temcal.daemon.bus.api.status import WebDetail
from temcal.daemon.bus.session import connect
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.store.remote import RemoteStore
from temcal.daemon.tools.checkup import check_bench
from tests.support.daemon import Bench, ask
from tests.support.services import Mosquitto


class Text(msgspec.Struct):
    text: str


TWICE = Command[Text, str]("web", "twice", timeout_s=60, recorded=False)


@pytest.fixture
def bench(tmp_path):
    with (
        Mosquitto(tmp_path / "broker", "allow_anonymous true\nmax_packet_size 128000") as broker,
        Bench(tmp_path, broker=broker) as bench,
    ):
        bench.broker = broker
        datadir.create(bench.data_dir)
        yield bench


def test_a_remote_store_is_written_and_read_whole(bench):
    bench.start("record")
    readings = [Reading("room", 10**18 + n, n / 7, "degC") for n in range(21_000)]
    notes = [event("note", "ü" * 9000, 10**18 + n) for n in range(20)]
    with RemoteStore(bench.config) as store:
        assert store.write(WriteBatch("bench", readings, notes)) == []
        assert [each for piece in store.readings("bench", "room") for each in piece] == readings
        assert store.records("bench", "event", tags={"kind": "note"}) == notes
    as_the_first_release_asks = ask(bench.config, "record", "store-piece", name="room")
    assert 50_000 < len(msgspec.json.encode(as_the_first_release_asks)) < 125_000
    assert "oversize" not in bench.broker.output


async def test_long_commands_replies_and_statuses_arrive(bench):
    async def twice(asked):
        return 2 * asked.text

    role, text = RoleContext("web", bench.config), os.urandom(200_000).hex()
    role.describe = lambda: WebDetail(text)
    role.commands.offer(TWICE, twice)
    role.ready()
    async with role.serving(), connect(bench.config) as session:
        await role.bus.connected.wait()
        assert await session.call(TWICE, Text(text)) == 2 * text
        assert session.feed.status("web").detail.url == text
        with pytest.raises(JobError, match="more than a command may have"):
            await session.call(TWICE, Text(3 * text))
    assert "oversize" not in bench.broker.output


async def test_a_message_that_ends_the_connection_is_not_sent_again(bench):
    accepted = asyncio.Queue()
    async with connect(bench.config) as session, asyncio.timeout(60):
        bus = session.bus
        bus.on_connect(lambda: accepted.put_nowait(bus.publish("long", bytes(200_000))))
        assert [await accepted.get(), await accepted.get()] == [True, False]
        await bus.fetch_retained("long")


@pytest.mark.parametrize(
    ("limit", "ok"), [("max_packet_size 128000", True), ("message_size_limit 64000", False)]
)
async def test_check_tries_the_largest_message(tmp_path, limit, ok):
    with Mosquitto(tmp_path, f"allow_anonymous true\n{limit}") as broker:
        checkup = await check_bench(Bench(tmp_path, broker=broker).config, None, lambda _: None)
    assert checkup.ok == ok == ("128 kB" not in checkup.services[0].summary)


def test_parts_of_several_messages_may_alternate_and_a_gap_gives_nothing():
    first, second = os.urandom(300_000), os.urandom(300_000)
    joiner = parts.Joiner(300_000)
    mixed = [p for pair in zip(parts.split(first), parts.split(second), strict=True) for p in pair]
    assert list(filter(None, map(joiner.whole, mixed))) == [first, second]
    with_a_gap = parts.split(first)
    del with_a_gap[1]
    assert not any(map(joiner.whole, with_a_gap))
    with pytest.raises(msgspec.DecodeError, match="larger than"):
        list(map(joiner.whole, parts.split(first + b"1")))
