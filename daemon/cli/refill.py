"""`temcal refill`."""

import click

from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.tools.refill import refill


@click.command("refill")
@config_option
def command(config: Config) -> None:
    """Write everything in the journals to the store again, as after the loss of a database.

    The journals reach back as far as `journal.keep`. Nothing is stored twice.
    """
    count = refill(config, lambda warning: click.echo(warning, err=True))
    click.echo(f"{count} readings and events from the journal are in the store.")
