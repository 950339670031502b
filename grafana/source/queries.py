"""InfluxQL that several dashboards share."""

from typing import Any

from temcal.daemon.core.readings import HIDDEN

Json = dict[str, Any]

DATASOURCE = {"type": "influxdb", "uid": "temcal"}
RECENTLY = "time > now() - ${fresh}"
PER_INTERVAL = "GROUP BY time($__interval) fill(null)"


def chosen(key: str, variable: str | None = None) -> str:
    """The condition that tag `key` equals a dashboard variable.

    It is a regular expression because Grafana escapes values there, so none can alter the query.
    """
    return f'"{key}" =~ /^${{{variable or key}:regex}}$/'


def of_bench(table: str, *conditions: str) -> str:
    return f'FROM "{table}" WHERE ' + " AND ".join([chosen("bench"), *conditions])


def shown(channel: str, during: str = "$timeFilter") -> str:
    """The FROM clause for a channel's readings, without those of a hidden quality.

    Such readings do not measure the monitored bench.
    """
    hidden = (f"\"quality\" != '{quality}'" for quality in sorted(HIDDEN))
    return of_bench("reading", f"\"channel\" = '{channel}'", *hidden, during)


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
