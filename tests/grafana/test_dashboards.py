"""The committed JSON, against its source and against Grafana's published types."""

import copy
import itertools
import json
import re
from importlib import resources
from pathlib import Path

from temcal.grafana.source import dashboard_texts

COMMITTED = {
    file.name: file.read_text("utf-8")
    for file in resources.files("temcal.grafana").joinpath("dashboards").iterdir()
}
DASHBOARDS = [json.loads(text) for text in COMMITTED.values()]
PANELS = [panel for dashboard in DASHBOARDS for panel in dashboard["panels"]]
SCHEMA = Path(__file__).parent / "node_modules/@grafana/schema/dist/types"

# JSON has no enums, so each becomes the union of its values.
PREAMBLE = """
import type { Dashboard, FieldConfig } from "@grafana/schema";
type Plain<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Plain<T[K]> } : T;
type Field<Custom> = Plain<Omit<FieldConfig, "custom"> & { custom?: Partial<Custom> }>;
"""


def test_the_json_is_what_its_source_gives():
    assert dashboard_texts() == COMMITTED, "run `python -m temcal.grafana.source`"


def test_each_dashboard_links_to_the_others_for_the_same_bench():
    uids = {dashboard["uid"] for dashboard in DASHBOARDS}
    assert len(uids) == 4
    for dashboard in DASHBOARDS:
        others = uids - {dashboard["uid"]}
        urls = {link["url"] for link in dashboard["links"]}
        assert urls == {f"/d/{uid}?${{bench:queryparam}}" for uid in others}


def test_panels_fill_the_grid_without_overlap_and_explain_themselves():
    for dashboard in DASHBOARDS:
        cells = [
            cell
            for place in (panel["gridPos"] for panel in dashboard["panels"])
            for cell in itertools.product(
                range(place["x"], place["x"] + place["w"]),
                range(place["y"], place["y"] + place["h"]),
            )
        ]
        assert sorted(cells) == list(itertools.product(range(24), range(len(cells) // 24)))
    for panel in PANELS:
        assert panel["description"].endswith(".")
        if panel["type"] in ("timeseries", "trend", "xychart"):
            assert "unit" in panel["fieldConfig"]["defaults"], panel["title"]


def as_field_config(override):
    config = {}
    for setting in override["properties"]:
        *custom, key = setting["id"].split(".")
        (config.setdefault(custom[0], {}) if custom else config)[key] = setting["value"]
    return config


def statements(panel):
    module = SCHEMA / f"raw/composable/{panel['type'].replace('-', '')}/panelcfg/x/types.gen"
    types = f"import({json.dumps(str(module))})"
    custom = "never" if panel["type"] == "stat" else f"{types}.FieldConfig"
    field_config = panel["fieldConfig"]
    configs = [field_config["defaults"], *map(as_field_config, field_config["overrides"])]
    return (
        f"({json.dumps(panel['options'])}) satisfies Plain<{types}.Options>; "
        f"({json.dumps(configs)}) satisfies Field<{custom}>[];"
    )


def dashboard_statement(dashboard):
    """An annotation's target belongs to the data source, whose types are not published."""
    dashboard = copy.deepcopy(dashboard)
    for annotation in dashboard["annotations"]["list"]:
        del annotation["target"]
    return f"({json.dumps(dashboard)}) satisfies Plain<Dashboard>;"


def spoiled(statement, right, wrong):
    assert right in statement
    return statement.replace(right, wrong)


def test_grafanas_types_accept_every_panel_and_refuse_spoiled_ones(node, tmp_path):
    right = [*map(statements, PANELS), *map(dashboard_statement, DASHBOARDS)]
    of_type = {panel["type"]: statements(panel) for panel in reversed(PANELS)}
    charts = " ".join(statements(panel) for panel in PANELS if panel["type"] == "timeseries")
    wrong = [
        spoiled(of_type["stat"], '"graphMode"', '"graphmode"'),
        spoiled(of_type["trend"], '"xField"', '"xAxis"'),
        spoiled(of_type["xychart"], '"mapping": "auto"', '"mapping": "automatic"'),
        spoiled(of_type["table"], '"inspect"', '"inspected"'),
        spoiled(of_type["table"], "composable/table/", "composable/tabel/"),
        spoiled(of_type["state-timeline"], '"mergeValues": true', '"mergeValues": "yes"'),
        spoiled(charts, '"fillBelowTo"', '"fillBelow"'),
        spoiled(dashboard_statement(DASHBOARDS[0]), '"keepTime"', '"keepsTime"'),
    ]
    (tmp_path / "panels.ts").write_text("\n".join([*wrong, *right, PREAMBLE]))
    settings = {
        "strict": True,
        "noEmit": True,
        "skipLibCheck": True,
        "types": [],
        "lib": ["es2022"],
    }
    settings["paths"] = {"@grafana/schema": [str(SCHEMA / "index.d.ts")]}
    (tmp_path / "tsconfig.json").write_text(json.dumps({"compilerOptions": settings}))

    result = node("node_modules/typescript/bin/tsc", "--project", tmp_path)
    refused = {int(line) for line in re.findall(r"panels\.ts\((\d+),\d+\): error", result.stdout)}
    assert refused == set(range(1, len(wrong) + 1)), result.stdout + result.stderr
