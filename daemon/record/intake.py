"""Batches on their way to the store: bounded, and live ones first."""

import asyncio
from collections import deque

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
        self._queues = {True: _Queue(), False: _Queue()}

    def put(self, batch: Batch) -> None:
        queue = self._queues[batch.live]
        key = (batch.session, batch.first)
        if batch.live or all((queued.session, queued.first) != key for queued in queue.batches):
            queue.put(batch)
            self.arrived[batch.live].set()

    async def take(self, most: int, *, live: bool) -> list[Batch]:
        while not (batches := self._queues[live].take(most)):
            self.arrived[live].clear()
            await self.arrived[live].wait()
        return batches

    def discard(self, *, live: bool) -> None:
        self._queues[live] = _Queue()
