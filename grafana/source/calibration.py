"""Calibration: one run over frequency."""

from temcal.grafana.source import tiles
from temcal.grafana.source.frame import choice, dashboard
from temcal.grafana.source.panels import (
    BLUE,
    C_R_UNIT,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    WITHOUT_TIME,
    enveloped,
    over_frequency,
    over_time,
    shaded,
    sorted_by,
    stat,
    style,
    table,
)
from temcal.grafana.source.queries import Json, chosen, envelope, of_bench

_ALL = of_bench("calibration", chosen("run"))
_VALID = f'{_ALL} AND "valid" = 1'
_INVALID = f'{_ALL} AND "valid" = 0'
_DESCENDING = 2


def _valid_or_not(valid_columns: str, invalid_columns: str) -> str:
    """One frame in which an invalid point breaks the line of the valid ones."""
    return (
        f'SELECT * FROM (SELECT "frequency", {valid_columns} {_VALID}), '
        f'(SELECT "frequency", {invalid_columns} {_INVALID})'
    )


def _invalid_style() -> Json:
    return style("invalid", RED, custom_drawStyle="points", custom_pointSize=9)


def _curve() -> Json:
    return over_frequency(
        "C_r over frequency",
        "The mean of the repeats, shaded by one standard deviation. Invalid points stand apart "
        "as large dots; the table below says why.",
        _valid_or_not(
            '"c_r" AS "C_r", "c_r" - "sd" AS "C_r − sd", "c_r" + "sd" AS "C_r + sd"',
            '"c_r" AS "invalid"',
        ),
        [style("C_r", BLUE), *shaded("C_r − sd", "C_r + sd", BLUE), _invalid_style()],
        unit=C_R_UNIT,
    )


def _checks() -> list[tuple[int, Json]]:
    match = over_frequency(
        "Match",
        "The magnitude of the cell's reflection coefficient, from the reflectometer.",
        f'SELECT "frequency", "gamma" AS "|Γ|" {_ALL}',
        [style("|Γ|", ORANGE, decimals=3)],
        unit="none",
    )
    through = over_frequency(
        "Through check",
        "The power behind the cell against what the reflectometer implies. 0 dB is perfect.",
        f'SELECT "frequency", "through_error_db" AS "through error" {_ALL}',
        [style("through error", GREEN, decimals=2)],
        unit="dB",
    )
    uncertainty = over_frequency(
        "Expanded uncertainty",
        "Of C_r, from each point's budget.",
        _valid_or_not('"expanded" AS "U"', '"expanded" AS "invalid"'),
        [style("U", PURPLE, decimals=2), _invalid_style()],
        unit="percent",
    )
    return [(8, match), (8, through), (8, uncertainty)]


def _budget(title: str, description: str, depth: str) -> Json:
    # The 0 keeps the query valid while there is no run, and so no frequency to choose.
    hertz = "0${megahertz} * 1000000"
    at_frequency = (f'"frequency" > {hertz} - 0.5', f'"frequency" < {hertz} + 0.5')
    where = of_bench("budget", chosen("run"), *at_frequency, f'"depth" {depth}')
    bar = {"type": "gauge", "mode": "basic", "valueDisplayMode": "text"}
    return table(
        title,
        description,
        f'SELECT "source", "contribution" {where}',
        [style("contribution", BLUE, unit="percent", decimals=3, min=0, custom_cellOptions=bar)],
        [WITHOUT_TIME, sorted_by("contribution", descending=True)],
        absent="None",
    )


def _summary() -> list[tuple[int, Json]]:
    def last(field: str) -> str:
        return f'SELECT last("{field}") AS "value" {_ALL}'

    def count(title: str, description: str, where: str) -> Json:
        query = f'SELECT count("frequency") AS "value" {where}'
        return stat(title, description, query, absent="None", unit="none")

    finished = stat(
        "Finished",
        "When the run's last sweep ended.",
        last("frequency"),
        absent="No run yet",
        field="Time",
        unit="dateTimeAsIso",
    )
    return [
        (5, finished),
        (5, stat("Item", "What was calibrated.", last("item"), absent="None")),
        (4, stat("Label", "The operator's name for the run.", last("label"), absent="None")),
        (3, count("Valid points", "Those that passed every check.", _VALID)),
        (3, count("Invalid points", "Those that failed a check.", _INVALID)),
        (4, tiles.origin("calibration", "frequency", chosen("run"))),
    ]


def build() -> Json:
    top = _budget(
        "Budget at ${megahertz} MHz",
        "Standard uncertainties of C_r. They add in squares to the combined uncertainty.",
        "= 0",
    )
    parts = _budget(
        "Parts of those rows", "They are already counted in the budget's own rows.", "> 0"
    )
    invalid = table(
        "Why points are invalid",
        "Every invalid point of the run, also those that gave no C_r.",
        f'SELECT "frequency", "reason" {_INVALID}',
        [style("frequency", unit="hertz", decimals=3, custom_width=120)],
        [WITHOUT_TIME],
        absent="None",
    )
    room = over_time(
        "Room and sweeps",
        "The only panel here that follows the time on show. Annotations mark the sweeps.",
        [envelope("room")],
        enveloped("room", BLUE),
        unit="celsius",
        decimals=2,
    )
    # Without a time, InfluxDB 3 would list only the last day's runs.
    runs = (
        f'SHOW TAG VALUES FROM "calibration" WITH KEY = "run" WHERE {chosen("bench")} AND time >= 0'
    )
    return dashboard(
        "calibration",
        "C_r over frequency for one run, with its spread, checks and uncertainty budget.",
        [
            choice("run", "Run", runs, sort=_DESCENDING),
            choice("megahertz", "Budget at, MHz", f'SELECT "frequency" / 1000000 {_VALID}'),
        ],
        [
            (3, _summary()),
            (12, [(24, _curve())]),
            (8, _checks()),
            (9, [(7, top), (7, parts), (10, invalid)]),
            (6, [(24, room)]),
        ],
    )
