"""A drift model, applied to the readings of a probe in use."""

import math
from collections.abc import Mapping

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from temcal.analysis.calibration.raw import DriftCorrection
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.drift import Corrector, DriftModel
from temcal.analysis.errors import InputError

# Half-width allowed for the electronics lagging the room, which one reading cannot show.
_UNSETTLED_C = 0.5
_SETTLING_STEPS = 2000
_PLAIN_MARKS = {"outside": "beyond the temperatures that the model has seen"}


def stored_model(calibration: Calibration) -> DriftModel | None:
    """The model that corrected the calibration itself."""
    used = calibration.raw.drift_model
    return DriftModel.from_json(msgspec.json.encode(used.model)) if used and used.model else None


def check_model(model: DriftModel, calibration: Calibration) -> None:
    reference_c = calibration.raw.setup.reference_c
    if model.unit not in ("", "dB", "dBm"):
        raise InputError(f"The drift model is of a value in {model.unit}. Give one fitted in dB.")
    if not math.isclose(model.reference, reference_c, abs_tol=1e-6):
        raise InputError(
            f"The drift model refers to {model.reference:g} °C, and the calibration to "
            f"{reference_c:g} °C. Fit it again with that reference."
        )


class DriftTracker:
    """Takes thermometer readings over time, and gives the drift correction at any moment."""

    def __init__(
        self, model: DriftModel, history: Mapping[str, tuple[ArrayLike, ArrayLike]]
    ) -> None:
        self._corrector = Corrector(model)
        for name, (time_s, value_c) in history.items():
            order = np.argsort(time_s, kind="stable")
            self._corrector.feed(name, np.asarray(time_s)[order], np.asarray(value_c)[order])

    def feed(self, name: str, time_s: float, value_c: float) -> None:
        self._corrector.feed(name, time_s, value_c)

    def at(self, time_s: float) -> DriftCorrection | None:
        """The correction, or None without a recent temperature, since an old one is unreliable."""
        drift = self._corrector.at(time_s)
        if drift is None or drift.stale:
            return None
        marks = tuple(_PLAIN_MARKS.get(mark, mark) for mark in drift.marks)
        return DriftCorrection(drift.drift, drift.uncertainty, marks)


def steady_state_correction(model: DriftModel, room_c: float) -> DriftCorrection | None:
    """The correction in a room that has long been at one temperature."""
    time_s = np.linspace(-max(model.history_s, 1.0), 0, _SETTLING_STEPS)
    steady = (time_s, np.full(time_s.size, room_c))
    drift = DriftTracker(model, dict.fromkeys(model.thermometers, steady)).at(0.0)
    if drift is None:
        return None
    u_db = math.hypot(drift.u_db, model.coefficient * _UNSETTLED_C / math.sqrt(3))
    return DriftCorrection(drift.drift_db, u_db, (*drift.marks, "taken as settled"))
