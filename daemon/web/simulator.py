"""The demo's control: the set point of the simulated room."""

import asyncio
from contextlib import closing
from typing import Annotated

import msgspec

from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import event
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.web.requests import Refusal

TIMEOUT_S = 3


class Room(msgspec.Struct):
    set_point_c: Annotated[float, msgspec.Meta(ge=10, le=40)]


def control_address(config: Config) -> tuple[str, int] | None:
    return config.web.simulator if config.bench.simulated else None


class Simulator:
    def __init__(self, context: RoleContext) -> None:
        self._context = context

    async def room(self) -> Room:
        """The set point of the simulated air conditioner."""
        return await self._set_point()

    async def set_room(self, body: Room) -> Room:
        """Set the simulated air conditioner."""
        room = await self._set_point(body.set_point_c)
        text = f"The simulated room was set to {room.set_point_c:g} °C."
        self._context.outbox.record(event("note", text, set_point_c=room.set_point_c))
        return room

    async def _set_point(self, new_c: float | None = None) -> Room:
        if (address := control_address(self._context.config)) is None:
            raise Refusal(404, "This needs a simulated bench, and web.simulator.")
        try:
            async with asyncio.timeout(TIMEOUT_S):
                reader, writer = await asyncio.open_connection(*address)
                with closing(writer):
                    if new_c is not None:
                        writer.write(f"SIM:ROOM:SETP {new_c:g}\n".encode())
                    writer.write(b"SIM:ROOM:SETP?\n")
                    return Room(float(await reader.readline()))
        except (OSError, ValueError):
            raise JobError(
                f"No simulator answers at port {address[1]}. Start it, or mend web.simulator."
            ) from None
