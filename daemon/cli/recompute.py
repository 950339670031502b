"""`temcal calibrations recompute`."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import click
from msgspec.structs import replace

from temcal.analysis.calibration import export
from temcal.analysis.calibration.archive import revise
from temcal.analysis.calibration.columns import Kind
from temcal.analysis.calibration.sources import load_table, read_lab_budget
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.calibration.touchstone import is_touchstone
from temcal.analysis.cell import choose_impedance
from temcal.analysis.files.options import ReadOptions
from temcal.daemon.cli.file_options import table_options
from temcal.daemon.cli.options import F, json_option, print_json
from temcal.daemon.cli.printing import print_calibration
from temcal.daemon.cli.stored import (
    FILE,
    LOSS,
    Bench,
    bench_option,
    column_option,
    fetch_calibration,
    reference_argument,
)
from temcal.daemon.core.errors import UsageError
from temcal.daemon.tools.archive_mirror import archive_of, send_to_bench


def _loss_option(flag: str, what: str) -> Callable[[F], F]:
    text = f"{what}: a number in dB, or a table or Touchstone file."
    return lambda command: click.option(flag, type=LOSS, help=text)(column_option(flag)(command))


def _tables(given: Mapping[str, Any], options: ReadOptions) -> Iterator[tuple[str, FrequencyTable]]:
    for kind in get_args(Kind):
        loss, column = given.get(kind), given.get(f"{kind}_column")
        flag = "--" + kind.replace("_", "-")
        if column and not isinstance(loss, Path):
            raise UsageError(f"{flag}-column needs a file. Give it with {flag}.")
        if loss is not None:
            option = f"{flag}-column" + " S21" * is_touchstone(Path(str(loss)))
            yield kind, load_table(loss, kind, None, options, column=column, option=option)


@click.command()
@reference_argument
@bench_option
@click.option(
    "--impedance",
    metavar="OHMS|solver|formula",
    help="The cell's Z0: a number in Ω, or computed by the field solver or the formula.",
)
@click.option(
    "--budget", "budget_file", type=FILE, help="A table of the lab's own uncertainty budget rows."
)
@column_option("--budget")
@_loss_option("--forward-coupling", "Coupling to the `forward` sensor")
@_loss_option("--reflected-coupling", "Coupling to the `reflected` sensor")
@_loss_option("--through-loss", "Loss from the cell's input to the `through` sensor")
@_loss_option("--cable-loss", "Loss from the coupler to the cell")
@click.option(
    "--directivity", type=LOSS, help="The coupler's directivity: a number in dB, or a table."
)
@column_option("--directivity")
@click.option(
    "-o", "--out", type=FILE, help="Also write the result to this new file, as `export --raw` does."
)
@table_options
@json_option
def recompute(
    reference: str,
    bench: Bench,
    impedance: str | None,
    budget_file: Path | None,
    budget_column: str | None,
    out: Path | None,
    read_options: ReadOptions,
    as_json: bool,
    **given: Any,
) -> None:
    """Evaluate a calibration's raw data again.

    The result gets a new id, and the original stays. Settings that no option gives are the
    original's. A FILE needs no bench.toml; without one, the result is kept only by --out.

    ID is a calibration's id or "latest" (the default). FILE is from `calibrations export --raw`.
    """
    if out and out.exists():
        raise UsageError(f"{out} exists. Choose another --out.")
    if budget_column and not budget_file:
        raise UsageError("--budget-column needs a file. Give it with --budget.")
    original = fetch_calibration(bench, reference)
    setup = original.raw.setup
    setup = replace(
        setup,
        reflectometer=replace(setup.reflectometer, **dict(_tables(given, read_options))),
        impedance=choose_impedance(setup.cell, impedance) if impedance else setup.impedance,
    )
    if budget_file:
        notes: list[str] = []
        rows = read_lab_budget(budget_file, read_options, column=budget_column, note=notes.append)
        setup = replace(setup, budget=rows, budget_notes=tuple(notes))
    if bench.exists:
        revision = archive_of(bench.config).recompute(original, setup)
        send_to_bench(bench.config, revision)
    else:
        revision = revise(original, setup)
    if out:
        out.write_text(export.calibration_json(revision, with_raw=True), encoding="utf-8")
    elif not bench.exists:
        click.echo("There is no bench.toml, so this is not stored. --out keeps it.", err=True)
    if as_json:
        print_json(revision.summary())
    else:
        print_calibration(revision)
