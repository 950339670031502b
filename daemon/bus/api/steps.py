"""The commands with which `analyze` runs a sweep on `acquire`, one step at a time."""

from typing import Literal

from msgspec import Struct

from temcal.daemon.bench.drive import Drive
from temcal.daemon.bus.api.command import Command, NoArguments
from temcal.daemon.core.errors import JobError

Procedure = Literal["calibration", "reflectometer"]

# `analyze` repeats the request for a step that takes longer, which also renews the lease.
ANSWER_WITHIN_S = 0.5


class Busy(JobError):
    def __init__(self, procedure: str) -> None:
        super().__init__(
            f"Another procedure ({procedure}) is running. Wait for its end, or stop it with "
            "`temcal calibrate --abort`."
        )


class Begin(Struct, frozen=True):
    lease: str
    procedure: Procedure
    scheduled: bool = False


class Prepare(Struct, frozen=True, tag=True):
    """Stop the analyzer's auto-alignment, and zero the sensors."""

    align: bool = False


class Visit(Struct, frozen=True, tag=True):
    """Measure one point."""

    drive: Drive
    probe_readings: int
    harmonics: int = 0
    """How many of the tone's harmonics to read too."""


class Rest(Struct, frozen=True, tag=True):
    """RF off, and a short wait."""

    read_zeros: bool = False


class Finish(Struct, frozen=True, tag=True):
    keep_off: str | None = None
    """If given, the monitoring tone stays off afterwards, for this reason."""


Action = Prepare | Visit | Rest | Finish


class Step(Struct, frozen=True):
    """Idempotent: a step that is sent again under the same number runs only once."""

    lease: str
    number: int
    action: Action


class Visited(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The readings of one point."""

    time_s: float
    generator_dbm: float
    forward_dbm: float
    reflected_dbm: float | None = None
    through_dbm: float | None = None
    probe_dbm: tuple[float, ...] = ()
    noise_floor_dbm: float | None = None
    harmonics_dbm: tuple[float, ...] = ()
    counter_hz: float | None = None
    overload: bool = False
    fault: str = ""
    alignments: tuple[str, ...] = ()


class Temperature(Struct, frozen=True):
    time_s: float
    value_c: float
    fresh: bool


class Outcome(Struct, frozen=True, kw_only=True):
    state: Literal["working", "done", "aborted", "failed"]
    reason: str = ""
    visited: Visited | None = None
    zeros_w: dict[str, float] = {}
    temperatures: dict[str, Temperature] = {}


class Part(Struct, frozen=True, kw_only=True):
    """An instrument's identity, ranges and any problem, for planning a procedure."""

    name: str
    channels: tuple[str, ...] = ()
    problem: str | None = None
    identity: str = ""
    simulated: bool = False
    range_hz: tuple[float, float] | None = None
    level_range_dbm: tuple[float, float] | None = None
    poll_s: float | None = None
    settings: dict[str, str] = {}
    own_factors: dict[str, bool] = {}
    """By channel, whether the meter itself corrects for its head's frequency response."""


class Survey(Struct, frozen=True, kw_only=True):
    parts: dict[str, Part]
    """Keyed by "generator", or by channel, such as "probe" or "room"."""
    temperatures: dict[str, Temperature]
    setup: str
    procedure: str | None
    held_off: str | None
    max_power_dbm: float
    amplifier_gain_db: float
    clock_problem: str | None = None


SURVEY = Command[NoArguments, Survey]("acquire", "survey", timeout_s=30.0, recorded=False)
BEGIN = Command[Begin, None]("acquire", "begin", timeout_s=30.0)
STEP = Command[Step, Outcome]("acquire", "step", recorded=False)
