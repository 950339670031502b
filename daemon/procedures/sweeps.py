"""Calibrations as a service of `analyze`."""

import asyncio
from typing import Any

from temcal.daemon.config.bench import Config
from temcal.daemon.context import RoleContext
from temcal.daemon.store import Store


class Sweeps:
    def __init__(self, context: RoleContext, store: Store, drift_source: object) -> None:
        self._config = context.config

    async def run(self) -> None:
        await asyncio.Event().wait()

    def describe(self) -> dict[str, Any] | None:
        return None

    async def reload(self, config: Config) -> None:
        self._config = config
