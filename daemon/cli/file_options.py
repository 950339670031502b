"""The options of every command that reads a user's file. They arrive as one `read_options`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import click

from temcal.analysis.files.options import DATE_ORDERS, TIME_UNITS, ReadOptions

_Command = Callable[..., Any]

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _decimal(_context: click.Context, _parameter: click.Parameter, given: str | None) -> str | None:
    if given is not None and given not in _DECIMALS:
        raise click.BadParameter("give point or comma.")
    return given and _DECIMALS[given]


def _separator(
    _context: click.Context, _parameter: click.Parameter, given: str | None
) -> str | None:
    separator = given and _SEPARATORS.get(given, given)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise click.BadParameter("give one character, or tab, space, comma or semicolon.")
    return separator


_TABLE: dict[str, dict[str, Any]] = {
    "encoding": {
        "metavar": "NAME",
        "help": "Text encoding, such as utf-8, utf-16, cp1252 or shift-jis.  [default: detected]",
    },
    "separator": {
        "metavar": "CHAR",
        "callback": _separator,
        "help": "Column separator: one character, or tab, space, comma or semicolon.  "
        "[default: detected]",
    },
    "decimal": {
        "metavar": "point|comma",
        "callback": _decimal,
        "help": "The decimal mark.  [default: detected]",
    },
    "sheet": {
        "metavar": "NAME",
        "help": "The sheet of a workbook, by name or number.  [default: the one with a table]",
    },
}
_LOG: dict[str, dict[str, Any]] = {
    "time": {
        "metavar": "COLUMN",
        "help": "The time column, by name or number. Join a date and a time column as DATE+TIME.  "
        "[default: detected]",
    },
    "time_unit": {
        "type": click.Choice(TIME_UNITS),
        "help": "Unit of times that are plain numbers. serial is a spreadsheet's day number.  "
        "[default: detected]",
    },
    "date_order": {
        "type": click.Choice(DATE_ORDERS, case_sensitive=False),
        "help": "The order of day, month and year in dates.  [default: detected]",
    },
    "timezone": {
        "metavar": "ZONE",
        "help": "Time zone of times that state none, such as Europe/Berlin, UTC or +09:00.  "
        "[default: from the file's heading, else this computer's]",
    },
    "start": {
        "metavar": "TIME",
        "help": 'Date and time at which a file without dates starts, such as "2026-03-01T09:00".',
    },
    "time_step": {
        "metavar": "DURATION",
        "help": "The time between rows that have no times, such as 10s, 5min or 2Hz.  "
        "[default: from the file's titles]",
    },
    "header": {
        "metavar": "LINE|none",
        "help": "The number of the line that names the columns.  [default: detected]",
    },
    "channel_column": {
        "metavar": "COLUMN|none",
        "help": "The column that names each row's channel. Join several as A+B.  "
        "[default: detected]",
    },
    **_TABLE,
}


def _with_read_options(command: _Command, options: Mapping[str, Mapping[str, Any]]) -> _Command:
    @functools.wraps(command)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        given = {name: keywords.pop(f"read_{name}") for name in options}
        return command(*arguments, read_options=ReadOptions(**given), **keywords)

    decorated: _Command = wrapper
    for name, settings in reversed(list(options.items())):
        flag = "--" + name.replace("_", "-")
        decorated = click.option(flag, f"read_{name}", **settings)(decorated)
    return decorated


def table_options(command: _Command) -> _Command:
    return _with_read_options(command, _TABLE)


def log_options(command: _Command) -> _Command:
    return _with_read_options(command, _LOG)


class _ReadFile(Protocol):
    @property
    def path(self) -> str: ...
    @property
    def notes(self) -> Sequence[str]: ...


def print_notes(file: _ReadFile) -> None:
    """Say on standard error what was assumed or skipped in reading a log or a table."""
    for note in file.notes:
        click.echo(f"{file.path}: {note}", err=True)
