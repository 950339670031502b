"""Options and look-ups shared by the commands that use a stored calibration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import click
import msgspec

from temcal.analysis.calibration.archive import decode
from temcal.analysis.calibration.result import Calibration
from temcal.daemon.cli.options import F, Parsed
from temcal.daemon.config.bench import Config, load_config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.tools.archive_mirror import archive_of

LATEST = "latest"
_GREATEST_LOSS_DB = 150
_DEFAULT_FILE = Path("bench.toml")
FILE = click.Path(path_type=Path)
reference_argument = click.argument("reference", metavar="[ID|FILE]", default=LATEST)


def column_option(flag: str) -> Callable[[F], F]:
    text = f"The column of the file in {flag}, by heading or number.  [default: detected]"
    return click.option(f"{flag}-column", metavar="COLUMN", help=text)


@dataclass(frozen=True)
class Bench:
    """A bench's file, read only if needed: a calibration that is given as a file needs none."""

    file: Path | None

    @property
    def exists(self) -> bool:
        return self.file is not None or _DEFAULT_FILE.exists()

    @cached_property
    def config(self) -> Config:
        return load_config(self.file or _DEFAULT_FILE)


def _bench(context: click.Context, _parameter: click.Parameter, file: Path | None) -> Bench:
    # `-c` may stand before a subcommand as well as after it.
    outer = context.parent.params.get("bench") if context.parent else None
    typed = context.get_parameter_source("bench") is click.core.ParameterSource.COMMANDLINE
    return outer if outer and not typed else Bench(file)


bench_option = click.option(
    "-c",
    "--config",
    "bench",
    type=click.Path(path_type=Path),
    envvar="TEMCAL_CONFIG",
    callback=_bench,
    help="The bench's configuration file.  [default: $TEMCAL_CONFIG, else bench.toml]",
)


def _loss(given: str) -> float | Path:
    try:
        loss_db = float(given.removesuffix("dB"))
    except ValueError:
        return Path(given)
    if not abs(loss_db) < _GREATEST_LOSS_DB:
        raise ValueError(f'"{given}" is no loss in dB. Give one like 1.2, or a file.')
    return loss_db


LOSS = Parsed("dB|file", _loss)


def is_file(reference: str) -> bool:
    return reference.lower().endswith(".json") or Path(reference).name != reference


class _Summary(msgspec.Struct):
    """What `calibrate --json` and `calibrations export --json` print."""

    id: str
    valid_ranges: list[object]


def _from_file(name: str) -> Calibration:
    content = Path(name).read_bytes()
    try:
        summary = msgspec.json.decode(content, type=_Summary)
    except (msgspec.DecodeError, UnicodeError):
        return decode(content, Calibration, name)
    raise UsageError(
        f"{name} has only the results of {summary.id}. "
        "Give that id, or a file from `temcal calibrations export --raw`."
    )


def fetch_calibration(bench: Bench, reference: str) -> Calibration:
    """`reference` is an id, "latest", or a file that `calibrations export --raw` wrote."""
    if is_file(reference):
        return _from_file(reference)
    archive = archive_of(bench.config)
    if reference != LATEST:
        return archive.load(reference)
    if (latest := archive.latest()) is None:
        raise UsageError(f"{archive.folder} has no finished calibration. Run `temcal calibrate`.")
    return latest
