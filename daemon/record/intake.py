"""Bounded queues of batches that wait for the store: one for live batches, one for backlog."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import chain

from temcal.daemon.bus.messages import Batch

CAPACITY = 50_000
"""Readings in each of the two queues. What does not fit gets no receipt, so it is sent again."""


def _size(batch: Batch) -> int:
    return len(batch.readings) + len(batch.records)


class _Queue:
    def __init__(self) -> None:
        self.batches: deque[Batch] = deque()
        self.size = 0

    def put(self, batch: Batch) -> None:
        if self.size < CAPACITY:
            self.batches.append(batch)
            self.size += _size(batch)

    def take(self, most: int) -> list[Batch]:
        taken, until = [], self.size - most
        while self.batches and self.size > until:
            taken.append(self.batches.popleft())
            self.size -= _size(taken[-1])
        return taken


class Intake:
    def __init__(self) -> None:
        self.arrived = {True: asyncio.Event(), False: asyncio.Event()}
        """By whether the batch is live."""
        self.urgent = asyncio.Event()
        """Set when live batches should be written at once: many wait, or one holds an event."""
        self._queues = {True: _Queue(), False: _Queue()}
        self._taken: dict[int, list[Batch]] = {}

    def put(self, batch: Batch) -> None:
        if batch.live or not self._holds_start_of(batch):
            self._queues[batch.live].put(batch)
            self.arrived[batch.live].set()
        has_event = any(record.table == "event" for record in batch.records)
        if batch.live and (has_event or self._queues[True].size > CAPACITY // 50):
            self.urgent.set()

    def _holds_start_of(self, batch: Batch) -> bool:
        """Detects a resent batch that is still here. Writing it twice would slow a slow store."""
        held = chain(*(queue.batches for queue in self._queues.values()), *self._taken.values())
        return any(b.first <= batch.first < b.end and b.session == batch.session for b in held)

    @asynccontextmanager
    async def taking(self, most: int, *, live: bool) -> AsyncIterator[list[Batch]]:
        while not (batches := self._queues[live].take(most)):
            self.arrived[live].clear()
            await self.arrived[live].wait()
        self._taken[id(batches)] = batches
        try:
            yield batches
        finally:
            del self._taken[id(batches)]

    def discard(self, *, live: bool) -> None:
        self._queues[live] = _Queue()
