"""The source of the dashboards' JSON. `python -m temcal.grafana.source` regenerates it."""

import json

from temcal.grafana.source import calibration, drift, health, room


def dashboard_texts() -> dict[str, str]:
    dashboards = (module.build() for module in (room, drift, calibration, health))
    return {
        f"{each['uid']}.json": json.dumps(each, indent=2, ensure_ascii=False) + "\n"
        for each in dashboards
    }
