"""An evaluated calibration."""

from typing import Literal

from msgspec import Struct

from temcal.analysis.calibration.raw import FORMAT_VERSION, RawSweep
from temcal.analysis.cell import Impedance
from temcal.analysis.uncertainty import Budget

Cause = Literal[
    "higher mode",
    "through mismatch",
    "generator mismatch",
    "poor match",
    "overload",
    "low signal",
    "scatter",
    "cell size",
    "fault",
]


class Reason(Struct, frozen=True):
    cause: Cause
    text: str


class Point(Struct, frozen=True, kw_only=True):
    """C_r in (V/m)/√W at one frequency. Where nothing could be read, its figures are None."""

    frequency: float  # Hz
    c_r: float | None = None  # at the reference temperature, if `corrected`
    c_r_raw: float | None = None
    sd: float | None = None  # of the repeats, in C_r's unit
    expanded: float | None = None  # %, at 95 %
    k: float | None = None
    dof: float | None = None
    valid: bool = False
    reasons: tuple[Reason, ...] = ()
    antenna_factor: float | None = None  # dB/m
    field: float | None = None  # V/m
    repeats: int = 0
    corrected: bool = False
    marks: tuple[str, ...] = ()
    gamma: float | None = None
    vswr: float | None = None
    through_error_db: float | None = None
    generator_error_db: float | None = None  # incident power less the generator's level and gain
    above_noise_db: float | None = None
    budget: Budget | None = None


class Linearity(Struct, frozen=True):
    """How far C_r departs from its mean as the field is stepped."""

    frequency: float
    fields: tuple[float, ...]
    deviations_db: tuple[float, ...]
    worst_db: float
    ok: bool


class CalibrationSummary(Struct, frozen=True, kw_only=True):
    """A calibration's results without its raw data. Frequencies are in Hz."""

    version: int
    id: str
    recomputed_from: str | None
    bench: str
    item: str
    label: str
    started_s: float
    finished_s: float
    simulated: bool
    complete: bool
    impedance: Impedance
    reference: float  # °C
    valid_ranges: list[tuple[float, float]]
    notes: tuple[str, ...]
    points: tuple[Point, ...]
    linearity: tuple[Linearity, ...]
    serial: str = ""


class Calibration(Struct, frozen=True, kw_only=True):
    version: int = FORMAT_VERSION
    id: str
    recomputed_from: str | None = None
    software: str  # the version of temcal that evaluated it
    points: tuple[Point, ...]
    linearity: tuple[Linearity, ...] = ()
    notes: tuple[str, ...] = ()  # departures from the method, and whatever else a reader must know
    raw: RawSweep

    @property
    def valid_points(self) -> tuple[Point, ...]:
        return tuple(point for point in self.points if point.valid)

    @property
    def valid_ranges_hz(self) -> list[tuple[float, float]]:
        """Each unbroken run of valid points."""
        ranges: list[tuple[float, float]] = []
        previous_valid = False
        for point in self.points:
            if point.valid:
                low = ranges.pop()[0] if previous_valid else point.frequency
                ranges.append((low, point.frequency))
            previous_valid = point.valid
        return ranges

    def summary(self) -> CalibrationSummary:
        raw = self.raw
        return CalibrationSummary(
            version=self.version,
            id=self.id,
            recomputed_from=self.recomputed_from,
            bench=raw.bench,
            item=raw.item,
            serial=raw.serial,
            label=raw.label,
            started_s=raw.started_s,
            finished_s=raw.finished_s,
            simulated=raw.simulated,
            complete=raw.complete,
            impedance=raw.setup.impedance,
            reference=raw.setup.reference_c,
            valid_ranges=self.valid_ranges_hz,
            notes=self.notes,
            points=self.points,
            linearity=self.linearity,
        )
