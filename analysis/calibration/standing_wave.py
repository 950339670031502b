"""A bound on the standing wave at the probe, from a scalar reflectometer.

Let ρ be the cell's own mismatch, G the load's reflection within the cell, and θ the cell's
electrical length. To first order the field at the centre is off by ρ + Re(G·e^(−jθ)), and the input
reflects ρ + G·e^(−2jθ). That can vanish just where the field is furthest off. But somewhere in a
wide band it reaches |ρ| + |G|, which bounds the field's error at every frequency.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import median

import numpy as np

from temcal.analysis.calibration.features import SEARCH_FROM
from temcal.analysis.calibration.raw import RawSweep, Setup
from temcal.analysis.cell import Cell, cutoffs_hz, solve
from temcal.analysis.cell.field import SYSTEM_IMPEDANCE_OHM
from temcal.analysis.cell.geometry import SPEED_OF_LIGHT_M_PER_S
from temcal.analysis.uncertainty.budget import Origin, Row

STANDING_WAVE = "Standing wave"
DEFAULT_DIRECTIVITY_DB = 26.0
# A connected sensor shows its coupler's leak at least, which is this far clear of its own noise.
_ABOVE_ZERO = 5.0
_LEAST_GAMMA = 0.0015


def shows_reflection(raw: RawSweep, gammas: Mapping[float, float]) -> bool:
    """Whether the reflected sensor saw more than its noise anywhere in the sweep."""
    if (zero_w := raw.zeros_w.get("reflected")) is None:
        return max(gammas.values(), default=0.0) >= _LEAST_GAMMA
    readings_dbm = defaultdict(list)
    for each in raw.measurements:
        if each.reflected_dbm is not None:
            readings_dbm[each.frequency_hz].append(each.reflected_dbm)
    highest_dbm = max(map(median, readings_dbm.values()), default=-math.inf)
    return 1e-3 * 10 ** (min(highest_dbm, 100) / 10) > _ABOVE_ZERO * abs(zero_w)


def standing_wave(
    setup: Setup, frequency_hz: float, gammas: Mapping[float, float], *, is_live: bool = True
) -> Row:
    """`gammas` has the measured |Γ| by frequency, for the whole sweep."""
    # A higher mode reflects at its own resonance, and makes no standing wave elsewhere.
    highest_hz = SEARCH_FROM * min(cutoffs_hz(setup.cell).values())
    band = {hz: gamma for hz, gamma in gammas.items() if hz < highest_hz or hz == frequency_hz}
    directivity = setup.reflectometer.directivity
    directivity_db = directivity.at(frequency_hz) if directivity else DEFAULT_DIRECTIVITY_DB
    gamma, leak = max(band.values(), default=0.0), 10 ** (-directivity_db / 20)
    if not (band and is_live):
        why = "the reflected sensor shows nothing" if band else "no reflected sensor"
        band, parts, notes = {}, [max(setup.allowances.gamma, gamma)], [why]
    else:
        default = "" if directivity else " by default"
        parts = [gamma, leak]
        notes = [f"|Γ| up to {gamma:.3f}", f"directivity {directivity_db:.3g} dB{default}"]
    if (unseen := _unseen_mismatch(setup, frequency_hz, list(band))) >= 0.001:
        notes.append(f"{100 * unseen:.1f} % for the cell's impedance")
    # Their phases are independent. At k = 2, this still covers the sum of any two.
    half_width = 100 * math.hypot(*parts, unseen)
    origin: Origin = "measured" if band and directivity else "assumed"
    return Row(STANDING_WAVE, half_width, "u-shaped", origin=origin, note=", ".join(notes))


def _unseen_mismatch(setup: Setup, frequency_hz: float, band_hz: list[float]) -> float:
    """The field's error from the cell's own impedance, as far as the band cannot have shown it."""
    phase_per_hz = math.tau * _possible_lengths_m(setup.cell) / SPEED_OF_LIGHT_M_PER_S
    shown = np.abs(np.sin(np.outer(phase_per_hz, band_hz))).max(axis=1, initial=0.0)
    own, chosen = map(_mismatch, (solve(setup.cell).impedance_ohm, setup.impedance.ohm))
    error = np.abs(own * (1 - np.cos(phase_per_hz * frequency_hz)) - chosen)
    unseen = float(np.max(np.maximum(error - abs(chosen), 0) * (1 - shown)))
    # A short cell takes its voltage from the load. For a computed Z0, the impedance row has that.
    return unseen + (abs(chosen) if setup.impedance.source == "given" else 0.0)


def _mismatch(ohm: float) -> float:
    return (ohm - SYSTEM_IMPEDANCE_OHM) / (ohm + SYSTEM_IMPEDANCE_OHM)


def _possible_lengths_m(cell: Cell) -> np.ndarray:
    """From connector to connector."""
    if cell.overall_length_m:
        return cell.overall_length_m * np.linspace(0.9, 1.2, 50)
    if cell.length_m:
        return cell.length_m * np.linspace(1.0, 2.5, 100)
    return cell.width_m * np.linspace(0.5, 3.5, 200)
