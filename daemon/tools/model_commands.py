"""Sends the commands about models to the running `analyze`, or else runs them on the files."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeVar

from msgspec import Struct

from temcal.daemon.analyze.derive.setups import prepare_present_setup
from temcal.daemon.analyze.model_store import ModelStore
from temcal.daemon.analyze.models.commands import ModelCommands
from temcal.daemon.analyze.models.fitting import RefitJob, refit
from temcal.daemon.analyze.targets import find_target
from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.command import Command, NoArguments
from temcal.daemon.bus.api.models import REFIT, Refitted
from temcal.daemon.bus.connection import BrokerError
from temcal.daemon.bus.session import call, connect
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.readings import Record
from temcal.daemon.store import open_store
from temcal.daemon.store.base import StoreError, WriteBatch

A = TypeVar("A", bound=Struct)
R = TypeVar("R")

ROLE = "analyze"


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


def look_up(config: Config, command: Command[A, R], request: A) -> R:
    """Run a command that changes nothing."""
    if runs_elsewhere(config):
        return call(config, command, request)
    return _model_commands(config).serve(command, request)


def _is_served(config: Config) -> bool:
    return datadir.is_running(config.data_dir, ROLE) or runs_elsewhere(config)


def change(config: Config, command: Command[A, R], request: A) -> R:
    if _is_served(config):
        return call(config, command, request)
    datadir.create(config.data_dir)
    with datadir.locked(config.data_dir, ROLE):
        return _model_commands(config).serve(command, request)


def refit_now(config: Config) -> Refitted:
    if _is_served(config):
        return call(config, REFIT, NoArguments())
    find_target(config, None)
    findings = refit(RefitJob(config, prepare_present_setup(config), afresh=True))
    datadir.create(config.data_dir)
    with datadir.locked(config.data_dir, ROLE):
        return _model_commands(config).weigh(findings)
