"""`temcal cell`."""

from pathlib import Path

import click
import msgspec

from temcal.analysis.cell import Cell, CellSummary, solve, summarise
from temcal.analysis.cell.geometry import mm
from temcal.analysis.cell.summary import PAPER_HOLE_M, PAPER_PROBE_M
from temcal.daemon.cli.options import Parsed, json_option, print_json
from temcal.daemon.cli.tables import print_table
from temcal.daemon.core import quantities

LENGTH = Parsed("length", lambda given: 0.0 if given == "0" else quantities.length_m(given))
_RESONANCES_SHOWN = 6


@click.command()
@click.option(
    "--width", type=LENGTH, required=True, help='Inner width of the cell, such as "180mm".'
)
@click.option(
    "--height", type=LENGTH, required=True, help="Inner height of the cell, from floor to ceiling."
)
@click.option(
    "--gap", type=LENGTH, required=True, help="Distance from the septum's edge to the side wall."
)
@click.option(
    "--septum", type=LENGTH, default="0mm", show_default=True, help="Thickness of the septum."
)
@click.option(
    "--length", type=LENGTH, help="Length of the straight section. Needed for the resonances."
)
@click.option(
    "--overall-length",
    type=LENGTH,
    help="Length including the tapers. With it, each resonance is given as a range.",
)
@click.option(
    "--probe",
    "--probe-size",
    type=LENGTH,
    help="Length of the probe's dipole.  [default: 10mm, or half the test height if that is less]",
)
@click.option("--hole", type=LENGTH, help="Diameter of the hole for the probe.  [default: 4mm]")
@click.option(
    "--frequency",
    type=Parsed("frequency", quantities.frequency_hz),
    default="1GHz",
    show_default=True,
    help="Highest frequency in use. The hole is checked against its wavelength.",
)
@click.option(
    "--field",
    "fields",
    type=Parsed("field", quantities.field_v_per_m),
    multiple=True,
    default=["10V/m", "20V/m"],
    show_default=True,
    help="Show the power needed for this field strength. May be repeated.",
)
@click.option(
    "--impedance",
    default="50",
    show_default=True,
    metavar="OHMS|solver|formula",
    help="Z0 used to compute the power: a number in Ω, or computed by the field solver or "
    "the formula.",
)
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    help="Plot the field map to this .png, .svg or .pdf file.",
)
@click.option(
    "--map", "with_map", is_flag=True, help="Print JSON that includes the field map as arrays."
)
@json_option
def command(
    width: float,
    height: float,
    gap: float,
    septum: float,
    length: float | None,
    overall_length: float | None,
    probe: float | None,
    hole: float | None,
    frequency: float,
    fields: tuple[float, ...],
    impedance: str,
    plot: Path | None,
    with_map: bool,
    as_json: bool,
) -> int:
    """Compute a TEM cell's impedance, field and higher modes.

    Lengths take a unit, as in "180mm". The exit status is 1 if --probe or --hole is given and is
    too large.
    """
    cell = Cell(width, height, gap, septum, length, overall_length)
    probe_m = min(PAPER_PROBE_M, cell.test_height_m / 2) if probe is None else probe
    summary = summarise(
        cell,
        impedance=impedance,
        probe_m=probe_m,
        hole_m=PAPER_HOLE_M if hole is None else hole,
        top_frequency_hz=frequency,
        fields_v_per_m=fields,
    )
    if plot:
        from temcal.daemon.reports import charts  # matplotlib is slow to import

        charts.save(charts.field_map_chart(cell, probe_m), plot)
    if with_map:
        print_json(msgspec.to_builtins(summary) | {"map": solve(cell).field_map().as_lists()})
    elif as_json:
        print_json(summary)
    else:
        _print(summary)
    given = {"probe": probe, "hole": hole}
    return int(any(not check.ok and given[check.name] for check in summary.checks))


def _print(summary: CellSummary) -> None:
    least, greatest = summary.probe_field_ratio
    rows = [
        ("Test height d", mm(summary.test_height)),
        ("Z0, formula", f"{summary.impedance_formula:.2f} Ω (thin septum)"),
        ("Z0, solver", f"{summary.impedance_solver:.2f} Ω"),
        ("Field at the probe", f"{summary.centre_field_ratio:.4f} × V/d"),
        (
            "Over the probe",
            f"{least:.4f} to {greatest:.4f} × V/d, ±{summary.uniformity_percent:.2f} %",
        ),
        *(
            (
                f"Power for {power.field:g} V/m",
                f"{power.dbm:+.2f} dBm = {1e3 * power.watts:.4g} mW (Z0 {summary.impedance_used})",
            )
            for power in summary.power
        ),
        *((f"Cut-off, {mode}", f"{hz / 1e6:.1f} MHz") for mode, hz in summary.cutoffs.items()),
    ]
    for each in summary.resonances[:_RESONANCES_SHOWN]:
        ends = dict.fromkeys(f"{hz / 1e6:.0f}" for hz in (each.low_hz, each.high_hz))
        rows.append((f"Resonance, {each.mode} n={each.order}", f"{' to '.join(ends)} MHz"))
    if not summary.resonances:
        rows.append(("Resonances", "unknown without --length"))
    for check in summary.checks:
        rows.append((f"Check, {check.name}", f"{'ok' if check.ok else 'TOO LARGE'}. {check.text}"))
    print_table([], rows)
