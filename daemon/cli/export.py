"""`temcal export`: stored readings as CSV."""

import heapq
import sys
from collections.abc import Iterator, Sequence
from functools import lru_cache

import click

from temcal.analysis.files.csv_out import format_cell
from temcal.daemon.bench import datadir
from temcal.daemon.cli.options import config_option, range_options
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, iso
from temcal.daemon.store import open_store
from temcal.daemon.store.base import Store

HEADER = "time,channel,value,unit,quality,simulated\n"


@click.command("export")
@config_option
@range_options
@click.option(
    "--channel",
    "channels",
    metavar="NAME",
    multiple=True,
    help="Only this channel. Give it again, or a list with commas, for more.",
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
        datadir.require_token_if_visiting(config)
    with open_store(config) as store:
        rows = heapq.merge(
            *(
                _rows(store, config.name, channel, start_ns, end_ns)
                for channel in _chosen(config, store.channels(config.name), channels)
            )
        )
        # Bytes, so that the file is the same whatever the terminal's encoding and line end.
        output = sys.stdout.buffer
        output.write(HEADER.encode())
        count = 0
        for _, row in rows:
            output.write(row.encode())
            count += 1
        output.flush()
    if not count:
        click.echo(f'{store.name} has no such readings of the bench "{config.name}".', err=True)


def _chosen(config: Config, stored: Sequence[str], given: Sequence[str]) -> Sequence[str]:
    names = {name.strip() for names in given for name in names.split(",")}
    known = sorted({*stored, *config.units})
    if unknown := sorted(names.difference(known)):
        raise UsageError(f'--channel: there is no "{unknown[0]}". {suggestion(unknown[0], known)}')
    return [name for name in stored if name in names] if names else stored


def _rows(
    store: Store, bench: str, channel: str, start_ns: int, end_ns: int
) -> Iterator[tuple[int, str]]:
    name = format_cell(channel)
    for piece in store.readings(bench, channel, start_ns, end_ns):
        for reading in piece:
            marks = _marks(reading.unit, reading.quality, reading.simulated)
            yield reading.time_ns, f"{iso(reading.time_ns)},{name},{reading.value!r},{marks}\n"


@lru_cache(maxsize=1024)
def _marks(unit: str, quality: str, simulated: bool) -> str:
    return ",".join(map(format_cell, (unit, quality, simulated)))
