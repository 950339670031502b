"""Health: are the instruments answering, and do their readings arrive?"""

from temcal.grafana.source import tiles
from temcal.grafana.source.frame import DOUBTFUL, WELL, WRONG, choice, dashboard
from temcal.grafana.source.panels import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    WITHOUT_TIME,
    enveloped,
    over_time,
    sorted_by,
    stat,
    style,
    table,
    timeline,
    words,
)
from temcal.grafana.source.queries import (
    PER_INTERVAL,
    RECENTLY,
    Json,
    chosen,
    envelope,
    listed,
    of_bench,
    series,
)

_INSTRUMENTS = of_bench("health", "\"part\" = 'instrument'")
_ACQUIRE = of_bench("health", "\"part\" = 'role'", "\"name\" = 'acquire'")
# InfluxDB 3 refuses to read much more than this at once.
_TWO_DAYS = of_bench("reading", "time > now() - 2d")
_BY_MINUTE = {"interval": "1m"}
"""Health is written every 30 s, so shorter intervals would look like gaps."""


def _instruments() -> Json:
    states = {
        "up": ("Up", WELL),
        "starting": ("Starting", GREY),
        "faulty": ("Faulty", DOUBTFUL),
        "down": ("Down", WRONG),
    }
    cell = {"type": "color-background", "mode": "basic"}
    return table(
        "Instruments",
        "Faulty: it answers, but a channel gives no valid reading. Failed and missed polls are "
        "counted from the daemon's start.",
        'SELECT last("state") AS "state", "failures" AS "failed", "missed" '
        f'{_INSTRUMENTS} AND {RECENTLY} GROUP BY "name"',
        [style("state", GREY, mappings=[words(states)], custom_cellOptions=cell)],
        [WITHOUT_TIME],
        absent="No report",
    )


def _availability() -> Json:
    query = (
        f'SELECT min("up") {_INSTRUMENTS} AND $timeFilter '
        'GROUP BY time($__interval), "name" fill(null)'
    )
    return _BY_MINUTE | timeline(
        "Instruments over time",
        "The worst report of each interval. A gap is a time with no report.",
        {**series(query), "alias": "$tag_name"},
        words({"1": ("Up", WELL), "0": ("Not up", WRONG)}),
    )


def _polls() -> Json:
    where = f"{_INSTRUMENTS} AND {chosen('name', 'instrument')} AND $timeFilter {PER_INTERVAL}"
    columns = 'max("poll_s") AS "slowest", max("failures") AS "failed", max("missed") AS "missed"'
    count = {
        "unit": "none",
        "decimals": 0,
        "custom_lineInterpolation": "stepAfter",
        "custom_axisPlacement": "right",
        "custom_axisLabel": "polls",
    }
    chart = over_time(
        "Polls of ${instrument}",
        "The slowest poll of each interval. On the right, those that failed or were missed since "
        "the daemon's start.",
        [series(f"SELECT {columns} {where}")],
        [style("slowest", BLUE), style("failed", RED, **count), style("missed", GREY, **count)],
        unit="s",
        min=0,
    )
    return {**chart, **_BY_MINUTE, "repeat": "instrument", "repeatDirection": "h", "maxPerRow": 3}


def _delivery() -> list[tuple[int, Json]]:
    backlog = over_time(
        "Backlog",
        "What the journal holds and the database has not yet confirmed. These figures wait in "
        "the journal too, so an outage shows here once it is over.",
        [series(f'SELECT max("backlog") AS "backlog" {_ACQUIRE} AND $timeFilter {PER_INTERVAL}')],
        [style("backlog", BLUE)],
        unit="suffix: waiting",
        decimals=0,
        min=0,
    )
    channels = table(
        "Last stored reading of each channel",
        "Oldest first. A channel that has been silent for two days drops out.",
        f'SELECT last("value") AS "value", "unit", "quality" {_TWO_DAYS} GROUP BY "channel"',
        [style("Time", unit="dateTimeFromNow")],
        [sorted_by("Time")],
        absent="None",
    )
    return [(12, backlog | _BY_MINUTE), (12, channels)]


def _rf_checks() -> list[tuple[int, Json]]:
    through = over_time(
        "Through check",
        "The power behind the cell less the incident power, at the monitored tone.",
        [envelope("through_check")],
        enveloped("through_check", GREEN),
        unit="dB",
        decimals=2,
    )
    reflection = over_time(
        "Reflection",
        "|Γ| at the monitored tone. A step often means a loose connector.",
        [envelope("reflection")],
        enveloped("reflection", ORANGE),
        unit="none",
        decimals=3,
    )
    return [(12, through), (12, reflection)]


def _summary() -> list[tuple[int, Json]]:
    def acquires(title: str, description: str, field: str, unit: str) -> Json:
        query = f'SELECT last("{field}") AS "value" {_ACQUIRE} AND {RECENTLY}'
        return stat(title, description, query, absent="No report", unit=unit)

    age = stat(
        "Last stored reading",
        "The age of the newest reading in the database, by your browser's clock.",
        f'SELECT last("value") AS "value" {_TWO_DAYS}',
        absent="None for 2 days",
        field="Time",
        unit="dateTimeFromNow",
    )
    return [
        (4, tiles.readings()),
        (5, age),
        (3, tiles.open_alerts()),
        (
            4,
            acquires(
                "Backlog now", "What waited in the journal at its last report.", "backlog", "none"
            ),
        ),
        (4, acquires("Free disk", "Where the journal is kept.", "disk_free_bytes", "decbytes")),
        (4, tiles.origin("reading", "value", "$timeFilter")),
    ]


def build() -> Json:
    events = table(
        "Events",
        "All that the daemon noted in the time on show, newest first.",
        f'SELECT "kind", "text" {of_bench("event", "$timeFilter")} ORDER BY time DESC LIMIT 200',
        [style("Time", custom_width=170), style("kind", custom_width=120)],
        absent="None",
    )
    names = listed("health", "name", chosen("bench"), "\"part\" = 'instrument'")
    everything = {"text": "All", "value": "$__all"}
    return dashboard(
        "health",
        "Instruments, poll times, backlog and the age of the last stored reading.",
        [choice("instrument", "Polls of", names, multi=True, includeAll=True, current=everything)],
        [
            (3, _summary()),
            (9, [(8, _instruments()), (16, _availability())]),
            (9, _delivery()),
            (6, [(24, _polls())]),
            (6, _rf_checks()),
            (9, [(24, events)]),
        ],
        span="6h",
    )
