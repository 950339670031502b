"""`temcal align`."""

import click

from temcal.daemon.bus.api.acquire import ALIGN
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.session import call
from temcal.daemon.cli.options import config_option, json_option, print_json
from temcal.daemon.config.bench import Config


@click.command("align")
@config_option
@json_option
def command(config: Config, as_json: bool) -> None:
    """Run the spectrum analyzer's self-alignment, with RF off.

    Afterwards RF stays off, unless bench.toml sets `monitor.field` and RF is not held off.
    """
    result = call(config, ALIGN, NoArguments())
    if as_json:
        print_json(result)
    else:
        rf = " RF is left off." if result.left_off else ""
        click.echo(f"Aligned: {result.instrument}.{rf}")
