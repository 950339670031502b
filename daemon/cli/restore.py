"""`temcal restore`."""

from pathlib import Path

import click

from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.tools.backup import restore


@click.command("restore")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@config_option
def command(file: Path, config: Config) -> None:
    """Unpack a backup into the bench's empty data folder, and its readings into the bench's store.

    FILE is a ZIP file from `temcal backup`. If bench.toml is lost too, extract it from FILE first.
    """
    manifest = restore(config, file)
    click.echo(f'Restored "{manifest.bench}" as it was at {manifest.time}, into {config.data_dir}.')
