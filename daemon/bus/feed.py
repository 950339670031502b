"""Receives a bench's batches and statuses, for its roles and its clients."""

import time
from collections.abc import Callable
from pathlib import Path

import msgspec

from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.status import RoleStatus, Statuses, decode_status
from temcal.daemon.bus.connection import Bus, Message
from temcal.daemon.bus.messages import PROTOCOL_VERSION, Batch, topic
from temcal.daemon.bus.parts import Joiner
from temcal.daemon.core.names import ROLES

STATUS_PERIOD_S = 5.0
SILENT_AFTER_S = 3 * STATUS_PERIOD_S + 1
LARGEST_STATUS_BYTES = 16_000_000

_decode_batch = msgspec.json.Decoder(Batch).decode


class Feed:
    """Follows one origin for each role, ignoring other PCs that use the same bench name."""

    def __init__(self, bus: Bus, bench: str, data_dir: Path | None) -> None:
        self._bus = bus
        self._bench = bench
        self._data_dir = data_dir
        self._own_origin = datadir.origin(data_dir) if data_dir else None
        self._followed: dict[str, tuple[str, float]] = {}
        self._statuses: dict[str, tuple[RoleStatus, float]] = {}
        self._joiner = Joiner(LARGEST_STATUS_BYTES)
        self._status_listeners: list[Callable[[RoleStatus], None]] | None = None

    def on_batches(
        self, handler: Callable[[Batch], None], *, source: str = "+", backlog: bool = True
    ) -> None:
        """Backlog batches come late, out of order, and perhaps more than once."""

        def receive(message: Message) -> None:
            batch = _decode_batch(message.payload)
            mine = batch.version == PROTOCOL_VERSION and batch.bench == self._bench
            heard = mine and not message.retained
            if heard and self._follows(batch.source, batch.origin, namesake=batch.namesake):
                handler(batch)

        self._bus.subscribe(
            topic(self._bench, "batch", source, "+" if backlog else "live"), receive
        )

    def on_statuses(self, handler: Callable[[RoleStatus], None] | None = None) -> None:
        """Start following statuses. Only fresh ones count: a retained one may be a dead role's."""
        if self._status_listeners is None:
            self._status_listeners = []
            self._bus.subscribe(topic(self._bench, "status"), self._receive_status)
            self._bus.subscribe(topic(self._bench, "status", "+"), self._receive_status)
            self._bus.on_connect(self.ask_for_statuses)
        if handler is not None:
            self._status_listeners.append(handler)

    def ask_for_statuses(self) -> None:
        self._bus.publish(topic(self._bench, "hello"), b"{}")

    def status(self, role: str) -> RoleStatus | None:
        """The role's latest status, or None if it is offline or has fallen silent."""
        status, heard_s = self._statuses.get(role, (None, 0.0))
        alive = status is not None and status.online
        return status if alive and time.monotonic() - heard_s < SILENT_AFTER_S else None

    def statuses(self) -> Statuses:
        return Statuses({role: status for role in ROLES if (status := self.status(role))})

    def _receive_status(self, message: Message) -> None:
        if (payload := self._joiner.whole(message.payload)) is None:
            return
        if (status := decode_status(payload)).abridged:
            return
        namesake = message.topic == topic(self._bench, "status", "refused")
        if not message.retained and self._follows(status.role, status.origin, namesake=namesake):
            self._statuses[status.role] = (status, time.monotonic())
            if not status.online and status.origin != self._own_origin:
                del self._followed[status.role]
            for listener in self._status_listeners or ():
                listener(status)

    def origin_of(self, role: str) -> str | None:
        """The PC that a command to this role is meant for, if that is known."""
        if self._data_dir and datadir.is_running(self._data_dir, role):
            return self._own_origin
        return status.origin if (status := self.status(role)) else None

    def _follows(self, role: str, origin: str, *, namesake: bool) -> bool:
        if role not in ROLES or (namesake and origin != self._own_origin):
            return False
        now_s = time.monotonic()
        followed, heard_s = self._followed.get(role, (None, 0.0))
        if origin not in (followed, self._own_origin):
            if followed is not None and now_s - heard_s < SILENT_AFTER_S:
                return False
            if self._data_dir and datadir.is_running(self._data_dir, role):
                return False
        self._followed[role] = (origin, now_s)
        return True
