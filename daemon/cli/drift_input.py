"""The columns that `fit` and `correct` work on, from one file or two."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from temcal.analysis.drift.series import Floats
from temcal.analysis.errors import InputError
from temcal.analysis.files.log import Column, Log, read_log
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.picking import scale_doubts
from temcal.daemon.cli.file_options import log_options, print_notes

_COLUMN_OPTIONS = (
    click.option(
        "--value",
        metavar="COLUMN",
        help="The column of values that drift, by name or number.  [default: detected]",
    ),
    click.option(
        "--temperature",
        "temperatures",
        metavar="COLUMN",
        multiple=True,
        help="A temperature column, by name or number. May be repeated.",
    ),
    click.option(
        "--temperature-file",
        type=click.Path(path_type=Path),
        help="A second file that holds the temperatures, with its own timestamps.",
    ),
    click.option(
        "--temperature-file-options",
        metavar="OPTIONS",
        default="",
        help='Options for reading --temperature-file, such as "--time 2 --date-order dmy".',
    ),
)


def column_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = log_options(command)
    for option in reversed(_COLUMN_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class Logs:
    values: Log
    temperatures: Log

    @property
    def one_file(self) -> bool:
        return self.values is self.temperatures

    def print_scale_doubts(self, thermometers: Sequence[Column]) -> None:
        print_notes(replace(self.temperatures, notes=tuple(scale_doubts(thermometers))))


def read_logs(file: Path, options: ReadOptions, second: Path | None, second_options: str) -> Logs:
    log = read_log(file, options)
    print_notes(log)
    if second is None:
        return Logs(log, log)
    try:
        other = read_log(second, _second_options(options, second_options))
    except InputError as error:
        if " --" not in str(error):
            raise
        raise InputError(
            f'{error} For this file, options go inside --temperature-file-options "…".'
        ) from None
    print_notes(other)
    if other.dated != log.dated:
        dated, undated = (log, other) if log.dated else (other, log)
        where = " inside --temperature-file-options" if undated is other else ""
        raise InputError(
            f"{dated.path} has dates and {undated.path} has none, so their rows cannot be paired. "
            f"Say when its time 0 was, with --start{where}."
        )
    return Logs(log, other)


@click.command("--temperature-file-options", add_help_option=False)
@log_options
def _parse_read_options(read_options: ReadOptions) -> ReadOptions:
    return read_options


def _second_options(first: ReadOptions, given: str) -> ReadOptions:
    """The second file's options. Its time zone and date order default to the first file's."""
    try:
        with _parse_read_options.make_context(
            _parse_read_options.name, shlex.split(given)
        ) as context:
            own: ReadOptions = _parse_read_options.invoke(context)
    except (ValueError, click.ClickException) as error:
        problem = error.format_message() if isinstance(error, click.ClickException) else error
        raise click.UsageError(f"--temperature-file-options: {problem}") from None
    return replace(
        own,
        timezone=own.timezone or first.timezone,
        date_order=own.date_order or first.date_order,
    )


def series_by_name(
    names: Sequence[str], columns: Sequence[Column]
) -> dict[str, tuple[Floats, Floats]]:
    pairs = zip(names, columns, strict=True)
    return {name: (column.time_s, column.values) for name, column in pairs}
