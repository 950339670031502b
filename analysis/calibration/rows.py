"""The rows of the budget at one point of a sweep, in % of C_r."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from temcal.analysis.calibration.raw import Measurement, RawSweep, Setup
from temcal.analysis.cell import solve
from temcal.analysis.cell.field import SYSTEM_IMPEDANCE_OHM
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


def marked_if_paper(row: Row) -> Row:
    """A row that repeats the paper's is not the lab's own, whichever file it stands in."""
    repeated = any(
        (row.source.casefold(), row.value) == (old.source.casefold(), old.value)
        for old in PAPER_ROWS
    )
    return replace(row, origin="paper") if repeated else row


def point_rows(
    raw: RawSweep, visits: Sequence[Measurement], repeatability: float | None, gamma: float | None
) -> list[Row]:
    """The paper's rows and the added ones, then the lab's own, then what was measured."""
    setup = raw.setup
    rows = [*PAPER_ROWS, _field_distribution(setup), _standing_wave(setup, gamma)]
    rows += _temperature(raw, visits)
    measured = {row.source: row for row in rows if row.origin == "measured"}
    if repeatability is not None:
        measured["Repeatability"] = Row(
            "Repeatability", repeatability, dof=len(visits) - 1, origin="measured"
        )
    if readout := readout_stability(visits):
        measured[readout.source] = readout
    rows = _with_lab_rows([measured.get(row.source, row) for row in rows], setup.budget)
    return _covering_50_ohm(_without_empty_groups(rows), setup)


def uncorrected_db(setup: Setup, room_c: Sequence[float]) -> float:
    """The half-width of the whole effect of temperature.

    The electronics lag behind the room, so its furthest excursion counts, not the present one.
    """
    excursion_c = max(
        (abs(each - setup.reference_c) for each in room_c), default=setup.allowances.room_c
    )
    return setup.allowances.slope_db_per_c * excursion_c


def readout_stability(visits: Sequence[Measurement]) -> Row | None:
    """The standard deviation of one analyzer reading, pooled over the repeats."""
    dof = sum(len(each.probe_dbm) - 1 for each in visits)
    if not dof:
        return None
    powers = [10 ** (np.array(each.probe_dbm) / 10) for each in visits]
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


def _standing_wave(setup: Setup, gamma: float | None) -> Row:
    if gamma is None:
        value = 100 * setup.allowances.gamma
        return Row("Standing wave", value, "u-shaped", origin="assumed", note="no reflected sensor")
    return Row("Standing wave", 100 * gamma, "u-shaped", origin="measured")


def _temperature(raw: RawSweep, visits: Sequence[Measurement]) -> list[Row]:
    setup = raw.setup
    corrections = [each.drift for each in visits if each.drift]
    if len(corrections) < len(visits):
        value = PERCENT_PER_DB * uncorrected_db(setup, raw.temperature("room").value_c)
        note = f"not corrected: up to {setup.allowances.slope_db_per_c:g} dB/°C"
        return [Row("Temperature", value, "rectangular", origin="assumed", note=note)]

    # One model corrects every repeat, so its error does not average out.
    left = PERCENT_PER_DB * float(np.mean([each.u_db for each in corrections]))
    rows = [Row("Temperature", left, origin="measured", note="left after correction")]
    if is_other_tone(raw.tone_hz, visits[0].frequency_hz):
        share = setup.allowances.other_frequency
        value = PERCENT_PER_DB * share * float(np.mean([abs(e.drift_db) for e in corrections]))
        note = f"{100 * share:g} % of the correction"
        rows.append(
            Row("Drift at this frequency", value, "rectangular", origin="assumed", note=note)
        )
    return rows


def _with_lab_rows(rows: Sequence[Row], own: Sequence[Row]) -> list[Row]:
    """A lab's row replaces the one of its name, unless that was measured. Others are added."""
    merged, added = list(rows), []
    for row in map(marked_if_paper, own):
        index = next((i for i, old in enumerate(rows) if _replaces(row, old)), None)
        if index is None or merged[index] is not rows[index]:
            added.append(row)
        elif rows[index].origin != "measured":
            merged[index] = replace(row, source=rows[index].source)
    return merged + added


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
