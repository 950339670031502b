"""`temcal install`."""

from pathlib import Path

import click

from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.service_files import next_steps, service_files


@click.group("install")
def command() -> None:
    """Write the files that other software needs to serve this bench. Nothing is started."""


@command.command("systemd")
@config_option
@click.option(
    "--out",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="temcal-systemd",
    show_default=True,
    help="The folder to write to.",
)
def install_systemd(config: Config, folder: Path) -> None:
    """Write units, a service user, udev rules and Mosquitto's settings, and say what to run."""
    files = service_files(config)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    click.echo(f"Wrote {', '.join(files)} to {folder}.\n{next_steps(config, folder)}")
