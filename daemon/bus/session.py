"""A command's or a script's short-lived connection to a running bench."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

from msgspec import Struct

from temcal.daemon.bench import datadir
from temcal.daemon.bus.access import AccessProof
from temcal.daemon.bus.api.command import Command, Note, note_command
from temcal.daemon.bus.api.status import Statuses
from temcal.daemon.bus.commands import Caller, NoAnswerError
from temcal.daemon.bus.connection import BrokerError, Bus
from temcal.daemon.bus.embedded import locate_broker
from temcal.daemon.bus.feed import Feed
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.logs import Log, stderr_log
from temcal.daemon.core.names import ROLES

A = TypeVar("A", bound=Struct)
R = TypeVar("R")

ANSWER_WITHIN_S = 3.0
# Roles in other processes are not announced, so they get a moment to answer too.
_WAIT_FOR_OTHERS_S = 0.3


@dataclass
class Session:
    config: Config
    bus: Bus
    feed: Feed
    caller: Caller
    _status_arrived: asyncio.Event

    @cached_property
    def access(self) -> AccessProof:
        return AccessProof(self.bus, self.config)

    async def statuses(self) -> Statuses:
        """Ask every role for its status. Those that do not answer are left out.

        Raises BrokerError if none does because the broker denies the bench's topics.
        """
        self.feed.ask_for_statuses()
        loop = asyncio.get_running_loop()
        deadline_s = loop.time() + ANSWER_WITHIN_S
        while True:
            found = self.feed.statuses()
            expected = {role for status in found.values() for role in status.hosted_with}
            expected.update(r for r in ROLES if datadir.is_running(self.config.data_dir, r))
            wait_s = deadline_s - loop.time()
            if found and expected <= found.keys():
                wait_s = min(wait_s, 0 if len(found) == len(ROLES) else _WAIT_FOR_OTHERS_S)
            if wait_s <= 0 or not await tasks.wait_for_event(self._status_arrived, wait_s):
                break
        if not found:
            await self._raise_if_denied()
        return found

    async def _raise_if_denied(self) -> None:
        if self.config.mqtt is not None and self.bus.connected.is_set():
            await self.access.require()

    async def call(self, command: Command[A, R], arguments: A) -> R:
        """Send a command, failing early and clearly if its role is not running."""
        role, timeout_s, loop = command.role, command.timeout_s, asyncio.get_running_loop()
        deadline_s = loop.time() + ANSWER_WITHIN_S
        while not ((status := self.feed.status(role)) and status.ready):
            if status is not None:
                deadline_s = loop.time() + ANSWER_WITHIN_S
                timeout_s -= 0.1
            if loop.time() > deadline_s or timeout_s <= 0:
                await self._raise_if_denied()
                raise JobError(
                    f'`{role}` of bench "{self.config.name}" is not running. '
                    f"Start it with `temcal run -c {self.config.file}`."
                )
            await tasks.wait_for_event(self._status_arrived, 0.1)
        try:
            return await self.caller.call(command, arguments, timeout_s)
        except NoAnswerError:
            await self._raise_if_denied()
            raise

    async def note(self, note: Note) -> None:
        """Any role can journal a note."""
        await self.call(note_command(next(iter(await self.statuses()), "acquire")), note)


@asynccontextmanager
async def connect(config: Config, log: Log | None = None) -> AsyncIterator[Session]:
    """Raises BrokerError at once if the broker cannot be reached; later it reconnects."""
    bus = Bus(lambda: locate_broker(config), log or stderr_log())
    feed = Feed(bus, config.name, config.data_dir)
    arrived = asyncio.Event()
    feed.on_statuses(lambda _: arrived.set())
    caller = Caller(bus, config.name, cache(lambda: datadir.token(config)), feed)

    async def stay_connected() -> None:
        try:
            await bus.run_once()
        except BrokerError as error:
            if bus.outage is not None:
                raise
            bus.outage = str(error)
        await bus.run()

    connection = asyncio.create_task(stay_connected())
    connected = asyncio.create_task(bus.connected.wait())
    try:
        await asyncio.wait([connection, connected], return_when=asyncio.FIRST_COMPLETED)
        if connection.done():
            connection.result()
        yield Session(config, bus, feed, caller, arrived)
    finally:
        connected.cancel()
        await tasks.end_task(connection, grace_s=0.5)


def call(config: Config, command: Command[A, R], arguments: A) -> R:
    """Connect, send one command, and return its reply."""

    async def once() -> R:
        async with connect(config) as session:
            return await session.call(command, arguments)

    return tasks.run(once())
