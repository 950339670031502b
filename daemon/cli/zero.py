"""`temcal zero`."""

import click

from temcal.daemon.bus.api.acquire import ZERO
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.session import call
from temcal.daemon.cli.options import config_option, json_option, print_json
from temcal.daemon.config.bench import Config


@click.command("zero")
@config_option
@json_option
def command(config: Config, as_json: bool) -> None:
    """Zero the power sensors, with RF off.

    Afterwards RF stays off, unless bench.toml sets `monitor.field` and RF is not held off.
    """
    result = call(config, ZERO, NoArguments())
    if as_json:
        print_json(result)
    else:
        rf = " RF is left off." if result.left_off else ""
        click.echo(f"Zeroed: {', '.join(result.channels)}.{rf}")
