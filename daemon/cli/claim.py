"""`temcal claim`."""

import asyncio

import click

from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.acquire import CLAIM
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.session import connect
from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError


async def _claim(config: Config) -> None:
    async with connect(config) as session:
        await session.call(CLAIM, NoArguments())
        for _ in range(25):
            status = (await session.statuses()).get("acquire")
            if status is not None and status.refused is None:
                return
            await asyncio.sleep(0.2)
    raise JobError("This PC is still refused. See whether `record` runs, with `temcal status`.")


@click.command("claim")
@config_option
def command(config: Config) -> None:
    """Make this PC the one that records under the bench's name, in place of another."""
    if not datadir.is_running(config.data_dir, "acquire"):
        raise UsageError(f"`acquire` does not run on {config.data_dir}. Start it on this PC first.")
    tasks.run(_claim(config))
    click.echo(f'This PC records as "{config.name}".')
