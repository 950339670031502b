"""Panels, in the shapes that Grafana 13 stores."""

from collections.abc import Mapping, Sequence
from typing import Any

from temcal.grafana.source.queries import DATASOURCE, Json, rows

GRAFANA_VERSION = "13.1.4"

# Okabe and Ito's colour-blind-safe palette. States are also shown as text, never by colour alone.
BLUE, SKY, GREEN = "#0072B2", "#56B4E9", "#009E73"
ORANGE, RED, PURPLE, GREY = "#E69F00", "#D55E00", "#CC79A7", "#808080"

C_R_UNIT = "suffix: (V/m)/√W"
DASHED = {"fill": "dash", "dash": [10, 10]}
WITHOUT_TIME = {"id": "organize", "options": {"excludeByName": {"Time": True}}}

_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}
_CHART = {"legend": _LEGEND, "tooltip": {"mode": "multi", "sort": "none"}}
_LINES = {"drawStyle": "line", "lineWidth": 2, "spanNulls": False, "showPoints": "auto"}


def colour(code: str) -> Json:
    return {"mode": "fixed", "fixedColor": code}


def style(name: str, code: str | None = None, /, **settings: Any) -> Json:
    """An override for one field. `custom_lineWidth` stands for Grafana's `custom.lineWidth`."""
    given = {**({"color": colour(code)} if code else {}), **settings}
    return {
        "matcher": {"id": "byName", "options": name},
        "properties": [{"id": key.replace("_", "."), "value": v} for key, v in given.items()],
    }


def shaded(low: str, high: str, code: str, **settings: Any) -> list[Json]:
    edge = {
        "custom_lineWidth": 0,
        "custom_showPoints": "never",
        "custom_hideFrom": {"legend": True, "tooltip": False, "viz": False},
        **settings,
    }
    return [
        style(low, code, **edge),
        style(high, code, custom_fillBelowTo=low, custom_fillOpacity=35, **edge),
    ]


def enveloped(channel: str, code: str, **settings: Any) -> list[Json]:
    """The field overrides that draw a `queries.envelope` as a line with a shaded band."""
    return [
        style(channel, code, **settings),
        *shaded(f"{channel} min", f"{channel} max", code, **settings),
    ]


def words(results: Mapping[str, tuple[str, str]]) -> Json:
    options = {value: {"text": text, "color": code} for value, (text, code) in results.items()}
    return {"type": "value", "options": options}


def between(low: float | None, high: float | None, text: str, code: str) -> Json:
    result = {"text": text, "color": code}
    return {"type": "range", "options": {"from": low, "to": high, "result": result}}


def sorted_by(field: str, descending: bool = False) -> Json:
    return {"id": "sortBy", "options": {"sort": [{"field": field, "desc": descending}]}}


def panel(
    kind: str,
    title: str,
    description: str,
    targets: Sequence[Json],
    options: Json,
    defaults: Json,
    overrides: Sequence[Json] = (),
    transformations: Sequence[Json] = (),
) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": description,
        # Without it, Grafana takes an xychart's options for those of an older format.
        "pluginVersion": GRAFANA_VERSION,
        "datasource": DATASOURCE,
        "targets": [{"refId": chr(ord("A") + at), **each} for at, each in enumerate(targets)],
        "transformations": list(transformations),
        "options": options,
        "fieldConfig": {"defaults": defaults, "overrides": list(overrides)},
    }


def stat(
    title: str,
    description: str,
    query: str,
    *,
    absent: str,
    field: str = "value",
    code: str = "text",
    **defaults: Any,
) -> Json:
    """One value. With mappings it is a coloured tile, whose colour without a match is `code`."""
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "fields": f"/^{field}$/", "values": False},
        "colorMode": "none" if code == "text" else "background_solid",
        "graphMode": "none",
        "justifyMode": "center",
        "orientation": "auto",
        "textMode": "value",
        "text": {"valueSize": 24},
        "wideLayout": True,
        "showPercentChange": False,
        "percentChangeColorMode": "standard",
    }
    defaults = {"noValue": absent, "color": colour(code), **defaults}
    return panel("stat", title, description, [rows(query)], options, defaults)


def over_time(
    title: str,
    description: str,
    targets: Sequence[Json],
    overrides: Sequence[Json],
    **defaults: Any,
) -> Json:
    defaults = {"custom": _LINES, **defaults}
    return panel("timeseries", title, description, targets, _CHART, defaults, overrides)


def over_frequency(
    title: str, description: str, query: str, overrides: Sequence[Json], **defaults: Any
) -> Json:
    """A trend panel takes one frame, in rising order of x."""
    defaults = {"custom": {**_LINES, "showPoints": "always", "pointSize": 4}, **defaults}
    overrides = [*overrides, style("frequency", unit="hertz")]
    options = {**_CHART, "xField": "frequency"}
    steps = [WITHOUT_TIME, sorted_by("frequency")]
    return panel("trend", title, description, [rows(query)], options, defaults, overrides, steps)


def scatter(title: str, description: str, query: str, x: str, overrides: Sequence[Json]) -> Json:
    """Plot every other numeric field against the field `x`."""
    options = {
        "legend": _LEGEND,
        "tooltip": {"mode": "single", "sort": "none"},
        "mapping": "auto",
        "series": [{"x": {"matcher": {"id": "byName", "options": x}}}],
    }
    defaults = {"unit": "dB", "custom": {"show": "points", "pointSize": {"fixed": 5}}}
    steps = [WITHOUT_TIME, sorted_by(x)]
    return panel("xychart", title, description, [rows(query)], options, defaults, overrides, steps)


def table(
    title: str,
    description: str,
    query: str,
    overrides: Sequence[Json] = (),
    transformations: Sequence[Json] = (),
    *,
    absent: str,
) -> Json:
    options = {"showHeader": True, "frameIndex": 0, "cellHeight": "sm"}
    defaults = {"noValue": absent, "custom": {"align": "left", "inspect": True}}
    targets = [rows(query)]
    return panel(
        "table", title, description, targets, options, defaults, overrides, transformations
    )


def timeline(title: str, description: str, target: Json, states: Json) -> Json:
    options = {
        "legend": {**_LEGEND, "showLegend": False},
        "tooltip": {"mode": "single", "sort": "none"},
        "mergeValues": True,
        "rowHeight": 0.8,
        "showValue": "auto",
    }
    defaults = {"color": colour(GREY), "mappings": [states], "custom": {"fillOpacity": 80}}
    return panel("state-timeline", title, description, [target], options, defaults)
