"""`temcal calibrations`."""

from collections.abc import Sequence
from pathlib import Path

import click

from temcal.analysis.calibration import export
from temcal.analysis.calibration.chamber import UNITS, ChamberColumns, read_chamber
from temcal.analysis.calibration.compare import Difference, compare
from temcal.analysis.calibration.curve import c_r_and_budget
from temcal.analysis.calibration.join import join, save_join
from temcal.analysis.calibration.table import mhz
from temcal.analysis.files.options import ReadOptions
from temcal.daemon.cli.file_options import table_options
from temcal.daemon.cli.options import Between, Parsed, json_option, print_json
from temcal.daemon.cli.printing import SIMULATED, print_budget, print_calibration
from temcal.daemon.cli.recompute import recompute
from temcal.daemon.cli.stored import (
    FILE,
    LATEST,
    Bench,
    bench_option,
    fetch_calibration,
    is_file,
    reference_argument,
)
from temcal.daemon.cli.tables import print_table
from temcal.daemon.core import quantities
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.text import time_s_text
from temcal.daemon.tools.archive_mirror import archive_of, send_to_bench


@click.group(invoke_without_command=True)
@bench_option
@json_option
@click.pass_context
def command(context: click.Context, bench: Bench, as_json: bool) -> None:
    """List, show, export, recompute, compare and join stored calibrations.

    Without a subcommand, it lists. A calibration is named by its id, by "latest", or by a file from
    `export --raw`.
    """
    if context.invoked_subcommand is None:
        context.invoke(list_, bench=bench, as_json=as_json)
    elif as_json:
        raise UsageError(f"Put --json after `{context.invoked_subcommand}`.")


@command.command("list")
@bench_option
@json_option
def list_(bench: Bench, as_json: bool) -> int:
    """List the calibrations, oldest first."""
    entries, problems = archive_of(bench.config).entries()
    if as_json:
        print_json([entry.summary() for entry in entries])
    elif entries:
        print_table(
            ["Id", "Started", "Valid points", "Item", "Serial number", "Remarks"],
            (
                [
                    entry.id,
                    time_s_text(entry.raw.started_s),
                    f"{entry.valid_count} of {len(entry.points)}",
                    entry.raw.item,
                    entry.raw.serial,
                    ", ".join(entry.remarks),
                ]
                for entry in entries
            ),
        )
    elif not problems:
        click.echo("There is no calibration yet. Run `temcal calibrate`.", err=True)
    for problem in problems:
        click.echo(problem, err=True)
    return int(bool(problems))


@command.command()
@reference_argument
@bench_option
@click.option(
    "--budget",
    "budget_hz",
    type=Parsed("frequency", quantities.frequency_hz),
    help='Show the uncertainty budget of the point at this frequency, such as "100MHz".',
)
@json_option
def show(reference: str, bench: Bench, budget_hz: float | None, as_json: bool) -> None:
    """Show a calibration's points, or one point's budget.

    ID is a calibration's id or "latest" (the default). FILE is from `calibrations export --raw`.
    """
    calibration = fetch_calibration(bench, reference)
    if budget_hz is None:
        if as_json:
            print_json(calibration.summary())
        else:
            print_calibration(calibration)
        return
    point = min(calibration.points, key=lambda point: abs(point.frequency - budget_hz))
    if abs(point.frequency - budget_hz) > 1e-3 * point.frequency:
        raise UsageError(f"No point is at {mhz(budget_hz)}. The nearest: {mhz(point.frequency)}.")
    if as_json:
        print_json(c_r_and_budget(point)[1])
        return
    if calibration.raw.simulated:
        click.echo(SIMULATED)
    print_budget(c_r_and_budget(point)[1], with_basis=True)


@command.command("export")
@reference_argument
@bench_option
@click.option(
    "-o",
    "--out",
    type=FILE,
    help="File to write: JSON if its name ends in .json, else CSV.  [default: standard output]",
)
@json_option
@click.option(
    "--raw", is_flag=True, help="Write the whole stored record as JSON, including the raw data."
)
@click.option("--valid-only", is_flag=True, help="In CSV, leave out the points that are not valid.")
def export_(
    reference: str, bench: Bench, out: Path | None, as_json: bool, raw: bool, valid_only: bool
) -> None:
    """Write C_r and the antenna factor in dB/m, as CSV or JSON.

    ID is a calibration's id or "latest" (the default). FILE is from `calibrations export --raw`.
    """
    calibration = fetch_calibration(bench, reference)
    if as_json or raw or (out and out.suffix.lower() == ".json"):
        text = export.calibration_json(calibration, with_raw=raw)
    else:
        text = export.calibration_csv(calibration, valid_only=valid_only)
    if out is None:
        click.echo(text, nl=False)
    elif is_file(reference) and out.exists() and out.samefile(reference):
        raise UsageError(f"{out} is the calibration itself. Choose another --out.")
    else:
        out.write_text(text, encoding="utf-8", newline="")


command.add_command(recompute)


@command.command("compare")
@click.argument("first", metavar="FIRST")
@click.argument("second", metavar="[SECOND]", default=LATEST)
@bench_option
@click.option(
    "--shared",
    multiple=True,
    metavar="ROW",
    help="Treat this budget row as an error common to both calibrations, which cancels in "
    "the difference. May be repeated.",
)
@click.option(
    "--independent",
    multiple=True,
    metavar="ROW",
    help="Treat this budget row as independent in the two calibrations. May be repeated.",
)
@json_option
def compare_(
    first: str,
    second: str,
    bench: Bench,
    shared: tuple[str, ...],
    independent: tuple[str, ...],
    as_json: bool,
) -> int:
    """Compare two calibrations by their normalised error, En.

    FIRST and SECOND are each an id, "latest" or a file from `export --raw`. SECOND defaults to
    "latest". The exit status is 1 if they disagree.
    """
    pair = fetch_calibration(bench, first), fetch_calibration(bench, second)
    if pair[0] == pair[1]:
        raise UsageError(f"Both are {pair[0].id}. Name two; `temcal calibrations` lists them.")
    comparison = compare(*pair, shared=shared, independent=independent)
    if as_json:
        print_json(comparison)
    else:
        names = (comparison.first, comparison.second)
        _print_differences(comparison.points, names, comparison.simulated)
        click.echo(f"Shared rows: {', '.join(comparison.shared) or 'none'}.")
        for note in comparison.notes:
            click.echo(note)
    return int(not comparison.agree)


@command.command("join")
@click.argument("chamber_file", metavar="CHAMBER", type=FILE)
@reference_argument
@bench_option
@click.option(
    "--uncertainty",
    type=Between(0, 100),
    help="The chamber's expanded uncertainty in %, where its file gives none.",
)
@click.option(
    "--column",
    metavar="COLUMN",
    help="The column of C_r or antenna factors, by heading or number.  [default: detected]",
)
@click.option(
    "--unit",
    type=click.Choice(list(UNITS)),
    help="What that column holds: C_r (linear or dB), or the antenna factor (dB/m or 1/m).  "
    "[default: from its heading or the title]",
)
@click.option(
    "--uncertainty-column",
    metavar="COLUMN",
    help="The column of uncertainties, by heading or number.  [default: detected]",
)
@click.option("-o", "--out", type=FILE, help="Write the joined curve to this file, as CSV.")
@click.option("--plot", type=FILE, help="Plot the joined curve to this .png, .svg or .pdf file.")
@table_options
@json_option
def join_(
    chamber_file: Path,
    reference: str,
    bench: Bench,
    uncertainty: float | None,
    out: Path | None,
    plot: Path | None,
    read_options: ReadOptions,
    as_json: bool,
    **columns: str | None,
) -> int:
    """Join a calibration with an anechoic chamber's table.

    CHAMBER is a table with the columns frequency, c_r or antenna_factor, and expanded. The join is
    stored beside a stored calibration. The exit status is 1 unless the curves overlap and agree.

    ID is a calibration's id or "latest" (the default). FILE is from `calibrations export --raw`.
    """
    calibration = fetch_calibration(bench, reference)
    if out and out.exists() and out.samefile(chamber_file):
        raise UsageError(f"{out} is the chamber's table itself. Choose another --out.")
    notes: list[str] = []
    chamber = read_chamber(
        chamber_file,
        read_options,
        uncertainty,
        given=ChamberColumns(**columns),
        cell_c_r=[c_r_and_budget(point)[0] for point in calibration.valid_points],
        note=notes.append,
    )
    joined = join(calibration, chamber, chamber_file.name, notes)
    if plot:
        from temcal.daemon.reports import charts  # matplotlib is slow to import

        charts.save(charts.join_chart(joined), plot)
    if out:
        out.write_text(export.join_csv(joined), encoding="utf-8", newline="")
    if not is_file(reference):
        save_join(archive_of(bench.config), joined)
        send_to_bench(bench.config, joined)
    if as_json:
        print_json(joined)
    else:
        _print_differences(joined.overlap, ("Cell", "Chamber"), joined.simulated)
        click.echo(f"The joined curve is the cell's up to {mhz(joined.crossover)}.")
        for note in joined.notes:
            click.echo(note)
    return int(not joined.agree)


def _print_differences(points: Sequence[Difference], names: Sequence[str], simulated: bool) -> None:
    if simulated:
        click.echo(SIMULATED)
    if not points:
        return
    print_table(
        ["MHz", *names, "Difference %", "U %", "En", ""],
        (
            [
                f"{point.frequency / 1e6:.9g}",
                f"{point.first:.6g}",
                f"{point.second:.6g}",
                f"{point.difference:+.2f}",
                f"{point.expanded:.2f}",
                f"{point.en:+.2f}",
                "disagree" * (abs(point.en) > 1),
            ]
            for point in points
        ),
        right=range(6),
    )
    failed = sum(abs(point.en) > 1 for point in points)
    verdict = f"disagree at {failed} of" if failed else "agree at each of"
    worst = max(abs(point.en) for point in points)
    click.echo(f"\nThey {verdict} {len(points)} frequencies. The greatest |En| is {worst:.2f}.")
