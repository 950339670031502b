"""From the raw readings of a sweep to C_r, its uncertainty and its validity."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from importlib import metadata
from statistics import fmean, stdev

import numpy as np
from msgspec.structs import replace

from temcal.analysis.calibration.checks import (
    Checks,
    beyond_limits,
    checks_of,
    failures,
    is_usable,
    mean_or_none,
    mean_probe_dbm,
    unexplained_db,
)
from temcal.analysis.calibration.features import find_features
from temcal.analysis.calibration.power_rows import power_rows
from temcal.analysis.calibration.raw import Measurement, RawSweep, Setup
from temcal.analysis.calibration.reflectometer import vswr
from temcal.analysis.calibration.result import Calibration, Linearity, Point, Reason
from temcal.analysis.calibration.rows import OTHER_FREQUENCY, point_rows
from temcal.analysis.calibration.standing_wave import (
    DEFAULT_DIRECTIVITY_DB,
    shows_reflection,
    standing_wave,
)
from temcal.analysis.calibration.table import mhz
from temcal.analysis.cell import (
    antenna_factor_db,
    calibration_factor,
    cutoffs_hz,
    resonances,
    standard_field_v_per_m,
)
from temcal.analysis.cell.summary import check_probe
from temcal.analysis.drift.tone import is_other_tone
from temcal.analysis.uncertainty import Row, evaluate_budget

METHOD_REPEATS = 5
# How near a predicted resonance a point may lie, as a share of its frequency.
RESONANCE_MARGIN = 0.02


def evaluate(raw: RawSweep) -> Calibration:
    """Evaluate a whole sweep, or what there is of one."""
    groups = {group[0].frequency_hz: group for group in _by_frequency(raw.measurements)}
    checks = {hz: checks_of(group, raw) for hz, group in groups.items()}
    gammas = {hz: fmean(each.gammas) for hz, each in checks.items() if each.gammas}
    wave_at = partial(
        standing_wave, raw.setup, gammas=gammas, is_live=shows_reflection(raw, gammas)
    )
    points = [_point(raw, group, checks[hz], wave_at(hz)) for hz, group in groups.items()]
    points, searched = _mark_modes(points, raw.setup)
    linearity = evaluate_linearity(raw.linearity, raw.setup)
    return Calibration(
        id=raw.id,
        software=metadata.version("temcal"),
        points=tuple(points),
        linearity=linearity,
        notes=tuple(_notes(raw, points, linearity, searched)),
        raw=raw,
    )


def evaluate_linearity(steps: Iterable[Measurement], setup: Setup) -> tuple[Linearity, ...]:
    results = []
    for measurements in _by_frequency(filter(is_usable, steps)):
        if len(measurements) < 2:
            continue
        measurements.sort(key=lambda measurement: _field(measurement, setup))
        corrected = all(measurement.drift for measurement in measurements)
        c_r_db = 20 * np.log10(
            [_c_r(measurement, setup, corrected) for measurement in measurements]
        )
        deviations = (c_r_db - c_r_db.mean()).tolist()
        worst_db = max(map(abs, deviations))
        fields = tuple(_field(measurement, setup) for measurement in measurements)
        ok = worst_db <= setup.limits.linearity_db
        results.append(
            Linearity(measurements[0].frequency_hz, fields, tuple(deviations), worst_db, ok)
        )
    return tuple(results)


def _by_frequency(measurements: Iterable[Measurement]) -> list[list[Measurement]]:
    groups = defaultdict(list)
    for each in measurements:
        groups[each.frequency_hz].append(each)
    return [groups[frequency] for frequency in sorted(groups)]


def _field(measurement: Measurement, setup: Setup) -> float:
    assert measurement.forward_dbm is not None
    incident_dbm = setup.reflectometer.incident_dbm(
        measurement.frequency_hz, measurement.forward_dbm
    )
    return standard_field_v_per_m(incident_dbm, setup.cell, setup.impedance.ohm)


def _c_r(measurement: Measurement, setup: Setup, corrected: bool) -> float:
    drift_db = measurement.drift.drift_db if corrected and measurement.drift else 0.0
    return calibration_factor(_field(measurement, setup), mean_probe_dbm(measurement) - drift_db)


def _point(
    raw: RawSweep, all_measurements: Sequence[Measurement], checks: Checks, wave: Row
) -> Point:
    setup, frequency_hz = raw.setup, all_measurements[0].frequency_hz
    measurements = [measurement for measurement in all_measurements if is_usable(measurement)]
    reasons = list(failures(all_measurements))
    if not measurements:
        return Point(frequency=frequency_hz, reasons=tuple(reasons))

    # A mean of corrected and uncorrected repeats would refer to no single temperature.
    corrected = all(measurement.drift for measurement in measurements)
    repeats = [_c_r(measurement, setup, corrected) for measurement in measurements]
    c_r = fmean(repeats)
    sd = stdev(repeats) if len(repeats) > 1 else None
    scatter_percent = None if sd is None else 100 * sd / c_r
    observed = [wave, *power_rows(raw, measurements, checks)]
    budget = evaluate_budget(point_rows(raw, measurements, scatter_percent, observed))
    gamma = mean_or_none(checks.gammas)

    marks = {
        mark
        for measurement in measurements
        if corrected and measurement.drift
        for mark in measurement.drift.marks
    }
    if corrected and is_other_tone(raw.tone_hz, frequency_hz):
        marks.add(OTHER_FREQUENCY)
    reasons += beyond_limits(checks, scatter_percent, setup)
    return Point(
        frequency=frequency_hz,
        c_r=c_r,
        c_r_raw=fmean(_c_r(measurement, setup, corrected=False) for measurement in measurements),
        sd=sd,
        expanded=budget.expanded,
        k=budget.k,
        dof=budget.dof,
        valid=not reasons,
        reasons=tuple(reasons),
        antenna_factor=antenna_factor_db(c_r),
        field=fmean(_field(measurement, setup) for measurement in measurements),
        repeats=len(measurements),
        corrected=corrected,
        marks=tuple(sorted(marks)),
        gamma=gamma,
        vswr=vswr(gamma) if gamma is not None and gamma < 1 else None,
        through_error_db=mean_or_none(checks.through_errors_db),
        generator_error_db=mean_or_none(checks.generator_errors_db),
        above_noise_db=min(checks.margins_db, default=None),
        budget=budget,
    )


def _mark_modes(points: list[Point], setup: Setup) -> tuple[list[Point], bool]:
    """The points with higher modes marked, and whether the sweep was dense enough to search."""
    curve = [
        (point.frequency, point.c_r, (point.sd or 0) / point.c_r / math.sqrt(point.repeats))
        for point in points
        if point.c_r and all(reason.cause != "low signal" for reason in point.reasons)
    ]
    frequency_hz, c_r, error = np.array(curve).reshape(-1, 3).T
    cutoff_hz = min(cutoffs_hz(setup.cell).values())
    features = find_features(
        frequency_hz,
        20 * np.log10(c_r),
        20 * np.log10(1 + error),
        cutoff_hz,
        setup.limits.mode_feature_db,
    )
    predicted = resonances(setup.cell)
    unchecked = features is None and setup.cell.length_m is None

    def marked(point: Point) -> Point:
        texts = [
            f"higher mode: {each.mode} is predicted to resonate here"
            for each in predicted
            if each.low_hz * (1 - RESONANCE_MARGIN) <= point.frequency
            and point.frequency <= each.high_hz * (1 + RESONANCE_MARGIN)
        ][:1]
        if features and point.frequency in features:
            off_db = features[point.frequency]
            plain = abs(off_db) > setup.limits.mode_feature_db
            seen = f"{off_db:+.2f} dB off the smooth curve" if plain else "beside a strong feature"
            texts.insert(0, f"higher mode: {seen}")
        if unchecked and point.c_r and point.frequency >= cutoff_hz:
            texts.append(
                "higher mode: too few points to check above the cut-off; "
                "add frequencies, or give cell.length"
            )
        reasons = (*(Reason("higher mode", text) for text in texts), *point.reasons)
        return replace(point, valid=not reasons, reasons=reasons)

    return [marked(point) for point in points], features is not None


def _notes(
    raw: RawSweep, points: Sequence[Point], linearity: Sequence[Linearity], searched: bool
) -> Iterator[str]:
    setup = raw.setup
    read = [point for point in points if point.c_r]
    if not raw.complete:
        yield "The sweep was stopped before its end."
    if read and (fewest := min(point.repeats for point in read)) < METHOD_REPEATS:
        yield f"Some points have {fewest} of the method's {METHOD_REPEATS} repeats."
    if uncorrected := sum(not point.corrected for point in read):
        yield (
            f"{uncorrected} of {len(read)} points are not corrected to {setup.reference_c:g} °C, "
            "for want of a usable drift model. Their budget holds the whole effect of temperature."
        )
    marks = {mark for point in read for mark in point.marks}
    if OTHER_FREQUENCY in marks:
        tone_hz = raw.tone_hz
        yield (
            f"The drift model was fitted at {mhz(tone_hz) if tone_hz else 'an unknown frequency'}. "
            f"At any other, {100 * setup.allowances.other_frequency:g} % of the correction is "
            "added to the budget."
        )
    if others := sorted(marks - {OTHER_FREQUENCY}):
        yield f"Some drift corrections are marked {', '.join(others)}, with a wider uncertainty."
    if setup.impedance.source != "given":
        yield f"Z0 is {setup.impedance}. The impedance row is widened to cover 50 Ω."
    if not (probe := check_probe(setup.cell, setup.probe_m)).ok:
        yield probe.text
    if not searched:
        yield (
            "The sweep passes the lowest cut-off with too few points to find a higher mode in "
            "C_r. Add frequencies."
        )
    if setup.reflectometer.directivity is None and any(p.gamma is not None for p in read):
        yield (
            f"The coupler's directivity is assumed to be {DEFAULT_DIRECTIVITY_DB:g} dB. Give "
            "reflectometer.directivity for a budget of your own coupler."
        )
    errors_db = [point.generator_error_db or 0.0 for point in read if point.valid]
    error_db = max(errors_db, key=lambda db: unexplained_db(db, setup), default=0.0)
    if unexplained_db(error_db, setup) > setup.limits.generator_db:
        yield (
            f"The incident power is up to {error_db:+.1f} dB from the generator's level and gain, "
            "but the through sensor confirms it. Check calibration.amplifier_gain."
        )
    unchecked = {
        "The match": any(point.gamma is None for point in read),
        "The through power": any(point.through_error_db is None for point in read),
        "The margin above the noise": any(point.above_noise_db is None for point in read),
    }
    yield from (f"{name} was not checked at every point." for name, gap in unchecked.items() if gap)
    if read and "forward" not in raw.zeros_w:
        yield "The forward sensor's zero was not read again at the end."
    for each in linearity:
        if not each.ok:
            yield (
                f"At {mhz(each.frequency)}, C_r moves by {each.worst_db:.2f} dB between "
                f"{each.fields[0]:.3g} and {each.fields[-1]:.3g} V/m. It holds only near the "
                "field of the calibration."
            )
    yield from setup.origins
