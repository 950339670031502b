"""What every dashboard has: the bench selector, links, annotations and the grid."""

from collections.abc import Sequence
from typing import Any

from temcal.grafana.source.panels import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from temcal.grafana.source.queries import DATASOURCE, Json, listed, of_bench

Row = tuple[int, Sequence[tuple[int, Json]]]
"""A height, and panels with their widths, which add up to 24."""

_ON_LOAD, _ON_REFRESH = 1, 2
_HIDDEN = 2
_ANNOTATIONS = (
    ("Alignments", "alignment|zero", SKY),
    ("Sweeps", "sweep", PURPLE),
    ("Model changes", "model", GREEN),
    ("Alerts", "alert", RED),
    ("Notes", "note", ORANGE),
    ("Restarts", "start|stop|crash|reset|gap|clock", GREY),
)
WELL, DOUBTFUL, WRONG = BLUE, ORANGE, RED


def choice(name: str, label: str, query: str, *, hidden: bool = False, **more: Any) -> Json:
    """A dashboard variable whose options come from a query. A hidden one reloads on refresh."""
    return {
        "type": "query",
        "name": name,
        "label": label,
        "datasource": DATASOURCE,
        "query": query,
        "refresh": _ON_REFRESH if hidden else _ON_LOAD,
        "hide": _HIDDEN if hidden else 0,
        "allowCustomValue": False,
        **more,
    }


def typed(name: str, label: str, value: str, kind: str = "textbox") -> Json:
    """A dashboard variable that the user types in, or a hidden constant."""
    return {
        "type": kind,
        "name": name,
        "label": label,
        "query": value,
        "current": {"text": value, "value": value},
        "hide": _HIDDEN if kind == "constant" else 0,
    }


def _annotation(name: str, kinds: str, code: str) -> Json:
    where = of_bench("event", f'"kind" =~ /^({kinds})$/', "$timeFilter")
    return {
        "name": name,
        "datasource": DATASOURCE,
        "enable": code != GREY,
        "hide": False,
        "iconColor": code,
        "target": {
            "refId": "Anno",
            "fromAnnotations": True,
            "rawQuery": True,
            "query": f'SELECT "text" {where} ORDER BY time DESC LIMIT 1000',
            "textColumn": "text",
        },
    }


def _laid_out(rows: Sequence[Row]) -> list[Json]:
    panels: list[Json] = []
    y = 0
    for height, row in rows:
        x = 0
        for width, panel in row:
            place = {"x": x, "y": y, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": place, **panel})
            x += width
        y += height
    return panels


def _link(uid: str, title: str) -> Json:
    return {
        "type": "link",
        "title": title,
        "url": f"/d/temcal-{uid}?${{bench:queryparam}}",
        "keepTime": True,
        "includeVars": False,
        "asDropdown": False,
        "targetBlank": False,
        "icon": "dashboard",
        "tooltip": "",
        "tags": [],
    }


_TITLES = {
    "room": "Shield room",
    "drift": "Drift",
    "calibration": "Calibration",
    "health": "Health",
}


def dashboard(
    uid: str, description: str, variables: Sequence[Json], rows: Sequence[Row], span: str = "24h"
) -> Json:
    bench = choice("bench", "Bench", listed("reading", "bench"), sort=1)
    fresh = typed("fresh", "A reading is stale after", "120s", "constant")
    return {
        "uid": f"temcal-{uid}",
        "title": _TITLES[uid],
        "description": description,
        "tags": ["temcal"],
        "schemaVersion": 42,
        "editable": True,
        "graphTooltip": 1,
        "refresh": "1m",
        "time": {"from": f"now-{span}", "to": "now"},
        "timezone": "browser",
        "links": [_link(other, title) for other, title in _TITLES.items() if other != uid],
        "templating": {"list": [bench, fresh, *variables]},
        "annotations": {"list": [_annotation(*each) for each in _ANNOTATIONS]},
        "panels": _laid_out(rows),
    }
