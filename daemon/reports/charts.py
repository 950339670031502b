"""The figures of a cell and of a calibration."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from temcal.analysis.calibration.chamber import CurvePoint
from temcal.analysis.calibration.join import Join
from temcal.analysis.calibration.result import Calibration, Point
from temcal.analysis.cell import Cell, solve
from temcal.daemon.core.errors import UsageError
from temcal.daemon.reports import style

_PICTURES = (".png", ".svg", ".pdf")
_C_R_LABEL = "$C_r$, (V/m)/√W"
# A sweep whose middle point lies this low in its span was spaced logarithmically.
_LOGARITHMIC_BELOW = 0.25


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise UsageError(f"{path}: end a picture's name with one of {', '.join(_PICTURES)}.")
    figure.savefig(path, dpi=200)


def field_map_chart(cell: Cell, probe_m: float) -> Figure:
    field = solve(cell).field_map(361, 241)
    x_mm, y_mm = 1e3 * field.x_m, 1e3 * field.y_m
    figure, axes = style.new_chart("x, mm", "y, mm", height_mm=108)
    filled = axes.contourf(x_mm, y_mm, field.ratio, np.linspace(0, 2, 21), extend="max")
    figure.colorbar(filled, label="|E| over V/d").ax.tick_params(labelsize=8)
    axes.contour(x_mm, y_mm, field.potential, np.arange(1, 10) / 10, colors="w", linewidths=0.4)
    width_mm, thickness_mm = 1e3 * cell.septum_width_m, 1e3 * cell.septum_m
    corner = (-width_mm / 2, -thickness_mm / 2)
    axes.add_patch(Rectangle(corner, width_mm, thickness_mm, color="black", zorder=3))
    probe_mm = 500 * (cell.septum_m + cell.test_height_m + np.array([-probe_m, probe_m]))
    axes.plot([0, 0], probe_mm, color=style.ORANGE, linewidth=3, solid_capstyle="butt")
    axes.annotate("probe", (0, probe_mm.mean()), (6, -3), textcoords="offset points", color="w")
    axes.set_title("Field of the TEM mode, with equipotentials", fontsize=10)
    axes.set_aspect("equal")
    axes.grid(False)
    return figure


def calibration_chart(calibration: Calibration) -> Figure:
    figure, axes = style.new_chart("Frequency, MHz", _C_R_LABEL, height_mm=75)
    _error_bars(axes, calibration.valid_points, style.BLUE, "o", "valid, with U at 95 %")
    invalid = [(p.frequency / 1e6, p.c_r) for p in calibration.points if p.c_r and not p.valid]
    if invalid:
        axes.plot(*zip(*invalid, strict=True), "x", color=style.RED, label="not valid")
    _finish(figure, axes, [point.frequency for point in calibration.points])
    return figure


def join_chart(joined: Join) -> Figure:
    figure, axes = style.new_chart("Frequency, MHz", _C_R_LABEL, height_mm=75)
    _error_bars(axes, joined.cell, style.BLUE, "o", "TEM cell")
    _error_bars(axes, joined.chamber, style.ORANGE, "s", "anechoic chamber")
    axes.axvline(joined.crossover / 1e6, color=style.GREY, linestyle=":", label="crossover")
    _finish(figure, axes, [point.frequency for point in joined.curve])
    if joined.simulated:
        axes.set_title(style.SIMULATED_MARK, color=style.RED, fontsize=9, loc="left")
    return figure


def temperature_chart(calibration: Calibration) -> Figure:
    raw = calibration.raw
    start = datetime.fromtimestamp(raw.started_s, UTC)
    figure, axes = style.new_chart(
        f"Minutes after {start:%Y-%m-%d %H:%M} UTC", "Temperature, °C", height_mm=55
    )
    for channel, colour, dashes in (("room", style.BLUE, "-"), ("cell", style.ORANGE, "--")):
        if (series := raw.temperature(channel)).time_s:
            minutes = (np.array(series.time_s) - raw.started_s) / 60
            axes.plot(minutes, series.value_c, dashes, color=colour, linewidth=1.2, label=channel)
    axes.axhline(raw.setup.reference_c, color=style.GREY, linestyle=":", label="reference")
    axes.ticklabel_format(useOffset=False)
    style.add_legend(figure)
    return figure


def _error_bars(
    axes: Axes, points: Iterable[Point | CurvePoint], colour: str, marker: str, label: str
) -> None:
    rows = [(p.frequency / 1e6, p.c_r, p.c_r * (p.expanded or 0) / 100) for p in points if p.c_r]
    x, y, error = np.array(rows).reshape(-1, 3).T
    axes.errorbar(
        x, y, error, fmt=marker, color=colour, markersize=3.5, linewidth=0.8, capsize=2, label=label
    )


def _finish(figure: Figure, axes: Axes, frequencies_hz: Sequence[float]) -> None:
    low, high = min(frequencies_hz), max(frequencies_hz)
    if low > 0 and high > 30 * low and np.median(frequencies_hz) < _LOGARITHMIC_BELOW * high:
        axes.set_xscale("log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}".replace(",", "\u2009")))
    style.add_legend(figure)
