"""`temcal backup`."""

from datetime import UTC, datetime
from pathlib import Path

import click

from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.tools.backup import back_up


@click.command("backup")
@click.argument("destination", metavar="[FILE|DIR]", type=click.Path(path_type=Path), default=".")
@config_option
@click.option("--no-database", is_flag=True, help="Leave out the stored readings.")
def command(destination: Path, config: Config, no_database: bool) -> None:
    """Copy journals, readings, models, calibrations and alerts into one ZIP file.

    It writes FILE, or a file named after the bench and the time in DIR (by default this folder).
    The daemon may be running. The data folder may be read-only. Readings in InfluxDB are included,
    and earlier backups are not. It fails unless the copy has as many readings as the store counts.
    """
    if destination.is_dir():
        destination /= f"{config.name}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.zip"
    elif not destination.suffix:
        raise UsageError(
            f"There is no folder {destination}. Create or mount it, or name a .zip file."
        )
    for file in back_up(config, destination, with_database=not no_database):
        click.echo(f"{file} is left out, since this user may not read it.", err=True)
    click.echo(destination)
