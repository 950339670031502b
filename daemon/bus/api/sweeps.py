"""The commands that start, follow and abort a sweep."""

from typing import Annotated

from msgspec import Meta, Struct

from temcal.daemon.bus.api.acquire import Stopped
from temcal.daemon.bus.api.command import Command, FreeText
from temcal.daemon.config.calibration import MOST_REPEATS

MOST_FREQUENCIES = 2000

_Hertz = Annotated[float, Meta(ge=1, le=1e12)]


class SweepRequest(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Omitted fields default to the settings in `[calibration]`."""

    start_hz: _Hertz | None = None
    stop_hz: _Hertz | None = None
    step_hz: _Hertz | None = None
    frequencies_hz: Annotated[tuple[_Hertz, ...], Meta(max_length=MOST_FREQUENCIES)] = ()
    repeats: Annotated[int, Meta(ge=1, le=MOST_REPEATS)] | None = None
    dry_run: bool = False
    attached: bool = False
    """Abort the run when its client stops asking for the progress."""


class CalibrateRequest(SweepRequest, frozen=True, kw_only=True, forbid_unknown_fields=True):
    field_v_per_m: Annotated[float, Meta(ge=1e-6, le=1e6)] | None = None
    linearity: bool = False
    label: FreeText = ""
    item: FreeText = ""
    serial: FreeText = ""
    resume: bool = False


class ReflectometerRequest(SweepRequest, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pad_db: Annotated[float, Meta(ge=0, le=100)] = 0.0


class ProgressRequest(Struct, frozen=True):
    id: str | None = None
    attached: bool = False


class AbortRequest(Struct, frozen=True):
    reason: FreeText = "it was aborted on request"


class Check(Struct, frozen=True):
    ok: bool
    text: str


class PlannedPoint(Struct, frozen=True, kw_only=True):
    frequency: float
    incident_dbm: float
    forward_dbm: float
    generator_dbm: float


class PlannedLinearity(Struct, frozen=True):
    frequencies: tuple[float, ...]
    fields: tuple[float, ...]


class SweepPlan(Struct, frozen=True, kw_only=True):
    """What a run will measure, with the checks made before it. In Hz, V/m and s."""

    id: str
    simulated: bool
    frequencies: tuple[float, ...]
    repeats: int
    field: float | None
    linearity: PlannedLinearity
    points: list[PlannedPoint]
    visits: int
    """How many points are still to be measured, counting every repeat."""
    checks: list[Check]
    seconds: float | None
    item: str = ""
    serial: str = ""


class SweepProgress(Struct, frozen=True, kw_only=True):
    """The progress of the current or last run."""

    id: str
    procedure: str
    state: str
    active: bool
    done: int
    total: int
    frequency: float | None
    repeat: int
    repeats: int
    started: str
    remaining_s: float | None
    reason: str | None
    resumable: bool
    label: str
    item: str
    serial: str = ""


class FetchRequest(Struct, frozen=True):
    id: str = "latest"
    raw: bool = False


class CouplingTable(Struct, frozen=True):
    csv: str


CALIBRATE = Command[CalibrateRequest, SweepPlan]("analyze", "calibrate", timeout_s=90.0)
REFLECTOMETER = Command[ReflectometerRequest, SweepPlan]("analyze", "reflectometer", timeout_s=90.0)
PROGRESS = Command[ProgressRequest, SweepProgress | None]("analyze", "progress", recorded=False)
ABORT = Command[AbortRequest, Stopped]("analyze", "abort", timeout_s=35.0)
COUPLING = Command[FetchRequest, CouplingTable]("analyze", "coupling", recorded=False)
