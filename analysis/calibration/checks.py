"""What the other instruments say of a point's readings, and the limits that make it invalid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from temcal.analysis.calibration.raw import Measurement, RawSweep, Setup
from temcal.analysis.calibration.result import Reason
from temcal.analysis.cell import Cell, solve

# No instrument reads past this; such a number is its code for overload or for no reading.
_PLAUSIBLE_DBM = 250.0
# A cell for a 50 Ω system lies well within this range.
_PLAUSIBLE_OHM = (40.0, 62.5)


def _is_plausible(power_dbm: float | None) -> bool:
    return power_dbm is not None and abs(power_dbm) < _PLAUSIBLE_DBM


def is_usable(measurement: Measurement) -> bool:
    return (
        not (measurement.overload or measurement.fault)
        and bool(measurement.probe_dbm)
        and all(map(_is_plausible, (measurement.forward_dbm, *measurement.probe_dbm)))
    )


def mean_probe_dbm(measurement: Measurement) -> float:
    return 10 * math.log10(fmean(10 ** (reading / 10) for reading in measurement.probe_dbm))


def mean_or_none(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None


@dataclass(frozen=True)
class Checks:
    """Each list has an entry for every usable repeat in which that check was made."""

    gammas: list[float]
    through_errors_db: list[float]
    generator_errors_db: list[float]
    margins_db: list[float]


def checks_of(measurements: Sequence[Measurement], raw: RawSweep) -> Checks:
    meter, found = raw.setup.reflectometer, Checks([], [], [], [])
    for each in filter(is_usable, measurements):
        hz, forward_dbm = each.frequency_hz, each.forward_dbm
        assert forward_dbm is not None
        if each.reflected_dbm is not None and _is_plausible(each.reflected_dbm):
            found.gammas.append(meter.gamma(hz, forward_dbm, each.reflected_dbm))
        if each.through_dbm is not None and _is_plausible(each.through_dbm) and meter.through_loss:
            error_db = meter.through_error_db(hz, forward_dbm, each.through_dbm)
            found.through_errors_db.append(error_db)
        if each.generator_dbm is not None:
            nominal_dbm = each.generator_dbm + raw.amplifier_gain_db
            found.generator_errors_db.append(meter.incident_dbm(hz, forward_dbm) - nominal_dbm)
        if each.noise_floor_dbm is not None and _is_plausible(each.noise_floor_dbm):
            found.margins_db.append(mean_probe_dbm(each) - each.noise_floor_dbm)
    return found


def unexplained_db(generator_error_db: float, setup: Setup) -> float:
    """How much of the incident power's difference from the generator's a cable cannot explain."""
    return max(generator_error_db, -generator_error_db - setup.allowances.path_loss_db, 0.0)


def cell_size_problem(cell: Cell) -> str | None:
    """A wrong dimension changes the field in proportion, and shows in the computed impedance."""
    if cell.height_m > 3 * cell.width_m:  # the impedance hardly notices this
        return "a cell over three times as high as wide is far from 50 Ω; check the units"
    if _PLAUSIBLE_OHM[0] <= (ohm := solve(cell).impedance_ohm) <= _PLAUSIBLE_OHM[1]:
        return None
    return (
        f"the cell's dimensions give {ohm:.0f} Ω, far from 50 Ω; check their units, and that "
        "the height is the whole inner height"
    )


def failures(measurements: Sequence[Measurement]) -> Iterator[Reason]:
    if overloads := sum(measurement.overload for measurement in measurements):
        yield Reason("overload", f"overload in {overloads} of {len(measurements)} repeats")
    faults = {
        measurement.fault or "a reading is missing"
        for measurement in measurements
        if not (is_usable(measurement) or measurement.overload)
    }
    for fault in sorted(faults):
        yield Reason("fault", fault)


def beyond_limits(checks: Checks, scatter_percent: float | None, setup: Setup) -> Iterator[Reason]:
    limits = setup.limits
    if problem := cell_size_problem(setup.cell):
        yield Reason("cell size", problem)
    if (gamma := max(checks.gammas, default=0.0)) > limits.gamma:
        yield Reason("poor match", f"poor match: |Γ| is {gamma:.3f}, over {limits.gamma:g}")
    if abs(error_db := max(checks.through_errors_db, key=abs, default=0.0)) > limits.through_db:
        yield Reason(
            "through mismatch",
            f"through power is off by {error_db:+.2f} dB, over {limits.through_db:g} dB",
        )
    # Two sensors that agree outweigh the generator, whose cable or amplifier may be undeclared.
    error_db = max(checks.generator_errors_db, key=lambda db: unexplained_db(db, setup), default=0)
    if not checks.through_errors_db and unexplained_db(error_db, setup) > limits.generator_db:
        yield Reason(
            "generator mismatch",
            f"incident power is {error_db:+.1f} dB from the generator's level and gain; "
            "check forward_coupling and amplifier_gain",
        )
    if (margin_db := min(checks.margins_db, default=math.inf)) < limits.above_noise_db:
        yield Reason(
            "low signal",
            f"low signal: {margin_db:.1f} dB above the noise, under {limits.above_noise_db:g} dB",
        )
    if scatter_percent is not None and scatter_percent > limits.scatter_percent:
        yield Reason(
            "scatter",
            f"the repeats scatter by {scatter_percent:.1f} %, over {limits.scatter_percent:g} %",
        )
