"""`temcal note`."""

import getpass

import click

from temcal.daemon.bus.api.command import LONGEST_TEXT, Note
from temcal.daemon.bus.session import connect
from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import UsageError


@click.command("note")
@click.argument("text")
@config_option
@click.option(
    "--by", default=getpass.getuser, help="The note's author.  [default: your login name]"
)
def command(text: str, config: Config, by: str) -> None:
    """Store TEXT as a note with the running bench's events. Charts show it as an annotation."""
    if not 0 < len(text.strip()) <= LONGEST_TEXT:
        raise UsageError(f"A note has 1 to {LONGEST_TEXT} characters.")

    async def add() -> None:
        async with connect(config) as session:
            await session.note(Note(text, by))

    tasks.run(add())
    click.echo("Noted.")
