"""Asks InfluxDB what Grafana would ask it, and gives the answers the shape that Grafana would."""

import json
import re
import time
import urllib.parse
import urllib.request

_VARIABLE = re.compile(r"\$\{(\w+)(:regex)?\}")
_TYPES = {str: "string", bool: "boolean", int: "number", float: "number"}


class Asker:
    def __init__(self, url, database, span_s, interval_s=120):
        self.url, self.database, self.interval_s = url, database, interval_s
        self.to_ms = round(time.time() * 1000)
        self.from_ms = self.to_ms - span_s * 1000
        self.variables = {}

    def _variable(self, match):
        value = self.variables[match[1]]
        return re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", value) if match[2] else value

    def ask(self, query):
        query = _VARIABLE.sub(self._variable, query)
        query = query.replace("$timeFilter", f"time >= {self.from_ms}ms and time <= {self.to_ms}ms")
        query = query.replace("$__interval", f"{self.interval_s}s")
        form = urllib.parse.urlencode({"db": self.database, "epoch": "ms", "q": query})
        with urllib.request.urlopen(f"{self.url}/query?{form}", timeout=60) as response:
            [result] = json.load(response)["results"]
        assert "error" not in result, (query, result)
        return result.get("series", [])

    def frames(self, target):
        assert target["rawQuery"] is True
        found = self.ask(target["query"])
        if target["resultFormat"] == "table":
            return [_table(found)] if found else []
        return [frame for each in found for frame in _time_series(each, target.get("alias", ""))]

    def options(self, variable):
        if variable["type"] != "query":
            return [variable["query"]]
        values = (row[1] for each in self.ask(variable["query"]) for row in each["values"])
        options = list(dict.fromkeys(map(str, values)))
        sort = variable.get("sort", 0)
        return sorted(options, reverse=sort == 2) if sort else options

    def dashboard(self, dashboard, **chosen):
        """Every variable's options, annotation's rows and panel's frames, one list per query."""
        options = {}
        for variable in dashboard["templating"]["list"]:
            name = variable["name"]
            options[name] = self.options(variable)
            wanted = chosen.get(name, variable.get("current", {}).get("value"))
            self.variables[name] = wanted if wanted in options[name] else [*options[name], ""][0]
        annotations = {
            each["name"]: self.ask(each["target"]["query"])
            for each in dashboard["annotations"]["list"]
        }
        panels = [
            {"panel": panel, "answers": [self.frames(target) for target in panel["targets"]]}
            for panel in dashboard["panels"]
        ]
        return {"options": options, "annotations": annotations, "panels": panels}


def _field(name, values, shown_as):
    kind = next((_TYPES[type(value)] for value in values if value is not None), "number")
    return {"name": name, "type": kind, "values": values, "config": {"displayNameFromDS": shown_as}}


def _times(rows):
    return {"name": "Time", "type": "time", "values": [row[0] for row in rows], "config": {}}


def _table(found):
    rows = [row for each in found for row in each["values"]]
    tags = [
        _field(tag, [each["tags"][tag] for each in found for _ in each["values"]], tag)
        for tag in found[0].get("tags", {})
    ]
    columns = list(enumerate(found[0]["columns"]))[1:]
    values = [_field(name, [row[at] for row in rows], name) for at, name in columns]
    return {"name": found[0]["name"], "fields": [_times(rows), *tags, *values]}


def _time_series(found, alias):
    for at, column in list(enumerate(found["columns"]))[1:]:
        name = re.sub(r"\$tag_(\w+)", lambda match: found["tags"][match[1]], alias)
        name = name.replace("$col", column)
        value = _field("Value", [row[at] for row in found["values"]], name)
        yield {"name": name, "fields": [_times(found["values"]), value]}
