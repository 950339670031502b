"""Drift: the probe's reading against the room's temperature, before and after correction."""

from temcal.grafana.source import tiles
from temcal.grafana.source.frame import choice, dashboard
from temcal.grafana.source.panels import (
    BLUE,
    C_R_UNIT,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    enveloped,
    over_time,
    scatter,
    shaded,
    stat,
    style,
    table,
)
from temcal.grafana.source.queries import (
    PER_INTERVAL,
    Json,
    chosen,
    envelope,
    latest,
    of_bench,
    series,
    shown,
)

_OF_PROBE = ("\"channel\" = 'probe'", chosen("configuration"))
_PER_DEGREE = "suffix: dB/°C"


def _probe_and_room() -> Json:
    on_the_right = {"unit": "celsius", "custom_axisPlacement": "right"}
    return over_time(
        "Probe and temperature",
        "The analyzer's reading on the left, before and after correction, and the temperatures "
        "on the right. Shading spans each interval's extremes. Sweeps are left out.",
        [envelope(channel) for channel in ("probe", "probe_corrected", "room", "cell")],
        [
            *enveloped("probe", ORANGE),
            *enveloped("probe_corrected", BLUE),
            *enveloped("room", PURPLE, **on_the_right),
            *enveloped("cell", GREY, **on_the_right),
        ],
        unit="suffix: dBm",
        decimals=2,
    )


def _c_r() -> Json:
    # InfluxQL has no join, but lines up subqueries that are grouped alike.
    parts = ", ".join(
        f'(SELECT mean("value") AS "{name}" {shown(channel)} GROUP BY time($__interval) fill(none))'
        for name, channel in (("factor", "c_r_corrected"), ("percent", "c_r_uncertainty"))
    )
    bounds = ", ".join(
        f'mean("factor") * (1 {sign} 2 * mean("percent") / 100) AS "corrected {shown_sign} 2u"'
        for sign, shown_sign in ("-−", "++")
    )
    return over_time(
        "C_r before and after correction",
        "Shading in a line's colour spans each interval's extremes. The green band is the "
        "correction's uncertainty at k = 2; a calibration's budget comes on top of it.",
        [
            envelope("c_r"),
            envelope("c_r_corrected"),
            series(f"SELECT {bounds} FROM {parts} WHERE $timeFilter {PER_INTERVAL}"),
        ],
        [
            *enveloped("c_r", ORANGE),
            *enveloped("c_r_corrected", BLUE),
            *shaded("corrected − 2u", "corrected + 2u", GREEN),
        ],
        unit=C_R_UNIT,
        decimals=0,
    )


def _regression() -> Json:
    where = of_bench("scatter", *_OF_PROBE, chosen("model", "fit"))
    return scatter(
        "Probe against temperature",
        "Points from the latest fit, whatever the time on show: the probe's reading less the "
        "incident power, with the straight line through them. Loops round the line come from the "
        "lag, which the model in use allows for.",
        f'SELECT "temperature", "value" AS "readings", "line" AS "regression" {where}',
        "temperature",
        [
            style("temperature", unit="celsius", decimals=1),
            style("readings", BLUE, decimals=2),
            style("regression", RED, decimals=2, custom_show="lines", custom_lineWidth=2),
        ],
    )


def _coefficients() -> Json:
    where = of_bench("model", *_OF_PROBE, "$timeFilter")
    points = {"custom_drawStyle": "points", "custom_showPoints": "always", "custom_pointSize": 6}
    in_use = (
        '"active_coefficient" AS "in use", "active_low" AS "95 % low", "active_high" AS "95 % high"'
    )
    step = {"custom_lineInterpolation": "stepAfter"}
    return over_time(
        "Coefficient",
        "The settled change of the reading for each degree: that of the model in use with its "
        "95 % interval, and each usable fit as a point.",
        [
            series(f"SELECT {in_use} {where}"),
            series(f'SELECT "coefficient" AS "each fit" {where} AND "usable" = true'),
        ],
        [
            style("in use", BLUE, **step),
            *shaded("95 % low", "95 % high", BLUE, **step),
            style("each fit", ORANGE, **points),
        ],
        unit=_PER_DEGREE,
        decimals=4,
    )


def _fits() -> Json:
    columns = (
        '"id" AS "model", "active" AS "in use", "coefficient", "slope" AS "line\'s slope", '
        '"r_squared" AS "R²", "verdict"'
    )
    narrow = {"custom_width": 140}
    return table(
        "Fits",
        "The latest fits, newest first, with the straight line's slope and R².",
        f"SELECT {columns} {of_bench('model', *_OF_PROBE)} ORDER BY time DESC LIMIT 20",
        [
            style("Time", custom_width=170),
            *(style(name, **narrow) for name in ("model", "in use")),
            style("coefficient", unit=_PER_DEGREE, decimals=4, **narrow),
            style("line's slope", unit=_PER_DEGREE, decimals=4, **narrow),
            style("R²", decimals=3, **narrow),
        ],
        absent="None yet",
    )


def build() -> Json:
    c_r = stat(
        "C_r at the reference temperature",
        "The latest corrected C_r, if there is one from the last ${fresh}.",
        latest("c_r_corrected"),
        absent="None now",
        unit=C_R_UNIT,
        decimals=0,
    )
    uncertainty = stat(
        "Its correction's uncertainty, k = 1",
        "What the drift correction leaves uncertain in the latest C_r.",
        latest("c_r_uncertainty"),
        absent="None now",
        unit="percent",
        decimals=2,
    )
    coefficient = stat(
        "Coefficient",
        "That of the model which was last in use in this configuration.",
        f'SELECT last("active_coefficient") AS "value" {of_bench("model", *_OF_PROBE)}',
        absent="No model yet",
        unit=_PER_DEGREE,
        decimals=4,
    )
    origin = tiles.origin_of_readings("probe", "room")
    configurations = f'SELECT "configuration" {of_bench("setup")} ORDER BY time DESC'
    latest_fit = f'SELECT last("model") {of_bench("scatter", *_OF_PROBE)}'
    return dashboard(
        "drift",
        "The probe's reading against temperature, and C_r before and after correction.",
        [
            choice("configuration", "Configuration", configurations),
            choice("fit", "Latest fit", latest_fit, hidden=True),
        ],
        [
            (
                3,
                [
                    (4, tiles.correction()),
                    (6, c_r),
                    (6, uncertainty),
                    (4, coefficient),
                    (4, origin),
                ],
            ),
            (10, [(15, _probe_and_room()), (9, _regression())]),
            (10, [(15, _c_r()), (9, _coefficients())]),
            (7, [(24, _fits())]),
        ],
    )
