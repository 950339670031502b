"""`temcal demo`."""

import socket
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click

from temcal.daemon.bench import datadir
from temcal.daemon.config.bench import Config
from temcal.daemon.config.web import WebSettings
from temcal.daemon.core import logs, tasks
from temcal.daemon.core.errors import UsageError
from temcal.daemon.tools.demo import run_demo


def _free_port(port: int | None) -> int:
    try:
        wanted = WebSettings().listen[1] if port is None else port
        with socket.create_server(("127.0.0.1", wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        if port is None:
            return _free_port(0)
        raise UsageError(
            f"Port {port} is in use or not allowed (error {error.errno}). Choose another --port."
        ) from None


def _announce(config: Config) -> None:
    address = f"http://127.0.0.1:{config.web.listen[1]}/"
    click.echo(f"The simulated bench is at {address}")
    # The token is a secret, so it goes to a person's terminal but not into a captured log.
    if sys.stdout.isatty():
        click.echo(f"To use its controls too, open {address}#token={datadir.token(config)}")
    else:
        click.echo(f"Its controls ask for the token in {config.data_dir / 'token'}")
    click.echo(f"From another terminal, try: temcal status -c {config.file}\nCtrl-C ends it.")


@click.command("demo")
@click.option(
    "--data",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep bench.toml and the data in this folder.  [default: a temporary folder]",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help="TCP port of the web page.  [default: 8750, or another if that is in use]",
)
def command(folder: Path | None, port: int | None) -> None:
    """Run a simulated bench, with a day of history and every role. It needs no other service."""
    logs.configure_logs()
    with ExitStack() as cleanup:
        if folder is None:
            temporary = tempfile.TemporaryDirectory(prefix="temcal-", ignore_cleanup_errors=True)
            folder = Path(cleanup.enter_context(temporary))
        tasks.run(run_demo(folder, _free_port(port), _announce))
