"""The rows of the budget at one point of a sweep, in % of C_r."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from temcal.analysis.calibration.raw import Measurement, RawSweep, Setup
from temcal.analysis.calibration.standing_wave import STANDING_WAVE
from temcal.analysis.cell import solve
from temcal.analysis.cell.field import SYSTEM_IMPEDANCE_OHM
from temcal.analysis.drift.lag import lag_offset
from temcal.analysis.drift.series import Series
from temcal.analysis.drift.tone import is_other_tone
from temcal.analysis.uncertainty.budget import DIVISORS, Row

PERCENT_PER_DB = 100 * math.log(10) / 20  # of an amplitude, to first order
FIELD, ANALYZER = "E-field", "Spectrum power"
OTHER_FREQUENCY = "other frequency"

PAPER_READOUT = Row("readout stability", 0.5445, "normal", 1, 9, ANALYZER, "paper")
PAPER_ROWS = (
    Row(FIELD),
    Row("power", 2.0, "normal", 0.5, 999, FIELD, "paper"),
    Row("impedance", 1.0478, "rectangular", 0.5, 999, FIELD, "paper"),
    Row("septum height", 0.8333, "rectangular", 1, 999, FIELD, "paper"),
    Row(ANALYZER, sensitivity=0.5),
    Row("mismatch", 0.8264, "u-shaped", 1, 999, ANALYZER, "paper"),
    Row("accuracy", 2.6833, "rectangular", 1, 999, ANALYZER, "paper"),
    PAPER_READOUT,
    Row("Repeatability", 0.8768, "normal", 1, 4, "", "paper"),
)
REMOUNTING = Row("Remounting", 0.3, origin="assumed", note="the repeats share one mounting")
# Time constants that the probe's electronics may have.
_LAGS_S = (600.0, 1800.0, 5400.0)


def marked_if_paper(own: Sequence[Row]) -> list[Row]:
    """A row that repeats the paper's is not the lab's own, whichever file it stands in."""
    papers = {(old.source.casefold(), old.value) for old in PAPER_ROWS if old.value}
    repeated = [row for row in own if (row.source.casefold(), row.value) in papers]
    # The paper's figure for the power is so round that a lab may well have it too.
    if [row.source.casefold() for row in repeated] == ["power"]:
        return list(own)
    return [replace(row, origin="paper") if row in repeated else row for row in own]


def point_rows(
    raw: RawSweep,
    measurements: Sequence[Measurement],
    scatter_percent: float | None,
    observed: Sequence[Row],
) -> list[Row]:
    """The paper's rows, replaced by measured ones; the added rows; and then the lab's own.

    `observed` are added rows that come from the point's checks.
    """
    setup = raw.setup
    measured = {row.source: row for row in filter(None, [readout_stability(measurements)])}
    if scatter_percent is not None:
        measured["Repeatability"] = Row(
            "Repeatability", scatter_percent, dof=len(measurements) - 1, origin="measured"
        )
    rows = [measured.get(row.source, row) for row in PAPER_ROWS]
    rows += [_field_distribution(setup), *observed, *_temperature(raw, measurements), REMOUNTING]
    rows = _with_lab_rows(rows, setup.budget)
    return _covering_50_ohm(_without_empty_groups(rows), setup)


def uncorrected_db(setup: Setup, room_c: Sequence[float]) -> float:
    """The half-width of the whole effect of temperature.

    The electronics lag behind the room, so its furthest excursion counts, not the present one.
    """
    excursion_c = max(
        (abs(each - setup.reference_c) for each in room_c), default=setup.allowances.room_c
    )
    return setup.allowances.slope_db_per_c * excursion_c


def readout_stability(measurements: Sequence[Measurement]) -> Row | None:
    """The standard deviation of one analyzer reading, pooled over the repeats."""
    dof = sum(len(each.probe_dbm) - 1 for each in measurements)
    if not dof:
        return None
    powers = [10 ** (np.array(each.probe_dbm) / 10) for each in measurements]
    squares = sum(float(np.sum((power / power.mean() - 1) ** 2)) for power in powers)
    value = 100 * math.sqrt(squares / dof)
    return Row("readout stability", value, dof=dof, group=ANALYZER, origin="measured")


def _field_distribution(setup: Setup) -> Row:
    ratios = solve(setup.cell).ratio_over_probe(setup.probe_m)
    return Row(
        "Field distribution",
        100 * max(abs(ratio - 1) for ratio in ratios),
        "rectangular",
        origin="computed",
        note=f"over {setup.probe_m * 1e3:g} mm",
    )


def stored_heat_c(raw: RawSweep) -> list[float]:
    """Temperatures that slow parts may still have had, from before the run or a resume."""
    found = list(raw.temperature("cell").value_c)
    for earlier in raw.earlier_room:
        room = Series(np.array(earlier.time_s), np.array(earlier.value_c))
        found += [float(room.value[-1] + lag_offset(room, lag_s)[-1]) for lag_s in _LAGS_S]
    return found


def _temperature(raw: RawSweep, measurements: Sequence[Measurement]) -> list[Row]:
    setup, room_c = raw.setup, raw.temperature("room").value_c
    corrections = [each.drift for each in measurements if each.drift]
    if len(corrections) < len(measurements):
        slope_db_per_c = setup.allowances.slope_db_per_c
        stored_db = uncorrected_db(setup, stored) if (stored := stored_heat_c(raw)) else 0.0
        in_run_db = uncorrected_db(setup, room_c)
        whole_db = max(in_run_db, stored_db)
        note = f"not corrected: up to {slope_db_per_c:g} dB/°C"
        if stored_db > in_run_db:
            note += ", with heat or cold stored earlier"
        row = Row(
            "Temperature", PERCENT_PER_DB * whole_db, "rectangular", origin="assumed", note=note
        )
        return [row, _thermometer(setup, slope_db_per_c)] if room_c else [row]

    # One model corrects every repeat, so its error does not average out.
    left = PERCENT_PER_DB * float(np.mean([each.u_db for each in corrections]))
    rows = [Row("Temperature", left, origin="measured", note="left after correction")]
    model = raw.drift_model
    rows.append(
        _thermometer(
            setup, model.coefficient_db_per_c if model else setup.allowances.slope_db_per_c
        )
    )
    if is_other_tone(raw.tone_hz, measurements[0].frequency_hz):
        share = setup.allowances.other_frequency
        value = PERCENT_PER_DB * share * float(np.mean([abs(e.drift_db) for e in corrections]))
        note = f"{100 * share:g} % of the correction"
        rows.append(
            Row("Drift at this frequency", value, "rectangular", origin="assumed", note=note)
        )
    return rows


def _thermometer(setup: Setup, slope_db_per_c: float) -> Row:
    """A thermometer that reads high refers the result to a lower temperature than is stated."""
    error_c = setup.allowances.thermometer_c
    value = PERCENT_PER_DB * abs(slope_db_per_c) * error_c
    return Row("Thermometer", value, "rectangular", origin="assumed", note=f"±{error_c:g} °C")


def _with_lab_rows(rows: Sequence[Row], own: Sequence[Row]) -> list[Row]:
    """A lab's row replaces its namesake, unless that is measured and larger. Others are added."""
    merged, added = list(rows), []
    for row in marked_if_paper(own):
        index = next((i for i, old in enumerate(rows) if _replaces(row, old)), None)
        if index is None or merged[index] is not rows[index]:
            added.append(row)
        elif not _is_measured(rows[index]) or _effect(row, own) > _effect(rows[index], ()):
            merged[index] = replace(row, source=rows[index].source)
    return merged + added


def _is_measured(row: Row) -> bool:
    """These two hold measurements even when they are marked for an assumption."""
    return row.origin == "measured" or row.source in (STANDING_WAVE, "Harmonics")


def _effect(row: Row, own: Sequence[Row]) -> float:
    """Its standard uncertainty in the result. A group of the lab's counts as the larger."""
    groups = {each.source: each.sensitivity for each in (*PAPER_ROWS, *own)}
    if row.value is None:
        return math.inf
    return row.value / DIVISORS[row.distribution] * abs(row.sensitivity * groups.get(row.group, 1))


def _replaces(row: Row, old: Row) -> bool:
    """A "mismatch" of the field, say, is no substitute for that of the analyzer."""
    crossed = {row.group, old.group} == {FIELD, ANALYZER}
    return row.source.casefold() == old.source.casefold() and not crossed


def _without_empty_groups(rows: list[Row]) -> list[Row]:
    """A lab may move a group's rows elsewhere, or give the whole group as one figure."""
    figures = {row.source for row in rows if row.value is not None} & {FIELD, ANALYZER}
    rows = [row for row in rows if row.group not in figures]
    used = {row.group for row in rows}
    kept = [row for row in rows if row.value is not None or row.source in used]
    return kept if len(kept) == len(rows) else _without_empty_groups(kept)


def _covering_50_ohm(rows: list[Row], setup: Setup) -> list[Row]:
    """A short cell takes its voltage from the load, so a computed Z0 may be the wrong one."""
    impedance = setup.impedance
    if impedance.source == "given":
        return rows
    distance = 100 * abs(impedance.ohm - SYSTEM_IMPEDANCE_OHM) / SYSTEM_IMPEDANCE_OHM
    span = f"from {impedance.ohm:.2f} Ω to 50 Ω"

    def widened(row: Row) -> Row:
        if row.source != "impedance" or row.value is None:
            return row
        half_width = row.value / DIVISORS[row.distribution] * DIVISORS["rectangular"]
        note = f"widened by {distance:.2f} %, {span}"
        return replace(row, value=half_width + distance, distribution="rectangular", note=note)

    if any(row.source == "impedance" and row.value is not None for row in rows):
        return [widened(row) for row in rows]
    # A lab's one figure for the whole field knows nothing of this choice of Z0.
    own = Row("Computed impedance", distance, "rectangular", 0.5, origin="computed", note=span)
    return [*rows, own]
