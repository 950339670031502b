"""The commands about models, from the command line: to the running role, or else to the files."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec

from temcal.daemon.analyze.derive.setups import prepare_present_setup
from temcal.daemon.analyze.model_store import ModelStore
from temcal.daemon.analyze.models.commands import ModelCommands
from temcal.daemon.analyze.models.fitting import Job, refit
from temcal.daemon.analyze.targets import find_target
from temcal.daemon.bench import datadir
from temcal.daemon.bus.connection import BrokerError
from temcal.daemon.bus.session import call, connect
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.readings import Record
from temcal.daemon.store import open_store
from temcal.daemon.store.base import StoreError, WriteBatch

ROLE = "analyze"
REFIT_WITHIN_S = 1800.0


def runs_elsewhere(config: Config) -> bool:
    """Whether the bench's models are on another PC. Where they are here, no broker is asked."""

    async def ask() -> bool:
        async with connect(config) as session:
            return ROLE in await session.statuses()

    here = datadir.is_running(config.data_dir, ROLE) or ModelStore(config.data_dir).file.exists()
    with suppress(BrokerError):
        return config.mqtt is not None and not here and tasks.run(ask())
    return False


def _model_commands(config: Config) -> ModelCommands:
    def announce(records: Sequence[Record]) -> None:
        # The decision is made and saved. Dashboards learn of it at the next fit, at the latest.
        with open_store(config) as store, suppress(StoreError):
            store.write(WriteBatch(config.name, records=records))

    return ModelCommands(config, time.time_ns, announce)


def look_up(config: Config, name: str, arguments: msgspec.Struct) -> Any:
    """`name` is that of a method of `ModelCommands` that changes nothing."""
    if runs_elsewhere(config):
        return call(config, ROLE, name, arguments)
    return getattr(_model_commands(config), name.replace("tenures", "active_periods"))(arguments)


def _is_served(config: Config) -> bool:
    return datadir.is_running(config.data_dir, ROLE) or runs_elsewhere(config)


def change(config: Config, name: str, arguments: msgspec.Struct) -> Any:
    if _is_served(config):
        return call(config, ROLE, name, arguments)
    datadir.create(config.data_dir)
    with datadir.locked(config.data_dir, ROLE):
        return getattr(_model_commands(config), name.replace("tenures", "active_periods"))(
            arguments
        )


def refit_now(config: Config) -> Any:
    if _is_served(config):
        return call(config, ROLE, "refit", timeout_s=REFIT_WITHIN_S)
    find_target(config, None)
    findings = refit(Job(config, prepare_present_setup(config), afresh=True))
    datadir.create(config.data_dir)
    with datadir.locked(config.data_dir, ROLE):
        return _model_commands(config).weigh(findings)
