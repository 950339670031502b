"""`temcal accept`."""

import click

from temcal.daemon.bus.api.acquire import ACCEPT
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.session import call
from temcal.daemon.cli.options import config_option, json_option, print_json
from temcal.daemon.config.bench import Config


@click.command("accept")
@config_option
@json_option
def command(config: Config, as_json: bool) -> None:
    """Accept a new instrument or probe, and carry the drift models over to it.

    It also accepts instruments that have changed places, so see `temcal status` first. If the new
    one drifts differently, name a new `monitor.configuration` instead. A clock that was set far
    back is accepted as right too.
    """
    result = call(config, ACCEPT, NoArguments())
    if as_json:
        print_json(result)
    else:
        lines = "\n".join(f"Accepted: {text}." for text in result.accepted)
        click.echo(lines or "There is nothing to accept.")
