"""The arguments of the commands that users send to `analyze`."""

from typing import Annotated

from msgspec import Meta, Struct

from temcal.daemon.config.calibration import MOST_REPEATS

MOST_FREQUENCIES = 2000

_Hertz = Annotated[float, Meta(ge=1, le=1e12)]
_Words = Annotated[str, Meta(max_length=2000)]


class SweepRequest(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What is left out is as `[calibration]` has it."""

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
    label: _Words = ""
    item: _Words = ""
    resume: bool = False


class ReflectometerRequest(SweepRequest, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pad_db: Annotated[float, Meta(ge=0, le=100)] = 0.0


class ProgressRequest(Struct, frozen=True):
    id: str | None = None
    attached: bool = False


class AbortRequest(Struct, frozen=True):
    reason: _Words = "it was aborted on request"


class FetchRequest(Struct, frozen=True):
    id: str = "latest"
    raw: bool = False
