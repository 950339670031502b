"""`temcal correct`: apply a drift model to a file."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import click
import numpy as np

from temcal.analysis.drift import Correction, DriftModel
from temcal.analysis.errors import InputError
from temcal.analysis.files.csv_out import CsvWriter
from temcal.analysis.files.log import Column, Log
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.picking import pick_temperatures, pick_value
from temcal.daemon.cli.drift_input import column_options, read_logs, series_by_name
from temcal.daemon.core.errors import UsageError

_LARGEST_MODEL_BYTES = 1_000_000
_ROWS_AT_ONCE = 50_000


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--model",
    "model_file",
    required=True,
    type=click.Path(path_type=Path),
    metavar="MODEL",
    help="A drift model file, from `temcal fit --out` or `temcal models export`.",
)
@column_options
def command(
    file: Path,
    model_file: Path,
    value: str | None,
    temperatures: tuple[str, ...],
    temperature_file: Path | None,
    temperature_file_options: str,
    read_options: ReadOptions,
) -> None:
    """Correct the values in FILE to the model's reference temperature, and print them as CSV.

    Each row uses only the temperatures up to its own time. The columns are those that the model was
    fitted on, unless options name others.
    """
    model = _load(model_file)
    logs = read_logs(file, read_options, temperature_file, temperature_file_options)
    if value is None and _named(logs.values, model.channel):
        value = model.channel
    column = pick_value(logs.values, value, besides=temperatures if logs.one_file else ())
    unit = "dB" if column.unit == "dBm" else column.unit
    if unit and model.unit and unit != model.unit:
        raise UsageError(
            f'{file}: "{column.name}" is in {column.unit}, but the model is for {model.unit}. '
            "Give another --value, or fit a model in this unit."
        )
    thermometers = _thermometers(model, logs.temperatures, temperatures)
    logs.print_scale_doubts(thermometers)
    correction = model.drift(column.time_s, series_by_name(model.thermometers, thermometers))
    unknown = np.isnan(correction.drift)
    if unknown.all() or correction.stale.all():
        raise UsageError(
            f"{file}: no row has a recent temperature. "
            "Check that values and temperatures cover the same hours, on one clock."
        )

    marks = _marks(model, correction)
    table: dict[str, Iterable[object]] = {
        "time": logs.values.time_texts(column),
        "value": _cells(column.values),
        "corrected": _cells(column.values - correction.drift),
        "uncertainty": _cells(np.where(np.isnan(column.values), np.nan, correction.uncertainty)),
        "marks": _mark_cells(marks),
    }
    for each in thermometers:
        if logs.one_file and np.array_equal(each.time_ns, column.time_ns):
            table.setdefault(each.name, _cells(each.values))
    if column.simulated is not None:
        table["simulated"] = _cells(column.simulated)
    writer = CsvWriter(sys.stdout)
    writer.row(table)
    writer.rows(zip(*table.values(), strict=True))

    if not model.usable:
        click.echo(f"The values are not corrected. {model.verdict}", err=True)
    elif counts := [f"{mark} {flags.sum()}" for mark, flags in marks.items() if flags.any()]:
        click.echo(f"Marked rows, of {len(unknown)}: {', '.join(counts)}.", err=True)


def _load(path: Path) -> DriftModel:
    with path.open("rb") as stream:
        text = stream.read(_LARGEST_MODEL_BYTES)
    try:
        return DriftModel.from_json(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _named(log: Log, name: str) -> Column | None:
    return next((column for column in log.columns if column.name == name), None)


def _thermometers(model: DriftModel, log: Log, given: tuple[str, ...]) -> tuple[Column, ...]:
    """One column for each thermometer that the model needs, in its order."""
    needed = model.thermometers
    if not needed:
        return ()
    offered = pick_temperatures(log, given) if given else log.columns
    by_name = {column.name: column for column in offered}
    if by_name.keys() >= set(needed):
        return tuple(by_name[name] for name in needed)
    if len(given) == len(needed):
        return tuple(offered)
    # Substituting a thermometer is safe only if the fit had no other to choose from.
    if not given and len(model.seen) == 1 and len(only := pick_temperatures(log)) == 1:
        click.echo(f'{log.path}: took "{only[0].name}" for the model\'s "{needed[0]}".', err=True)
        return only
    names = " and ".join(f'"{name}"' for name in needed)
    raise UsageError(
        f"{log.path}: the model needs {names}. Give one --temperature for each, in that order."
    )


def _marks(model: DriftModel, correction: Correction) -> dict[str, np.ndarray]:
    return {
        "uncorrected": np.full(len(correction.drift), not model.usable),
        "no-temperature": np.isnan(correction.drift),
        "outside": correction.outside,
        "settling": correction.settling,
        "stale": correction.stale,
    }


def _mark_cells(marks: dict[str, np.ndarray]) -> Iterator[str]:
    for flags in zip(*map(_cells, marks.values()), strict=True):
        yield " ".join(mark for mark, flag in zip(marks, flags, strict=True) if flag)


def _cells(array: np.ndarray) -> Iterator[object]:
    """Convert to Python numbers in chunks, since they take four times the memory."""
    for start in range(0, len(array), _ROWS_AT_ONCE):
        yield from array[start : start + _ROWS_AT_ONCE].tolist()
