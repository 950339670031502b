"""`temcal export`: stored readings as CSV."""

import sys
from collections.abc import Sequence

import click

from temcal.daemon.bench import datadir
from temcal.daemon.cli.options import config_option, range_options
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, iso
from temcal.daemon.reports.readings_csv import readings_csv
from temcal.daemon.store import open_store


@click.command("export")
@config_option
@range_options
@click.option(
    "--channel",
    "channels",
    metavar="NAME",
    multiple=True,
    help="Export only this channel. May be repeated, or be a list with commas.  [default: all]",
)
def command(
    config: Config, start_ns: int | None, end_ns: int | None, channels: Sequence[str]
) -> None:
    """Write stored readings to standard output as CSV, in time order, with times in UTC."""
    start_ns = EARLIEST_NS if start_ns is None else start_ns
    end_ns = LATEST_NS if end_ns is None else end_ns
    if start_ns > end_ns:
        raise UsageError(f"--from {iso(start_ns)} is after --to {iso(end_ns)}. Swap them.")
    if config.influxdb is None:
        datadir.require_token_if_remote(config)
    pieces = 0
    # Bytes, so that the file is the same whatever the terminal's encoding and line end.
    for piece in readings_csv(config, channels, start_ns, end_ns):
        sys.stdout.buffer.write(piece)
        pieces += 1
    sys.stdout.buffer.flush()
    if pieces == 1:  # only the header
        store = open_store(config).name
        click.echo(f'{store} has no such readings of the bench "{config.name}".', err=True)
