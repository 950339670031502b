"""`temcal inspect`: how a file is read."""

import json
from dataclasses import replace
from typing import Any

import click
import numpy as np

from temcal.analysis.files.log import Column, Log, read_log
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.picking import is_thermometer, scale_doubts
from temcal.daemon.cli.file_options import log_options, print_notes
from temcal.daemon.cli.tables import print_table

_SEPARATORS = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}


@click.command("inspect")
@click.argument("file", type=click.Path())
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@log_options
def command(file: str, as_json: bool, read_options: ReadOptions) -> None:
    """Show how FILE is read: its rows, span, columns and units.

    `fit`, `correct` and `import` read it in the same way. Temperatures are given in °C.
    """
    log = read_log(file, read_options)
    log = replace(log, notes=(*log.notes, *scale_doubts(filter(is_thermometer, log.columns))))
    summary = _summary(log)
    if as_json:
        click.echo(json.dumps(summary, indent=2))
    else:
        _print(summary)
    print_notes(log)


def _summary(log: Log) -> dict[str, Any]:
    start_ns, end_ns = int(log.time_ns.min()), int(log.time_ns.max())
    return {
        "rows": log.rows,
        "skipped": log.skipped,
        "start": log.zone.iso(start_ns) if log.zone else None,
        "end": log.zone.iso(end_ns) if log.zone else None,
        "span_s": (end_ns - start_ns) / 1e9,
        "time": log.time_name,
        "timezone": log.zone.name if log.zone else None,
        "timezone_assumed": bool(log.zone and log.zone.assumed),
        "encoding": log.encoding,
        "separator": log.separator,
        "columns": [_describe(column) for column in log.columns],
        "left_out": log.left_out,
        "notes": log.notes,
    }


def _describe(column: Column) -> dict[str, Any]:
    good = ~np.isnan(column.values)
    values, time_ns = column.values[good], column.time_ns[good]
    figures: dict[str, float | None] = dict.fromkeys(("first", "last", "min", "max"))
    if len(values):
        latest = len(values) - 1 - int(time_ns[::-1].argmax())
        found = (values[time_ns.argmin()], values[latest], values.min(), values.max())
        figures = dict(zip(figures, map(float, found), strict=True))
    return {"name": column.name, "unit": column.unit, "count": len(values), **figures}


def _print(summary: dict[str, Any]) -> None:
    separator = summary["separator"]
    between = f", separated by {_SEPARATORS.get(separator, separator)}" if separator else ""
    click.echo(f"{summary['rows']:,} rows, {summary['skipped']:,} skipped")
    click.echo(f"read as  {summary['encoding']}{between}; time from {summary['time']!r}")
    if summary["start"]:
        click.echo(f"from     {summary['start']}\nto       {summary['end']}")
        click.echo(f"zone     {summary['timezone']}{' (assumed)' * summary['timezone_assumed']}")
    else:
        click.echo(f"span     {summary['span_s']:.10g} s, with no dates")
    if summary["left_out"]:
        click.echo(f"left out {', '.join(map(repr, summary['left_out']))}")
    figures = ("count", "first", "last", "min", "max")
    rows = (
        [
            column["name"],
            column["unit"],
            *("" if column[key] is None else f"{column[key]:.10g}" for key in figures),
        ]
        for column in summary["columns"]
    )
    click.echo()
    print_table(["column", "unit", *figures], rows, right=range(2, 7))
