"""`temcal fit`: fit a drift model to a file, and say what it found."""

import json
import textwrap
from dataclasses import replace
from math import floor, log10
from pathlib import Path

import click
import numpy as np

from temcal.analysis.drift import DriftModel, fit_drift
from temcal.analysis.drift.intake import covered_by
from temcal.analysis.drift.series import Floats, as_readings
from temcal.analysis.drift.verdict import duration
from temcal.analysis.errors import InputError
from temcal.analysis.files.log import Column
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.picking import pick_temperatures, pick_value
from temcal.daemon.cli.drift_input import column_options, read_logs, series_by_name
from temcal.daemon.core.errors import UsageError

_PICTURES = (".png", ".svg", ".pdf")
_OUTPUT = click.Path(path_type=Path, dir_okay=False)


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=_OUTPUT,
    metavar="MODEL",
    help="Save the model to this file, for `temcal correct`.",
)
@click.option(
    "--plot",
    type=_OUTPUT,
    metavar="[PICTURE]",
    is_flag=False,
    flag_value="drift.png",
    help="Plot the fit to this .png, .svg or .pdf file, or with no name to drift.png.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option(
    "--reference",
    type=float,
    default=23.0,
    show_default=True,
    metavar="DEGC",
    help="Reference temperature in °C, to which values are corrected.",
)
@click.option(
    "--relative-to",
    metavar="COLUMN",
    help="Subtract this column from the values before fitting, such as the forward power "
    "from the probe's. Both must have the same unit.",
)
@column_options
def command(
    file: Path,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    reference: float,
    relative_to: str | None,
    value: str | None,
    temperatures: tuple[str, ...],
    temperature_file: Path | None,
    temperature_file_options: str,
    read_options: ReadOptions,
) -> None:
    """Fit a drift model to FILE: how a value depends on temperature, including lags.

    A file with the columns time, value and temperature needs no option. Without --temperature,
    every thermometer in the file is tried.
    """
    _check_outputs(out, plot, inputs=[file, temperature_file])
    logs = read_logs(file, read_options, temperature_file, temperature_file_options)
    taken = [*(temperatures if logs.one_file else ()), *([relative_to] if relative_to else [])]
    column = pick_value(logs.values, value, besides=taken)
    besides = column.name if logs.one_file else None
    columns = pick_temperatures(logs.temperatures, temperatures, besides=besides)
    if any(each is column for each in columns):
        raise UsageError(f'"{column.name}" cannot be both --value and --temperature.')
    logs.print_scale_doubts(columns)
    # The straight-line fit uses the first thermometer, and the paper fits against the room.
    if not temperatures:
        columns = tuple(sorted(columns, key=lambda each: each.name.lower() != "room"))
    thermometers = series_by_name([each.name for each in columns], columns)

    values = column.values
    if relative_to:
        values = values - _at_times_of(column, logs.values.column(relative_to, "--relative-to"))
    elif column.name == "probe" and any(each.name == "forward" for each in logs.values.columns):
        click.echo("To keep the generator's drift out, add --relative-to forward.", err=True)
    unit = "dB" if column.unit == "dBm" else column.unit
    try:
        model = fit_drift(column.time_s, values, thermometers, reference=reference, unit=unit)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    model = replace(model, channel=column.name)
    simulated = column.simulated is not None and bool(column.simulated.any())

    for name in thermometers.keys() - model.seen.keys():
        click.echo(f'Left out "{name}": it covers too few of the rows.', err=True)
    if left_out := len(values) - model.window.rows:
        click.echo(f"Left out {left_out} rows that lack a value or a temperature.", err=True)
    if out:
        out.write_text(model.to_json(), encoding="utf-8")
    if plot:
        from temcal.analysis.drift.plot import save_fit

        title = file.name + " (simulated data)" * simulated
        save_fit(plot, model, column.time_s, values, thermometers, title)
        click.echo(f"Drew {plot}.", err=True)
    if as_json:
        click.echo(json.dumps({**model.summary(), "simulated": simulated}, indent=2))
    else:
        click.echo(_report(model, simulated))


def _check_outputs(out: Path | None, plot: Path | None, inputs: list[Path | None]) -> None:
    if plot and plot.suffix.lower() not in _PICTURES:
        raise UsageError(f"--plot {plot}: give a name that ends in {' or '.join(_PICTURES)}.")
    taken = [path.resolve() for path in inputs if path]
    for option, path in (("--out", out), ("--plot", plot)):
        if path is None:
            continue
        if path.resolve() in taken:
            raise UsageError(f"{option} {path} would overwrite a file in use. Give another name.")
        if not path.parent.is_dir():
            raise UsageError(f"{option} {path}: there is no folder {path.parent}. Make it first.")
        taken.append(path.resolve())


def _at_times_of(column: Column, other: Column) -> Floats:
    if other.unit != column.unit:
        raise UsageError(
            f'--relative-to: "{other.name}" is in {other.unit or "no unit"} and "{column.name}" '
            f"in {column.unit or 'no unit'}. Give a column in the same unit."
        )
    readings = as_readings(other.time_s, other.values)
    if not len(readings):
        raise UsageError(f'--relative-to: "{other.name}" has no readings. Give another column.')
    order = np.argsort(column.time_s)
    covered = np.empty(len(order), dtype=bool)
    covered[order] = covered_by(column.time_s[order], readings)
    return np.where(covered, np.interp(column.time_s, readings.time_s, readings.value), np.nan)


def _report(model: DriftModel, simulated: bool) -> str:
    line, window, per_degree = model.line, model.window, f"{model.unit} per °C".strip()
    coefficient, low, high = _to_useful_digits(model.coefficient, *model.interval)
    seen = [f"{name} {each.low:.2f} to {each.high:.2f} °C" for name, each in model.seen.items()]
    rows = {
        "Coefficient": f"{coefficient} {per_degree}, 95 % interval {low} to {high}",
        "Reference": f"{model.reference:g} °C",
        "Straight line": f"{line.slope:.4g} {per_degree} against {line.thermometer}, "
        f"R² {line.r_squared:.3f}",
        "Data": f"{window.rows} {'simulated ' * simulated}rows of {model.channel} over "
        f"{duration(window.end_s - window.start_s)}; {', '.join(seen)}",
    }
    if model.spikes or model.steps_s:
        hours = (f"{(step_s - window.start_s) / 3600:.1f} h" for step_s in model.steps_s)
        steps = ", ".join(dict.fromkeys(hours))
        rows["Kept out"] = f"spikes: {model.spikes}" + f"; steps after {steps}" * bool(steps)
    lines = [textwrap.fill(model.verdict, 88), ""]
    lines += [f"{name:<15}{text}" for name, text in rows.items()]
    if model.scores:
        lines += ["", "Standard deviation on later, unseen hours:"]
        width = max(map(len, model.scores)) + 2
        lines += [
            f"  {shape:<{width}}{sd:.3g} {model.unit}".rstrip()
            + "  (chosen)" * (shape == model.shape)
            for shape, sd in model.scores.items()
        ]
    return "\n".join(lines)


def _to_useful_digits(value: float, low: float, high: float) -> list[str]:
    """Round to the second significant digit of the interval's half-width."""
    decimals = 1 - floor(log10((high - low) / 2)) if high > low else 4
    if abs(decimals) > 7:
        return [f"{number:.4g}" for number in (value, low, high)]
    return [f"{round(number, decimals):.{max(decimals, 0)}f}" for number in (value, low, high)]
