"""`temcal report`."""

import io
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from temcal.daemon.cli.options import Parsed, config_option, range_options
from temcal.daemon.config.alerts import Band
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import number
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.times import iso
from temcal.daemon.reports.room import RoomRecord, write_csv
from temcal.daemon.tools.room_record import room_record

LIMIT = Parsed("°C", lambda given: number(float(given)))


@click.command()
@config_option
@range_options
@click.option(
    "-o",
    "--out",
    "files",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True),
    multiple=True,
    help='A .pdf or .csv file to write, or "-" for CSV on standard output. May be repeated.  '
    "[default: a PDF and a CSV file, named after the bench and the period]",
)
@click.option(
    "--channel",
    "names",
    metavar="NAME",
    multiple=True,
    help="Report on this channel. May be repeated.  [default: thermometers and humidity]",
)
@click.option(
    "--below", type=LIMIT, help="Lower temperature limit in °C.  [default: from the alert rules]"
)
@click.option(
    "--above", type=LIMIT, help="Upper temperature limit in °C.  [default: from the alert rules]"
)
def command(
    config: Config,
    start_ns: int | None,
    end_ns: int | None,
    files: Sequence[Path],
    names: Sequence[str],
    below: float | None,
    above: float | None,
) -> None:
    """Report the room's conditions as PDF and CSV, by default for all stored readings.

    It gives each thermometer's range and time within the limits, the excursions and who
    acknowledged them, the gaps, and the calibrations that ran during an excursion.
    """
    for file in files:
        if str(file) != "-" and file.suffix.lower() not in (".pdf", ".csv"):
            raise UsageError(f"{file}: end the name with .pdf or .csv.")
        if not file.parent.is_dir():
            raise UsageError(f"There is no folder {file.parent}. Create it, or change --out.")
    record = room_record(config, names, Band(below, above), start_ns, end_ns)
    for sentence in record.left_out:
        click.echo(
            f"{sentence} The channel has another unit now; `temcal export` has all.", err=True
        )
    if not record.left_out and not any(channel.tally.count for channel in record.channels):
        click.echo("There is no reading in this period, so the record is one gap.", err=True)
    period = record.period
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
