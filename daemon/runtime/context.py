"""What every role is given: its connection, journal, commands and status."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import cached_property

import msgspec

from temcal.daemon.bench import datadir
from temcal.daemon.bus.access import watch_access
from temcal.daemon.bus.api.command import Note, note_command, refill_command
from temcal.daemon.bus.api.status import Detail, RoleStatus
from temcal.daemon.bus.commands import Caller, CommandServer
from temcal.daemon.bus.connection import Bus
from temcal.daemon.bus.embedded import log_in_to_broker
from temcal.daemon.bus.feed import STATUS_PERIOD_S, Feed
from temcal.daemon.bus.messages import status_topic, topic
from temcal.daemon.bus.parts import LARGEST_PAYLOAD_BYTES
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.files import is_full
from temcal.daemon.core.logs import get_log
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import iso
from temcal.daemon.journal.file import journal_path
from temcal.daemon.journal.outbox import Outbox
from temcal.daemon.journal.sender import BatchSender
from temcal.daemon.store import store_identity

DRAIN_S = 1.0
_UNSAVED_TOKEN = secrets.token_urlsafe(32)


def _token(config: Config) -> str:
    try:
        return datadir.token(config, create_missing=True)
    except OSError as error:
        if not is_full(error):
            raise
        get_log().error("the disk is full, so commands are refused until a restart")
        return _UNSAVED_TOKEN


class RoleContext:
    """A role is `async def run(context)`. It calls `ready()`, and runs until it is cancelled."""

    def __init__(self, role: str, config: Config, hosted_with: Sequence[str] = ()) -> None:
        self.role = role
        self.config = config
        self.log = get_log(role=role)
        self.origin = datadir.origin(config.data_dir)
        self.is_ready = asyncio.Event()

        self.describe: Callable[[], Detail | None] = lambda: None
        """Gives the role's own part of its status."""
        self.is_progressing: Callable[[], bool] = lambda: True
        """For the watchdog. It must not depend on the broker or the store."""
        self.on_reload: Callable[[Config], Awaitable[None]] | None = None
        """Applies new settings in place. A role that sets none is restarted with them."""
        self.needs_restart: Callable[[Config], bool] = lambda _: False
        """Whether these new settings need a restart in spite of `on_reload`."""

        self._hosted_with = list(hosted_with)
        self._status_changed = asyncio.Event()
        offline = RoleStatus(bench=config.name, role=role, origin=self.origin, state="offline")
        self._will = (status_topic(config.name, role), msgspec.json.encode(offline))
        self.token = _token(config)
        self.bus = Bus(lambda: log_in_to_broker(self.config), self.log, self._will)
        self.feed = Feed(self.bus, config.name, config.data_dir)
        self.outbox = Outbox(
            journal_path(config.data_dir, role),
            config.journal,
            self.log,
            # Derived readings can be recomputed, so their commits skip the fsync.
            synchronous=role != "analyze",
        )
        with suppress(OSError):
            self.outbox.journal.date_new_history(config.file.stat().st_mtime_ns)
        self.sender = BatchSender(
            self.outbox,
            self.bus,
            bench=config.name,
            role=role,
            origin=self.origin,
            pc_acquires=lambda: datadir.is_running(config.data_dir, "acquire"),
            wanted_store=lambda: store_identity(self.config),
            on_change=self.status_changed,
            log=self.log,
        )
        self.commands = CommandServer(
            self.bus, config.name, role, self.token, config.data_dir, self.outbox.record, self.log
        )
        self.commands.offer(refill_command(role), lambda _: self.sender.send_again())
        self.commands.offer(note_command(role), self._add_note)
        self.bus.subscribe(topic(config.name, "hello"), lambda _: self.status_changed())
        self.bus.on_connect(self.status_changed)

    @cached_property
    def caller(self) -> Caller:
        """For commands to the bench's other roles."""
        return Caller(self.bus, self.config.name, lambda: self.token, self.feed)

    async def _add_note(self, note: Note) -> None:
        self.outbox.record(event("note", note.text, by=note.by))
        await self.outbox.flush()

    def ready(self) -> None:
        self.is_ready.set()
        self.status_changed()

    def status_changed(self) -> None:
        """Publish the status now rather than at the next interval."""
        self._status_changed.set()

    def status(self) -> RoleStatus:
        return RoleStatus(
            bench=self.config.name,
            role=self.role,
            origin=self.origin,
            state="online",
            time=iso(time.time_ns() // 1000 * 1000),
            ready=self.is_ready.is_set(),
            hosted_with=self._hosted_with,
            backlog=self.sender.backlog,
            stored_through_ns=self.sender.stored_through_ns,
            journal_problem=self.outbox.problem,
            refused=self.sender.refused,
            broker_problem=self.bus.denial,
            takes_parts=True,
            detail=self.describe() or {},
        )

    async def _report(self) -> None:
        async with asyncio.TaskGroup() as group:
            if self.config.mqtt is not None:
                group.create_task(watch_access(self.bus, self.config, self.role))
            group.create_task(self._publish_statuses())

    async def _publish_statuses(self) -> None:
        while True:
            await tasks.wait_for_event(self._status_changed, STATUS_PERIOD_S)
            await self.bus.connected.wait()
            self._publish_status(self.status())
            await asyncio.sleep(0.05)

    def _publish_status(self, status: RoleStatus) -> None:
        bench, own_topic, payload = self.config.name, self._will[0], msgspec.json.encode(status)
        if self.sender.name_is_taken:  # the bench's own status topics belong to another PC
            self.bus.publish_in_parts(topic(bench, "status", "refused"), payload)
            return
        if is_long := len(payload) > LARGEST_PAYLOAD_BYTES:
            status = msgspec.structs.replace(status, detail={}, abridged=True)
        self.bus.publish(own_topic, status if is_long else payload, retain=True)
        if is_long or own_topic in self.bus.denied:
            self.bus.publish_in_parts(topic(bench, "status", "whole"), payload)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[list[asyncio.Task[None]]]:
        """Yields the role's background tasks. They outlive it, so its last messages are sent."""
        loop = asyncio.get_running_loop()
        self.outbox.start(lambda commit: loop.call_soon_threadsafe(self.sender.send_live, commit))
        jobs = (self.commands.run(), self._report(), self.sender.run(), self.bus.run())
        commands, statuses, sender, bus = background = [asyncio.create_task(job) for job in jobs]
        try:
            yield background
        finally:
            try:
                await tasks.end_task(commands, grace_s=0.5)
                if self.outbox.is_writing:
                    await self.outbox.flush()
                if self.role != "record":
                    await self.sender.drain(DRAIN_S)
            finally:
                statuses.cancel()
                sender.cancel()
                # A clean disconnect sends no last will.
                if not self.sender.name_is_taken:
                    self.bus.publish(*self._will, retain=True)
                await tasks.end_task(bus, grace_s=0.2)
                self.outbox.close()
