"""Status tiles that several dashboards share."""

from temcal.grafana.source.frame import DOUBTFUL, WELL, WRONG
from temcal.grafana.source.panels import GREY, PURPLE, between, stat, words
from temcal.grafana.source.queries import RECENTLY, Json, latest, of_bench

_LATEST_ALERTS = (
    'SELECT last("state") AS "state" '
    + of_bench("event", "\"kind\" = 'alert'", '"state" =~ /^(firing|acknowledged|resolved)$/')
    + ' GROUP BY "rule", "cause"'
)


def origin(table: str, field: str, *conditions: str) -> Json:
    where = of_bench(table, '"simulated" = true', *conditions)
    return stat(
        "Origin",
        "Says SIMULATED if any of the data on show came from the simulator.",
        f'SELECT count("{field}") AS "value" {where}',
        absent="None simulated",
        code=GREY,
        mappings=[between(1, None, "SIMULATED", PURPLE)],
    )


def origin_of_readings(*channels: str) -> Json:
    return origin("reading", "value", f'"channel" =~ /^({"|".join(channels)})$/', "$timeFilter")


def correction() -> Json:
    return stat(
        "Corrected C_r",
        "Whether the latest corrected C_r can be trusted. Extrapolated: the temperature is "
        "outside the range that the model was fitted in. Settling: too little temperature history "
        "for the model's lag. `temcal status` says why there is none.",
        latest("c_r_corrected", "quality"),
        absent="None now",
        code=GREY,
        mappings=[
            words(
                {
                    "good": ("Good", WELL),
                    "extrapolated": ("Extrapolated", DOUBTFUL),
                    "settling": ("Settling", DOUBTFUL),
                }
            )
        ],
    )


def readings() -> Json:
    return stat(
        "Readings",
        "Whether the database holds any reading of this bench from the last ${fresh}.",
        f'SELECT count("value") AS "value" {of_bench("reading", RECENTLY)}',
        absent="Stopped",
        code=WRONG,
        mappings=[between(1, None, "Arriving", WELL)],
    )


def open_alerts() -> Json:
    return stat(
        "Open alerts",
        "Alerts that have fired and are not resolved, acknowledged ones too. They come through "
        "the database, so this is only as fresh as the readings are.",
        f'SELECT count("state") AS "value" FROM ({_LATEST_ALERTS}) WHERE "state" != \'resolved\'',
        absent="None",
        code=GREY,
        mappings=[
            {"type": "range", "options": {"from": 1, "to": None, "result": {"color": WRONG}}}
        ],
    )
