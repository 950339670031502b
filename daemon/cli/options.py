"""Options and output that commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
import msgspec

from temcal.daemon.config.bench import Config, load_config
from temcal.daemon.core.times import parse_time_ns

F = TypeVar("F", bound=Callable[..., Any])


class Parsed(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
    """Any parser that raises ValueError, as an option's type."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


class Between(click.FloatRange):
    """A `click.FloatRange` that also rejects nan."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number from {self.min} to {self.max}.", param, ctx)
        return number


TIME = Parsed("time", parse_time_ns)


def _load(ctx: click.Context, _parameter: click.Parameter, file: Path) -> Config | None:
    return None if ctx.resilient_parsing else load_config(file)


config_option = click.option(
    "-c",
    "--config",
    type=click.Path(path_type=Path),
    default="bench.toml",
    envvar="TEMCAL_CONFIG",
    callback=_load,
    help="The bench's configuration file.  [default: $TEMCAL_CONFIG, else bench.toml]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def range_options(command: F) -> F:
    """Passes `start_ns` and `end_ns`, each None if it is not given."""
    start = click.option(
        "--from",
        "start_ns",
        type=TIME,
        help="Start of the range: ISO 8601 (UTC unless it has an offset), or a time ago such as "
        '"2h".  [default: the first reading]',
    )
    end = click.option(
        "--to",
        "end_ns",
        type=TIME,
        help="End of the range (exclusive), in the same form as --from.  [default: no limit]",
    )
    return start(end(command))


def print_json(content: object) -> None:
    click.echo(msgspec.json.format(msgspec.json.encode(content)).decode())
