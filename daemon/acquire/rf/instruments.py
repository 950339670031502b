"""The instruments by their part in the method."""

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
    """A part is None where the file has none, or has one that cannot be told a frequency."""

    generator: InstrumentThread | None
    probe: InstrumentThread | None
    forward: InstrumentThread | None
    reflected: InstrumentThread | None
    through: InstrumentThread | None
    counter: InstrumentThread | None

    @classmethod
    def of(cls, pool: InstrumentPool) -> Self:
        def giving(channel: str, kind: str) -> InstrumentThread | None:
            return next((o for o in pool.of_kind(kind) if channel in o.instrument.inputs), None)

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
        """Each once, though it may have two sensors."""
        return list(dict.fromkeys(filter(None, (self.forward, self.reflected, self.through))))

    @property
    def receivers(self) -> list[InstrumentThread]:
        return [*self.meters, *filter(None, (self.probe, self.counter))]


async def use(thread: InstrumentThread, kind: type[D], step: Callable[[D], T]) -> T:
    """One conversation, in its turn. A fault keeps its class, and gains the instrument's name."""
    try:
        return await thread.call(lambda instrument: instrument.use_as(kind, step))
    except InstrumentFault as fault:
        raise type(fault)(f"{thread.health.name}: {fault}") from None


async def together(*jobs: Coroutine[Any, Any, Any]) -> list[Any]:
    """The results in order. The first failure ends the others, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            started = [group.create_task(job) for job in jobs]
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return [task.result() for task in started]
