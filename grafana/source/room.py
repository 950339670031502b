"""Shield room: is the room in its band, and is anything wrong?"""

from temcal.grafana.source import tiles
from temcal.grafana.source.frame import DOUBTFUL, WELL, WRONG, dashboard, typed
from temcal.grafana.source.panels import (
    BLUE,
    DASHED,
    GREEN,
    GREY,
    ORANGE,
    RED,
    WITHOUT_TIME,
    between,
    enveloped,
    over_time,
    sorted_by,
    stat,
    style,
    table,
    words,
)
from temcal.grafana.source.queries import (
    RECENTLY,
    Json,
    envelope,
    latest,
    of_bench,
    series,
    shown,
)

_VALUE = '"value"'
_BAND = "${below} to ${above} °C"


def _margin(value: str) -> str:
    """The distance to the nearer limit, negative outside. A value on the limit is inside."""
    half_width, centre = "((${above}) - (${below})) / 2.0", "((${above}) + (${below})) / 2.0"
    return f"{half_width} + 0.000001 - abs({value} - {centre})"


def _in_band() -> Json:
    margin = _margin('last("value")')
    return stat(
        f"Room, {_BAND}",
        "Whether the latest room temperature is in the band that is set above.",
        f'SELECT {margin} AS "value" {shown("room", RECENTLY)}',
        absent="No reading",
        code=GREY,
        mappings=[between(0, None, "In band", WELL), between(None, 0, "Out of band", WRONG)],
    )


def _time_in_band() -> Json:
    margins = f'SELECT {_margin(_VALUE)} AS "margin" {shown("room")}'
    # InfluxQL has no conditional. This is 1 for a margin of zero or more, and otherwise 0.
    inside = f'SELECT floor("margin" / (abs("margin") + 1)) + 1 AS "inside" FROM ({margins})'
    return stat(
        "Time in band",
        f"The share of the recorded time with the room at {_BAND}, reading by reading. Time "
        "without readings is not counted.",
        f'SELECT 100 * mean("inside") AS "value" FROM ({inside})',
        absent="No reading",
        unit="percent",
        decimals=2,
    )


def _now(channel: str, title: str, unit: str, decimals: int) -> Json:
    description = f"The latest reading of `{channel}`, if there is one from the last ${{fresh}}."
    query = latest(channel)
    return stat(title, description, query, absent="No reading", unit=unit, decimals=decimals)


def _temperatures() -> Json:
    # InfluxQL cannot select a bare constant. A count is cheap, and has a value in gaps too.
    every_reading = of_bench("reading", "\"channel\" = 'room'", "$timeFilter")
    limits = ", ".join(
        f'count("value") * 0 + (${{{variable}}}) AS "{name}"'
        for variable, name in (("below", "lower limit"), ("above", "upper limit"))
    )
    limit = {"custom_lineStyle": DASHED, "custom_lineWidth": 1, "custom_showPoints": "never"}
    return over_time(
        "Temperatures",
        "The mean of each interval, shaded from its lowest to its highest reading. The dashed "
        "lines are the room's band.",
        [
            envelope("room"),
            envelope("cell"),
            series(f"SELECT {limits} {every_reading} GROUP BY time($__interval) fill(0)"),
        ],
        [
            *enveloped("room", BLUE),
            *enveloped("cell", ORANGE),
            style("lower limit", RED, **limit),
            style("upper limit", RED, **limit),
        ],
        unit="celsius",
        decimals=2,
    )


def _alerts() -> Json:
    states = {
        "firing": ("Firing", WRONG),
        "acknowledged": ("Acknowledged", DOUBTFUL),
        "resolved": ("Resolved", WELL),
    }
    where = of_bench("event", "\"kind\" = 'alert'", "$timeFilter")
    return table(
        "Alerts",
        "What the rules reported in the time on show, newest first. Acknowledge or silence one on "
        "the bench's own page, or with `temcal alerts`.",
        f'SELECT "state", "text" {where} ORDER BY time DESC LIMIT 200',
        [
            style("Time", custom_width=170),
            style(
                "state",
                GREY,
                mappings=[words(states)],
                custom_width=130,
                custom_cellOptions={"type": "color-background", "mode": "basic"},
            ),
        ],
        absent="None",
    )


def _rules() -> Json:
    # They are written hourly.
    where = of_bench("limit", "time > now() - 65m")
    return table(
        "Limits of the alert rules",
        "This bench's limits as the daemon last wrote them, each in its channel's unit. The band "
        "at the top is the dashboard's own: change it there if it differs.",
        f'SELECT last("below") AS "below", last("above") AS "above" {where} '
        'GROUP BY "rule", "channel"',
        transformations=[WITHOUT_TIME, sorted_by("rule")],
        absent="None",
    )


def build() -> Json:
    humidity = over_time(
        "Humidity",
        "The channel `humidity`, if the bench has one. Only readings in % are shown.",
        [envelope("humidity")],
        enveloped("humidity", GREEN),
        unit="humidity",
        decimals=1,
    )
    glance = [
        (5, _in_band()),
        (5, tiles.correction()),
        (5, tiles.open_alerts()),
        (5, tiles.readings()),
        (4, tiles.origin_of_readings("room", "cell", "humidity")),
    ]
    figures = [
        (6, _now("room", "Room", "celsius", 2)),
        (6, _now("cell", "Cell", "celsius", 2)),
        (6, _now("humidity", "Relative humidity", "humidity", 1)),
        (6, _time_in_band()),
    ]
    return dashboard(
        "room",
        "Temperatures with their band, humidity, time in band, and alerts.",
        [typed("below", "Band from, °C", "21"), typed("above", "to, °C", "25")],
        [
            (3, glance),
            (3, figures),
            (11, [(24, _temperatures())]),
            (6, [(24, humidity)]),
            (8, [(16, _alerts()), (8, _rules())]),
        ],
    )
