"""What the dashboards' JSON is made from. `python -m temcal.grafana.source` writes it again."""

import json

from temcal.grafana.source import calibration, drift, health, room


def dashboard_texts() -> dict[str, str]:
    dashboards = (module.build() for module in (room, drift, calibration, health))
    return {
        f"{each['uid']}.json": json.dumps(each, indent=2, ensure_ascii=False) + "\n"
        for each in dashboards
    }
