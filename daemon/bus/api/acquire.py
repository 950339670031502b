"""`acquire`'s status, and the commands that users send to it. A sweep's steps are in `steps`."""

from typing import Literal

from msgspec import Struct

from temcal.daemon.bench.changes import Change, Changes
from temcal.daemon.bus.api.command import Command, FreeText, NoArguments

InstrumentState = Literal["starting", "up", "faulty", "down"]


class InstrumentStatus(Struct, frozen=True, kw_only=True):
    """One instrument. It is `faulty` if it answers, but some channel gives no value."""

    state: InstrumentState
    since: str
    problem: str | None
    identity: str | None
    driver: str
    channels: list[str]
    faults: dict[str, str]
    """Why each channel without a value has none."""
    notes: list[str]
    polls: int
    missed: int
    failures: int
    poll_s: float | None
    paused: bool
    """A procedure is using the instrument, so it is not polled."""
    own_factors: dict[str, bool] = {}
    """By channel, whether the meter itself corrects for its head's frequency response."""


class RfStatus(Struct, frozen=True, kw_only=True):
    on: bool | None
    """As the generator last confirmed it. None if that is not known."""
    why: str
    held_off: bool
    procedure: str | None


class AcquireDetail(Struct, frozen=True, kw_only=True):
    instruments: dict[str, InstrumentStatus]
    disk_free_bytes: int
    setup: str
    rf: RfStatus
    problem: str | None
    changes: Changes | None = None
    """None from a release that does not remember instruments."""
    store_problem: str | None = None
    """From a `record` that belongs to another bench. It is part of `problem` too."""


class Stop(Struct, frozen=True):
    reason: str = "it was switched off on request"
    fault: bool = False
    """Caused by a fault rather than by a user, so the status shows it as a problem."""


class Stopped(Struct, frozen=True, kw_only=True):
    """Whether a procedure was stopped. `on` is false, or null if the bench has no generator."""

    stopped: bool
    on: bool | None


class ToneState(Struct, frozen=True):
    """Whether the monitoring tone is on."""

    on: bool


class Zeroed(Struct, frozen=True, kw_only=True):
    channels: list[str]
    left_off: bool
    """RF stays off afterwards."""


class Aligned(Struct, frozen=True, kw_only=True):
    instrument: str
    left_off: bool


class NamedProbe(Struct, frozen=True):
    name: FreeText = ""
    """Empty leaves the probe as it is."""


class Accepted(Struct, frozen=True):
    accepted: list[str]


RF_OFF = Command[Stop, Stopped]("acquire", "rf-off", timeout_s=30.0)
TONE = Command[NoArguments, ToneState]("acquire", "tone", timeout_s=60.0)
ZERO = Command[NoArguments, Zeroed]("acquire", "zero", timeout_s=600.0)
ALIGN = Command[NoArguments, Aligned]("acquire", "align", timeout_s=1000.0)
CLAIM = Command[NoArguments, None]("acquire", "claim")
ACCEPT = Command[NoArguments, Accepted]("acquire", "accept")
MOUNT_PROBE = Command[NamedProbe, None]("acquire", "mount-probe")
HELD_WITH = Command[NamedProbe, list[Change]]("acquire", "held-with", recorded=False)
"""What would be held with this probe in the cell."""
