"""Finds the RF instruments by their function, and runs driver calls on their threads."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.acquire.pool import InstrumentPool
from temcal.daemon.core.errors import JobError
from temcal.drivers.driver import Driver
from temcal.drivers.faults import InstrumentFault

T = TypeVar("T")
D = TypeVar("D", bound=Driver)


@dataclass(frozen=True)
class RfInstruments:
    """Each is None if the bench has no such instrument, or one that cannot be tuned."""

    generator: InstrumentThread | None
    probe: InstrumentThread | None
    forward: InstrumentThread | None
    reflected: InstrumentThread | None
    through: InstrumentThread | None
    counter: InstrumentThread | None

    @classmethod
    def of(cls, pool: InstrumentPool) -> Self:
        def giving(channel: str, kind: str) -> InstrumentThread | None:
            return next((t for t in pool.of_kind(kind) if channel in t.instrument.inputs), None)

        generators = pool.of_kind("generator")
        if len(generators) > 1:
            raise JobError(
                f"The file has {len(generators)} generators, and temcal cannot tell which feeds "
                "the cell. Keep only that one."
            )
        return cls(
            generator=generators[0] if generators else None,
            probe=giving("probe", "analyzer"),
            forward=giving("forward", "power"),
            reflected=giving("reflected", "power"),
            through=giving("through", "power"),
            counter=giving("counter", "counter"),
        )

    @property
    def meters(self) -> list[InstrumentThread]:
        """The power meters, each listed once even if it has two sensors."""
        return list(dict.fromkeys(filter(None, (self.forward, self.reflected, self.through))))

    @property
    def receivers(self) -> list[InstrumentThread]:
        return [*self.meters, *filter(None, (self.probe, self.counter))]


async def use(thread: InstrumentThread, kind: type[D], step: Callable[[D], T]) -> T:
    """Run `step` on the instrument's thread. A fault is raised with the instrument's name."""
    try:
        return await thread.call(lambda instrument: instrument.use_as(kind, step))
    except InstrumentFault as fault:
        raise type(fault)(f"{thread.health.name}: {fault}") from None


async def together(*jobs: Coroutine[Any, Any, Any]) -> list[Any]:
    """Run jobs concurrently, with results in order. The first error cancels the rest."""
    try:
        async with asyncio.TaskGroup() as group:
            started = [group.create_task(job) for job in jobs]
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return [task.result() for task in started]
