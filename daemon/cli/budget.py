"""`temcal budget`."""

from functools import partial
from pathlib import Path

import click
import msgspec

from temcal.analysis.calibration.rows import marked_if_paper
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.uncertainty import check_budget, evaluate_budget
from temcal.analysis.uncertainty.reading import read_budget
from temcal.daemon.cli.file_options import table_options
from temcal.daemon.cli.options import json_option, print_json
from temcal.daemon.cli.printing import print_budget


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--column",
    metavar="COLUMN",
    help="The column of uncertainties in %, by heading or number.  [default: detected]",
)
@click.option(
    "--student-t",
    is_flag=True,
    help="In the Monte Carlo check, use Student's t for normal rows that have degrees of freedom.",
)
@click.option(
    "--trials",
    type=click.IntRange(10_000, 20_000_000),
    default=1_000_000,
    show_default=True,
    help="Number of Monte Carlo trials.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="Random seed for the Monte Carlo check.",
)
@table_options
@json_option
def command(
    file: Path,
    column: str | None,
    student_t: bool,
    trials: int,
    seed: int,
    read_options: ReadOptions,
    as_json: bool,
) -> None:
    """Evaluate an uncertainty budget, and check it by Monte Carlo.

    FILE is a table or spreadsheet with the columns source, value (in %) and distribution, and
    optionally group, sensitivity, dof and divisor. A row with no value is a group.
    """
    rows = read_budget(file, read_options, column=column, note=partial(click.echo, err=True))
    budget = evaluate_budget(marked_if_paper(rows))
    check = check_budget(budget, student_t=student_t, trials=trials, seed=seed)
    for warning in check.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if as_json:
        print_json(msgspec.structs.asdict(budget) | {"monte_carlo": check})
        return
    print_budget(budget, with_basis=any(line.origin == "paper" for line in budget.rows))
    drawn = (
        "with Student's t for normal rows that have degrees of freedom"
        if student_t
        else "from the distributions as named, without Student's t (see --student-t)"
    )
    click.echo(
        f"\nMonte Carlo: {check.combined:.2f} %, and {check.interval[0]:+.2f} to "
        f"{check.interval[1]:+.2f} % at 95 %.\n{check.trials} trials, drawn {drawn}."
    )
