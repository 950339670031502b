"""The budget's rows for errors in the power that makes the field, in % of C_r."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean

from temcal.analysis.calibration.checks import Checks, mean_probe_dbm, unexplained_db
from temcal.analysis.calibration.raw import Measurement, RawSweep, Setup
from temcal.analysis.cell import cutoffs_hz
from temcal.analysis.uncertainty.budget import Origin, Row

HARMONICS_READ = 2
# Two good sensors differ by this much, which the row `power` already holds.
_SENSORS_DIFFER_DB = 0.1
# Probe, cell and coupler may pass a harmonic only half as well as they pass the tone.
_HARMONIC_MARGIN = 2.0


def power_rows(raw: RawSweep, measurements: Sequence[Measurement], checks: Checks) -> Iterator[Row]:
    yield from _power_check(checks, raw.setup)
    if (zero_w := raw.zeros_w.get("forward")) is not None:
        forward_dbm = min(each.forward_dbm or 0.0 for each in measurements)
        share = min(abs(zero_w) / (1e-3 * 10 ** (forward_dbm / 10)), 1e3)
        note = f"{zero_w:.2g} W with RF off"
        yield Row("Zero drift", 100 * share, "rectangular", 0.5, origin="measured", note=note)
    yield _harmonics(measurements, raw.setup)
    yield _cell_loss(measurements[0].frequency_hz, raw.setup)


def _percent(level_db: float) -> float:
    """Of the field. No point with 100 dB is valid, and more would overflow the budget."""
    return 100 * (math.pow(10, min(level_db, 100) / 20) - 1)


def _power_check(checks: Checks, setup: Setup) -> Iterator[Row]:
    """Nothing says which side of a disagreement is right, so it counts against the result."""
    if checks.through_errors_db:
        error_db = fmean(checks.through_errors_db)
        excess_db = math.sqrt(max(error_db**2 - _SENSORS_DIFFER_DB**2, 0.0))
        note = f"through sensor {error_db:+z.2f} dB"
    elif checks.generator_errors_db:
        error_db = fmean(checks.generator_errors_db)
        excess_db, note = unexplained_db(error_db, setup), f"{error_db:+z.2f} dB from the generator"
        # Once the cable cannot explain it, count from the cable's likeliest loss.
        excess_db += min(excess_db, setup.allowances.path_loss_db / 2)
    else:
        return
    yield Row("Power check", _percent(excess_db), "rectangular", origin="measured", note=note)


def _harmonics(measurements: Sequence[Measurement], setup: Setup) -> Row:
    """A broadband sensor counts the harmonics' power, and the analyzer reads the tone alone."""
    read = max(measurements, key=lambda each: len(each.harmonics_dbm))
    share = sum(10 ** (min(dbm - mean_probe_dbm(read), 30) / 10) for dbm in read.harmonics_dbm)
    notes = [f"{10 * math.log10(share):.0f} dBc"] if share else []
    share *= _HARMONIC_MARGIN
    if is_assumed := len(read.harmonics_dbm) < HARMONICS_READ:
        share += 10 ** (-setup.allowances.harmonics_db / 10)
        notes.append(f"{-setup.allowances.harmonics_db:g} dBc for those not measured")
    origin: Origin = "assumed" if is_assumed else "measured"
    return Row("Harmonics", 100 * share, "rectangular", 0.5, origin=origin, note=", ".join(notes))


def _cell_loss(frequency_hz: float, setup: Setup) -> Row:
    """Half of it lies before the probe. By the skin effect, it grows with the root of frequency."""
    cutoff_hz = min(cutoffs_hz(setup.cell).values())
    loss_db = setup.allowances.cell_loss_db * math.sqrt(frequency_hz / cutoff_hz)
    note = f"half of {loss_db:.2f} dB"
    return Row("Cell loss", _percent(loss_db / 2), "rectangular", origin="assumed", note=note)
