"""InfluxQL that several dashboards share."""

from typing import Any

from temcal.daemon.core.names import DERIVED_UNITS, MEASURED_UNITS
from temcal.daemon.core.readings import HIDDEN
from temcal.daemon.store.influx_selectors import SELECTOR_TABLE

Json = dict[str, Any]

DATASOURCE = {"type": "influxdb", "uid": "temcal"}
RECENTLY = "time > now() - ${fresh}"
PER_INTERVAL = "GROUP BY time($__interval) fill(null)"
# A panel's unit is fixed, so it must not show what a channel has stored in another.
_IN_PANELS_UNIT = {
    **{name: f"\"unit\" = '{unit}'" for name, unit in (MEASURED_UNITS | DERIVED_UNITS).items()},
    "humidity": '"unit" =~ /%|^[Rr][Hh]$|[Pp]ercent/',
}


def chosen(key: str, variable: str | None = None) -> str:
    """The condition that tag `key` equals a dashboard variable.

    It is a regular expression because Grafana escapes values there, so none can alter the query.
    """
    return f'"{key}" =~ /^${{{variable or key}:regex}}$/'


def of_bench(table: str, *conditions: str) -> str:
    return f'FROM "{table}" WHERE ' + " AND ".join([chosen("bench"), *conditions])


def shown(channel: str, during: str = "$timeFilter") -> str:
    """The FROM clause for a channel's readings, less those of another unit or a hidden quality."""
    hidden = (f"\"quality\" != '{quality}'" for quality in sorted(HIDDEN))
    return of_bench(
        "reading", f"\"channel\" = '{channel}'", _IN_PANELS_UNIT[channel], *hidden, during
    )


def listed(table: str, key: str, *conditions: str) -> str:
    """A tag's values. InfluxDB 3 looks back only a day, but `selector` has them in the future."""
    where = " WHERE " + " AND ".join(conditions) if conditions else ""
    return f'SHOW TAG VALUES FROM "{table}", "{SELECTOR_TABLE}" WITH KEY = "{key}"{where}'


def _target(query: str, result_format: str) -> Json:
    return {
        "datasource": DATASOURCE,
        "query": query,
        "rawQuery": True,
        "resultFormat": result_format,
    }


def series(query: str) -> Json:
    """A series for each column, under the column's name."""
    return {**_target(query, "time_series"), "alias": "$col"}


def rows(query: str) -> Json:
    return _target(query, "table")


def envelope(channel: str) -> Json:
    """The mean, minimum and maximum of each interval, so that a spike shows at any zoom."""
    return series(
        f'SELECT mean("value") AS "{channel}", min("value") AS "{channel} min", '
        f'max("value") AS "{channel} max" {shown(channel)} {PER_INTERVAL}'
    )


def latest(channel: str, field: str = "value") -> str:
    return f'SELECT last("{field}") AS "value" {shown(channel, RECENTLY)}'
