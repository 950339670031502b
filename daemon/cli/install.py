"""`temcal install`."""

from collections.abc import Callable, Mapping
from pathlib import Path

import click

from temcal.analysis.storage import write_atomically
from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.tools import grafana_files
from temcal.daemon.tools.service_files import SECRETS, Service


def _out_option(default: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--out",
        "folder",
        type=click.Path(file_okay=False, path_type=Path),
        default=default,
        show_default=True,
        help="The folder to write to.",
    )


def _write(files: Mapping[str, str], folder: Path) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name == SECRETS:
            write_atomically(folder / name, text.encode(), 0o600)
        else:
            (folder / name).write_text(text, encoding="utf-8")


@click.group("install")
def command() -> None:
    """Write the files that systemd or Grafana needs for this bench. Nothing is started."""


@command.command("systemd")
@config_option
@_out_option("temcal-systemd")
def install_systemd(config: Config, folder: Path) -> None:
    """Write the files that run the daemon as a service.

    They are systemd units, a service user, udev rules and Mosquitto's settings. It prints the
    commands that install them.
    """
    service = Service(config)
    files = service.files()
    _write(files, folder)
    click.echo(f"Wrote {', '.join(files)} to {folder}.\n{service.next_steps(folder)}")


@command.command("grafana")
@config_option
@_out_option("temcal-grafana")
def install_grafana(config: Config, folder: Path) -> None:
    """Write Grafana's dashboards, provisioning and compose file.

    It prints the commands to run next.
    """
    _write(grafana_files.grafana_files(config), folder)
    click.echo(
        f"Wrote four dashboards, their provisioning and compose.yaml to {folder}.\n"
        + grafana_files.next_steps(config, folder)
    )
