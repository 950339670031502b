"""`temcal field`."""

import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click
import msgspec

from temcal.analysis.calibration.levels import UNITS, is_level_unit, to_dbm
from temcal.analysis.calibration.readings import ProbeReading, read_probe_file
from temcal.analysis.calibration.sources import load_table
from temcal.analysis.calibration.transfer import CableChange, FieldConverter
from temcal.analysis.files.csv_out import CsvWriter
from temcal.analysis.files.options import ReadOptions
from temcal.daemon.cli.file_options import log_options, print_notes
from temcal.daemon.cli.options import Between, Parsed, json_option, print_json
from temcal.daemon.cli.printing import SIMULATED
from temcal.daemon.cli.stored import (
    LATEST,
    LOSS,
    Bench,
    bench_option,
    column_option,
    fetch_calibration,
)
from temcal.daemon.core import quantities, tasks
from temcal.daemon.core.errors import UsageError
from temcal.daemon.reports.figures import rounded_up, to_uncertainty
from temcal.daemon.tools.field import FieldMeter, FieldRow, choose_model

_READING = re.compile(r"\s*([-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)\s*")
_NO_MODEL = "There is no usable drift model, so nothing is corrected. Give one with --model."
_COLUMNS = {
    "time": "time",
    "frequency": "frequency_hz",
    "reading": "reading_dbm",
    "field": "field_v_per_m",
    "expanded": "expanded_percent",
    "k": "k",
    "drift_db": "drift_db",
    "marks": "marks",
    "calibration": "calibration",
    "simulated": "simulated",
}


def _reading_dbm(given: str) -> float:
    if (match := _READING.fullmatch(given)) is None:
        raise ValueError(f'"{given}" is neither an option nor a reading such as "-60dBm".')
    return to_dbm(float(match[1].replace("−", "-")), match[2])


def _unit(given: str) -> str:
    if not is_level_unit(given):
        raise ValueError(f'"{given}" is no unit of a level. Give {UNITS}.')
    return given


def _room_c(given: str) -> float:
    with suppress(ValueError):
        if -50 <= (room_c := float(given.removesuffix("°C").removesuffix("degC"))) <= 100:
            return room_c
    raise ValueError(f'"{given}" is no room\'s temperature. Give it in °C, as in 23.5.')


READING = Parsed("reading", _reading_dbm)
FREQUENCY = Parsed("frequency", quantities.frequency_hz)
FILE = click.Path(path_type=Path)


# Unknown options pass, because "-60dBm" looks like one.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("readings", nargs=-1, type=READING)
@click.option(
    "--reading",
    "more",
    type=READING,
    multiple=True,
    help='An analyzer reading, such as "-60dBm", as for READINGS. May be repeated.',
)
@click.option("--file", type=FILE, help="Convert this table, log or trace export, and print CSV.")
@click.option(
    "--live",
    is_flag=True,
    help="Convert the running bench's `probe` readings as they arrive, and print CSV.",
)
@click.option(
    "--count",
    type=click.IntRange(1),
    help="With --live, stop after this many readings.  [default: no limit]",
)
@click.option(
    "-f",
    "--frequency",
    type=FREQUENCY,
    help='Frequency of the readings that state none, such as "100MHz".',
)
@bench_option
@click.option(
    "--calibration",
    "reference",
    default=LATEST,
    metavar="ID|FILE",
    show_default=True,
    help='The calibration to use: an id, "latest", or a file from `calibrations export --raw`.',
)
@click.option(
    "--model",
    "model_file",
    type=FILE,
    help="A drift model file to correct with.  "
    "[default: the running bench's model, else the calibration's]",
)
@click.option(
    "--tone", type=FREQUENCY, help='The frequency at which --model was fitted, such as "100MHz".'
)
@click.option("--no-drift", is_flag=True, help="Do not correct for temperature.")
@click.option(
    "--temperature",
    type=Parsed("degC", _room_c),
    help="Room temperature in °C, taken as constant.  "
    "[default: from --file, else the bench's stored readings]",
)
@click.option(
    "--cable",
    type=LOSS,
    help="Loss of the cable now in use, if it was changed after the calibration: a number in "
    "dB, or a table or Touchstone file.",
)
@column_option("--cable")
@click.option(
    "--old-cable",
    type=LOSS,
    help="Loss of the cable that --cable replaces, in the same form.  [default: 0]",
)
@column_option("--old-cable")
@click.option(
    "--cable-uncertainty",
    type=Between(0, 10),
    default=0.05,
    show_default=True,
    help="Standard uncertainty of the change in cable loss, in dB.",
)
@click.option(
    "--value",
    "column",
    metavar="COLUMN",
    help="The column of readings, or the trace, in --file.  [default: probe or reading]",
)
@click.option(
    "--unit",
    type=Parsed("unit", _unit),
    help=f"The unit of --file's levels, if it states none: {UNITS}.",
)
@click.option(
    "--skip-invalid",
    is_flag=True,
    help="Leave out rows of --file at frequencies where the calibration is not valid.",
)
@log_options
@json_option
def command(
    readings: tuple[float, ...],
    more: tuple[float, ...],
    file: Path | None,
    live: bool,
    count: int | None,
    frequency: float | None,
    bench: Bench,
    reference: str,
    model_file: Path | None,
    tone: float | None,
    no_drift: bool,
    temperature: float | None,
    cable: float | Path | None,
    old_cable: float | Path | None,
    cable_column: str | None,
    old_cable_column: str | None,
    cable_uncertainty: float,
    column: str | None,
    unit: str | None,
    skip_invalid: bool,
    read_options: ReadOptions,
    as_json: bool,
) -> None:
    """Turn analyzer readings into V/m, with a stored calibration.

    READINGS are in dBm (the default), dBµV, dBmV, W or V. Give them, or --file, or --live.

    \b
    temcal field -f 100MHz -60.2dBm
    temcal field --file readings.csv
    temcal field --live
    """
    if bool(readings + more) + bool(file) + live != 1:
        raise UsageError('Give readings such as "-60dBm", or --file, or --live: one of the three.')
    if unit and not file:
        raise UsageError('--unit is for --file. Write a reading with its unit, as in "47dBµV".')
    if old_cable is not None and cable is None:
        raise UsageError("--old-cable needs --cable, the loss of the one now in use.")
    if live and temperature is not None:
        raise UsageError("--live follows the bench's thermometers. Leave out --temperature.")
    calibration = fetch_calibration(bench, reference)
    change = None
    if cable is not None:
        new = load_table(cable, "cable_loss", column=cable_column, option="--cable-column")
        old = load_table(
            old_cable or 0.0, "cable_loss", column=old_cable_column, option="--old-cable-column"
        )
        change = CableChange(new, old, cable_uncertainty)
    config = bench.config if live or bench.exists else None
    model, tone_hz = (
        (None, None) if no_drift else choose_model(calibration, config, model_file, _warn)
    )
    uncorrected = model is None and not no_drift
    meter = FieldMeter(
        FieldConverter(calibration, tone or tone_hz, change),
        model,
        frequency_hz=frequency,
        room_c=temperature,
        config=config,
        warn=_warn,
    )
    if live:
        if uncorrected:
            _warn(_NO_MODEL)
        tasks.run(_print_live(meter, count, as_json))
    elif file:
        content = read_probe_file(file, read_options, column, unit)
        print_notes(content)
        rows = meter.convert_file(content, skip_invalid=skip_invalid)
        if as_json:
            print_json(rows)
        else:
            CsvWriter(sys.stdout).rows([_COLUMNS.values(), *map(_cells, rows)])
    else:
        rows = meter.convert_now([ProbeReading(dbm) for dbm in readings + more])
        if as_json:
            print_json(rows[0] if len(rows) == 1 else rows)
        else:
            _print_lines(rows)
    if uncorrected and not live:
        _warn(_NO_MODEL)


def _warn(text: str) -> None:
    click.echo(text, err=True)


def _cells(row: FieldRow) -> list[object]:
    return ["; ".join(row.marks) if key == "marks" else getattr(row, key) for key in _COLUMNS]


def _print_lines(rows: Sequence[FieldRow]) -> None:
    if rows[0].simulated:
        click.echo(SIMULATED)
    for row in rows:
        uncertainty = row.field * row.expanded / 100
        click.echo(
            f"{to_uncertainty(row.field, uncertainty)} ± {rounded_up(uncertainty)} V/m "
            f"({rounded_up(row.expanded)} %, k = {row.k:.2f}) from {row.reading:.2f} dBm at "
            f"{row.frequency / 1e6:.9g} MHz" + "".join(f"; {mark}" for mark in row.marks)
        )


async def _print_live(meter: FieldMeter, count: int | None, as_json: bool) -> None:
    writer = CsvWriter(sys.stdout)
    headings = [_COLUMNS.values()]

    def show(row: FieldRow) -> None:
        if as_json:
            click.echo(msgspec.json.encode(row).decode())
        else:
            writer.rows([*headings, _cells(row)])
            headings.clear()
        sys.stdout.flush()

    await meter.follow(show, count)
