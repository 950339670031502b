"""Budgets and calibrations, printed for the terminal."""

import click

from temcal.analysis.calibration.curve import describe_ranges
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.uncertainty import Budget
from temcal.daemon.cli.tables import print_table
from temcal.daemon.core.text import time_s_text
from temcal.daemon.reports.figures import (
    BUDGET_HEADINGS,
    basis,
    budget_cells,
    budget_totals,
    optional,
)

SIMULATED = "SIMULATED DATA: this describes no real probe."


def print_budget(budget: Budget, *, with_basis: bool) -> None:
    print_table(
        [*BUDGET_HEADINGS, "Basis" * with_basis],
        ([*budget_cells(line), basis(line) * with_basis] for line in budget.rows),
        right=[1, 3, 4, 5],
    )
    click.echo()
    print_table([], budget_totals(budget))


def print_calibration(calibration: Calibration) -> None:
    raw = calibration.raw
    if raw.simulated:
        click.echo(SIMULATED)
    facts = {
        "Calibration": calibration.id,
        "Item": raw.item,
        "Serial number": raw.serial,
        "Label": raw.label,
        "Started": time_s_text(raw.started_s),
        "Z0": str(raw.setup.impedance),
        "Valid at": describe_ranges(calibration),
    }
    print_table([], (fact for fact in facts.items() if fact[1]))
    click.echo()
    print_table(
        ["MHz", "C_r (V/m)/√W", "sd", "U %", "AF dB/m", "VSWR", "Through dB", "Valid"],
        (
            [
                f"{point.frequency / 1e6:.9g}",
                optional(point.c_r, ".6g"),
                optional(point.sd, ".0f" if (point.sd or 0) >= 100 else ".3g"),
                optional(point.expanded, ".2f"),
                optional(point.antenna_factor, ".2f"),
                optional(point.vswr, ".3f"),
                optional(point.through_error_db, "+z.2f"),
                "yes" if point.valid else "no: " + "; ".join(r.text for r in point.reasons),
            ]
            for point in calibration.points
        ),
        right=range(7),
    )
    for each in calibration.linearity:
        click.echo(
            f"Linearity at {each.frequency / 1e6:.9g} MHz: within {each.worst_db:.3f} dB from "
            f"{each.fields[0]:.3g} to {each.fields[-1]:.3g} V/m."
        )
    for note in calibration.notes:
        click.echo(f"Note: {note}")
