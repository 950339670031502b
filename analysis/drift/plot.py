"""Plot a fit: the time series, the scatter with and without the lag, and the Allan deviation."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from temcal.analysis.drift.allan import allan_deviation
from temcal.analysis.drift.lag import lag_offset, lagged
from temcal.analysis.drift.model import DriftModel
from temcal.analysis.drift.series import (
    Floats,
    Series,
    Temperature,
    as_readings,
    as_thermometers,
)

MOST_POINTS = 8000
MEASURED, CORRECTED, FITTED = "#8a8f98", "#0072b2", "#111111"
THERMOMETERS = ("#d55e00", "#009e73", "#cc79a7", "#e69f00")


def save_fit(
    path: Path,
    model: DriftModel,
    time_s: Floats,
    value: Floats,
    temperature: Temperature,
    title: str,
) -> None:
    with rc_context({"font.family": ["DejaVu Sans", *_japanese_font()]}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        draw_fit(model, time_s, value, temperature, title).savefig(path, dpi=110)


def _japanese_font() -> list[str]:
    # Found, not imported: importing that package would change matplotlib's settings.
    spec = find_spec("matplotlib_fontja")
    if spec is None or spec.origin is None:
        return []
    fontManager.addfont(Path(spec.origin).parent / "fonts" / "ipaexg.ttf")
    return ["IPAexGothic"]


def draw_fit(
    model: DriftModel, time_s: Floats, value: Floats, temperature: Temperature, title: str
) -> Figure:
    thermometers = {
        name: each
        for name, each in as_thermometers(time_s, temperature).items()
        if name in model.seen
    }
    measured = as_readings(time_s, value)
    window = model.window
    measured = measured.where(
        (measured.time_s >= window.start_s) & (measured.time_s <= window.end_s)
    )
    drift = model.drift(measured.time_s, _as_pairs(thermometers)).drift
    corrected = as_readings(measured.time_s, measured.value - drift) if model.usable else None

    figure = Figure(figsize=(13, 9), layout="constrained")
    axes = figure.subplot_mosaic("VVV;TTT;PLA", height_ratios=[3, 2, 4])
    outcome = f"{model.shape}, {model.coefficient:.3g} per °C" if model.usable else "not usable"
    figure.suptitle(_escaped(f"{title}: {outcome}"), fontsize="x-large")
    label = _escaped(model.channel or "value") + f" ({_escaped(model.unit)})" * bool(model.unit)
    _over_time(axes["V"], axes["T"], model, measured, corrected, thermometers)
    _straight_line(axes["P"], model, _decimated(measured), thermometers[model.line.thermometer])
    _lag_removed(axes["L"], model, _decimated(measured), thermometers)
    _stability(axes["A"], measured, corrected)
    axes["V"].set_ylabel(label)
    axes["P"].set_ylabel(label)
    axes["L"].sharey(axes["P"])
    for each in axes.values():
        each.grid(alpha=0.25)
    return figure


def _escaped(text: str) -> str:
    """Escape a user's text, so that matplotlib does not read it as a formula."""
    return text.replace("$", r"\$")


def _as_pairs(thermometers: dict[str, Series]) -> Temperature:
    return {name: (each.time_s, each.value) for name, each in thermometers.items()}


def _decimated(series: Series) -> Series:
    every = len(series) // MOST_POINTS + 1
    return Series(series.time_s[::every], series.value[::every])


def _over_time(
    top: Axes,
    below: Axes,
    model: DriftModel,
    measured: Series,
    corrected: Series | None,
    thermometers: dict[str, Series],
) -> None:
    def trace(axes: Axes, series: Series, colour: str, label: str) -> None:
        few = _decimated(series)
        hours = (few.time_s - model.window.start_s) / 3600
        gaps = np.flatnonzero(np.diff(few.time_s) > 20 * few.usual_step_s()) + 1
        hours, values = np.insert(hours, gaps, np.nan), np.insert(few.value, gaps, np.nan)
        axes.plot(hours, values, color=colour, linewidth=0.8, label=label)

    trace(top, measured, MEASURED, "measured")
    if corrected:
        trace(top, corrected, CORRECTED, f"corrected to {model.reference:g} °C")
    for number, step_s in enumerate(model.steps_s):
        hours = (step_s - model.window.start_s) / 3600
        top.axvline(hours, color=FITTED, linestyle=":", label=None if number else "step")
    for number, (name, each) in enumerate(thermometers.items()):
        trace(below, each, THERMOMETERS[number % len(THERMOMETERS)], f" {_escaped(name)}")
    top.margins(x=0.005)
    below.set(xlim=top.get_xlim(), xlabel="hours from the start", ylabel="temperature (°C)")
    for axes in (top, below):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)


def _scatter(axes: Axes, degc: Floats, value: Floats, colour: str) -> None:
    axes.plot(degc, value, ".", color=colour, markersize=2.5, alpha=0.5, rasterized=True)


def _straight_line(axes: Axes, model: DriftModel, measured: Series, thermometer: Series) -> None:
    line = model.line
    degc = np.interp(measured.time_s, thermometer.time_s, thermometer.value)
    _scatter(axes, degc, measured.value, MEASURED)
    ends = np.array([degc.min(), degc.max()])
    axes.plot(ends, line.intercept + line.slope * (ends - model.reference), color=FITTED)
    axes.set_title(f"Straight line: {line.slope:.3g} per °C, R² {line.r_squared:.3f}")
    axes.set_xlabel(f"{_escaped(line.thermometer)} (°C)")


def _lag_removed(
    axes: Axes, model: DriftModel, measured: Series, thermometers: dict[str, Series]
) -> None:
    response = model.response
    if not response.gain:
        axes.set_title("With the lag removed")
        axes.text(0.5, 0.5, "no usable model", ha="center", transform=axes.transAxes)
        axes.set_xticks([])
        return
    lagged_degc = []
    for term in response.terms:
        readings, at_s = thermometers[term.thermometer], measured.time_s - term.dead_s
        lagged_degc.append(lagged(readings, lag_offset(readings, term.lag_s), term.lag_s, at_s))
    felt, drift = response.felt(lagged_degc), response.drift(lagged_degc, model.reference)
    _scatter(axes, felt, measured.value, CORRECTED)
    residual, order = measured.value - drift, np.argsort(felt)
    axes.plot(felt[order], drift[order] + np.median(residual), color=FITTED)
    r_squared = 1 - residual.var() / measured.value.var()
    axes.set_title(f"With the lag removed: R² {r_squared:.3f}")
    axes.set_xlabel(f"{_escaped(' and '.join(response.thermometers))}, lagged (°C)")


def _stability(axes: Axes, measured: Series, corrected: Series | None) -> None:
    axes.set(title="Allan deviation", xlabel="averaging time (s)")
    for series, colour, label in ((measured, MEASURED, "before"), (corrected, CORRECTED, "after")):
        times_s, deviations = allan_deviation(series) if series else (np.empty(0), np.empty(0))
        if deviations.any():
            axes.loglog(times_s, deviations, ".-", color=colour, label=label)
            axes.legend(frameon=False)
