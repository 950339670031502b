"""`analyze`."""

import asyncio

from temcal.daemon.context import RoleContext


async def run(context: RoleContext) -> None:
    context.ready()
    await asyncio.Event().wait()
