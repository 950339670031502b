"""`temcal report`."""

import io
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import click

from temcal.daemon.cli.options import Parsed, config_option, range_options
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import number, suggestion
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.times import iso
from temcal.daemon.limits.band import Band, Span, band_of
from temcal.daemon.reports.room import RoomRecord, gather, write_csv
from temcal.daemon.store import open_store
from temcal.daemon.store.base import Store

LIMIT = Parsed("°C", lambda given: number(float(given)))
_ROOM_UNITS = ("degC", "%RH")


@click.command()
@config_option
@range_options
@click.option(
    "-o",
    "--out",
    "files",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True),
    multiple=True,
    help='A .pdf or .csv file, or "-" for CSV on standard output. Give it twice for both.  '
    "[default: both, named after the bench and the period]",
)
@click.option(
    "--channel",
    "names",
    metavar="NAME",
    multiple=True,
    help="Report on this channel. Give it again for more.  [default: thermometers and humidity]",
)
@click.option("--below", type=LIMIT, help="The thermometers' lower limit, in place of the rules'.")
@click.option("--above", type=LIMIT, help="Their upper limit.")
def command(
    config: Config,
    start_ns: int | None,
    end_ns: int | None,
    files: Sequence[Path],
    names: Sequence[str],
    below: float | None,
    above: float | None,
) -> None:
    """Write the room's record for a period, by default all of it, as PDF and CSV.

    It gives each thermometer's range and time in band, the excursions and who acknowledged them,
    the gaps, and the calibrations that ran during an excursion.
    """
    for file in files:
        if str(file) != "-" and file.suffix.lower() not in (".pdf", ".csv"):
            raise UsageError(f"{file}: end the name with .pdf or .csv.")
        if not file.parent.is_dir():
            raise UsageError(f"There is no folder {file.parent}. Create it, or change --out.")
    with open_store(config) as store:
        bands = {
            name: _band(
                band_of(config, name), *((below, above) if unit == "degC" else (None, None))
            )
            for name, unit in _channels(store, config, names).items()
        }
        period = _period(store, config, list(bands), start_ns, end_ns)
        record = gather(store, config, bands, period)
    if not any(channel.tally.count for channel in record.channels):
        click.echo("There is no reading in this period, so the record is one gap.", err=True)
    stem = f"room-{config.name}-{iso(period.start_ns)[:10]}-{iso(period.end_ns - 1)[:10]}"
    for file in files or (Path(f"{stem}.pdf"), Path(f"{stem}.csv")):
        content = _content(record, config, file)
        if str(file) == "-":
            sys.stdout.buffer.write(content)
        else:
            file.write_bytes(content)
            click.echo(file, err=Path("-") in files)


def _content(record: RoomRecord, config: Config, file: Path) -> bytes:
    if file.suffix.lower() == ".pdf":
        from temcal.daemon.reports.room_pdf import room_pdf  # slow to import

        return room_pdf(record, config.lab)
    write_csv(record, text := io.StringIO())
    return text.getvalue().encode()


def _channels(store: Store, config: Config, names: Sequence[str]) -> dict[str, str]:
    """With their units. The store may hold thermometers that were imported, or are gone."""
    units = dict(config.measured_units)
    for name in store.channels(config.name):
        if name not in config.units and (latest := store.latest(config.name, name)):
            units[name] = latest.unit
    known = config.units | units
    for name in names:
        if name not in known:
            raise UsageError(f'--channel: there is no "{name}". {suggestion(name, known)}')
    chosen = names or [n for n, unit in units.items() if unit in _ROOM_UNITS or n == "humidity"]
    if not chosen:
        raise UsageError("This bench has no channel in degC. Name one with --channel.")
    return {name: known[name] for name in chosen}


def _band(own: Band | None, below: float | None, above: float | None) -> Band | None:
    if below is None and above is None:
        return own
    own = own or Band(None, None)
    band = Band(own.below if below is None else below, own.above if above is None else above)
    if band.below is not None and band.above is not None and band.below >= band.above:
        raise UsageError(
            f"The limits are crossed: {band.below:g} to {band.above:g}. --below is the lower one."
        )
    return band


def _period(
    store: Store, config: Config, names: Sequence[str], start_ns: int | None, end_ns: int | None
) -> Span:
    """What is not given is the first or last reading. The future is no gap, so it is cut off."""
    spans = [span for name in names if (span := store.span(config.name, name))]
    if start_ns is None:
        if not spans:
            raise JobError(f"{store.name} has no reading of {', '.join(names)} yet.")
        start_ns = min(first for first, _ in spans)
        end_ns = max(last for _, last in spans) + 1 if end_ns is None else end_ns
    present_ns = max([time.time_ns(), *(last + 1 for _, last in spans)])
    end_ns = present_ns if end_ns is None else min(end_ns, present_ns)
    if start_ns >= end_ns:
        raise UsageError(
            f"The period is empty: it starts at {iso(start_ns)} and ends at {iso(end_ns)}. "
            "Change --from or --to."
        )
    return Span(start_ns, end_ns)
