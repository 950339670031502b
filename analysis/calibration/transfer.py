"""The calibrated probe in use: from an analyzer reading to a field."""

import math
from dataclasses import dataclass, field

from msgspec import Struct

from temcal.analysis.calibration.checks import is_usable
from temcal.analysis.calibration.curve import Factor, factor_at
from temcal.analysis.calibration.raw import DriftCorrection
from temcal.analysis.calibration.result import Calibration, Linearity, Point
from temcal.analysis.calibration.rows import (
    OTHER_FREQUENCY,
    PAPER_READOUT,
    PERCENT_PER_DB,
    readout_stability,
    uncorrected_db,
)
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.cell import field_from_reading
from temcal.analysis.drift.tone import is_other_tone
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import Row, evaluate_budget

_PLAUSIBLE_DBM = (-200.0, 60.0)
# A field outside the calibrated ones by more than this factor is marked.
_FIELD_MARGIN = 2.0


class FieldReading(Struct, frozen=True):
    frequency: float  # Hz
    reading: float  # dBm
    field: float  # V/m
    u: float  # %, standard
    expanded: float  # %, at 95 %
    k: float
    c_r: float
    drift_db: float | None  # what was taken off the reading, if anything
    marks: tuple[str, ...]


@dataclass(frozen=True)
class CableChange:
    """The loss of the cable in use, and of the one that the calibration had."""

    new: FrequencyTable
    old: FrequencyTable
    u_db: float = 0.05


@dataclass(frozen=True)
class FieldConverter:
    """Converts a probe's readings to fields, by a calibration.

    `tone_hz` is the frequency at which the drift model in use was fitted, if known. The
    calibration's budget counts in full. Its analyzer terms could partly cancel, but the level, and
    so the analyzer's error, is seldom that of the calibration.
    """

    calibration: Calibration
    tone_hz: float | None = None
    cable: CableChange | None = None
    _factors: dict[float, Factor] = field(default_factory=dict, repr=False, compare=False)

    def factor(self, frequency_hz: float) -> Factor:
        """C_r for the cable in use, with every uncertainty row except temperature."""
        if frequency_hz not in self._factors:
            stored = factor_at(self.calibration, frequency_hz)
            c_r, rows = stored.c_r, [*stored.rows, self._readout(frequency_hz)]
            if cable := self.cable:
                c_r *= 10 ** ((cable.new.at(frequency_hz) - cable.old.at(frequency_hz)) / 20)
                rows.append(Row("cable", PERCENT_PER_DB * cable.u_db))
            self._factors[frequency_hz] = Factor(c_r, tuple(rows))
        return self._factors[frequency_hz]

    def covers(self, frequency_hz: float) -> bool:
        try:
            self.factor(frequency_hz)
        except InputError:
            return False
        return True

    def convert(
        self,
        frequency_hz: float,
        probe_dbm: float,
        *,
        drift: DriftCorrection | None = None,
        room_c: float | None = None,
    ) -> FieldReading:
        """Convert a reading in dBm to a field with its uncertainty.

        Without `drift`, the whole effect of temperature counts as uncertainty: that of `room_c` or
        of the room's allowed band, whichever is greater.
        """
        if not _PLAUSIBLE_DBM[0] < probe_dbm < _PLAUSIBLE_DBM[1]:
            raise InputError(f"{probe_dbm:g} dBm is no analyzer's reading. Check its unit.")
        setup = self.calibration.raw.setup
        factor = self.factor(frequency_hz)
        rows, marks = list(factor.rows), list(drift.marks) if drift else ["not corrected"]
        if drift:
            rows.append(Row("temperature", PERCENT_PER_DB * drift.u_db))
            if is_other_tone(self.tone_hz, frequency_hz):
                allowance_db = setup.allowances.other_frequency * abs(drift.drift_db)
                rows.append(Row(OTHER_FREQUENCY, PERCENT_PER_DB * allowance_db, "rectangular"))
                marks.append(OTHER_FREQUENCY)
        else:
            # The instrument lags the room, so allow at least the band whatever `room_c` is.
            whole_db = max(
                uncorrected_db(setup, []), uncorrected_db(setup, [] if room_c is None else [room_c])
            )
            rows.append(Row("temperature", PERCENT_PER_DB * whole_db, "rectangular"))

        field_v_per_m = field_from_reading(factor.c_r, probe_dbm - (drift.drift_db if drift else 0))
        marks += self._level_marks(frequency_hz, field_v_per_m)
        if (run := self._linearity(frequency_hz)) and not run.ok:
            # Used as a standard uncertainty, since two fields can differ by twice this much.
            rows.append(Row("linearity", PERCENT_PER_DB * run.worst_db))
            marks.append("linearity failed")
        budget = evaluate_budget(rows)
        return FieldReading(
            frequency=frequency_hz,
            reading=probe_dbm,
            field=field_v_per_m,
            u=budget.combined,
            expanded=budget.expanded,
            k=budget.k,
            c_r=factor.c_r,
            drift_db=drift.drift_db if drift else None,
            marks=tuple(marks),
        )

    def _readout(self, frequency_hz: float) -> Row:
        """The readout stability of a new reading, taken to equal that of the calibration."""
        point = self._nearest(frequency_hz)
        for line in point.budget.sources if point.budget else ():
            if line.source == "readout stability":
                return Row(line.source, line.in_result, dof=line.dof)
        # The lab gave the analyzer's group as one figure, so the budget has no such row.
        measurements = [
            m for m in self.calibration.raw.measurements if m.frequency_hz == point.frequency
        ]
        row = readout_stability(list(filter(is_usable, measurements))) or PAPER_READOUT
        return Row(row.source, row.value, sensitivity=0.5, dof=row.dof)

    def _linearity(self, frequency_hz: float) -> Linearity | None:
        runs = self.calibration.linearity
        return min(runs, key=lambda run: abs(run.frequency - frequency_hz), default=None)

    def _nearest(self, frequency_hz: float) -> Point:
        return min(self.calibration.valid_points, key=lambda p: abs(p.frequency - frequency_hz))

    def _level_marks(self, frequency_hz: float, field_v_per_m: float) -> list[str]:
        point = self._nearest(frequency_hz)
        if not point.field:
            return []
        marks = []
        run = self._linearity(frequency_hz)
        tried = [point.field, *(run.fields if run and run.ok else ())]
        if not min(tried) / _FIELD_MARGIN <= field_v_per_m <= max(tried) * _FIELD_MARGIN:
            marks.append("linearity not checked at this field")
        if point.above_noise_db is not None:
            margin_db = point.above_noise_db + 20 * math.log10(field_v_per_m / point.field)
            if margin_db < self.calibration.raw.setup.limits.above_noise_db:
                marks.append("near the calibration's noise floor")
        return marks
