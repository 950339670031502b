"""The answer of /api/status."""

from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from temcal.daemon.bus.api.alerts import AlertStatus, SilenceStatus, TargetStatus
from temcal.daemon.bus.api.overview import Overview


class Limits(Struct, frozen=True):
    below: float | None
    above: float | None


class ChannelStatus(Struct, frozen=True, kw_only=True):
    """A channel's latest live reading. Check `stale` before using `value`."""

    unit: str
    instrument: str | None
    band: Limits | None
    time: str | None = None
    value: float | None = None
    quality: str | None = None
    age_s: float | None = None
    simulated: bool = False
    stale: bool = True
    frequency: float | UnsetType = UNSET
    model: str | UnsetType = UNSET


class Verdict(Struct, frozen=True):
    level: Literal["good", "warning", "bad", "unknown"]
    headline: str
    detail: str


class Verdicts(Struct, frozen=True):
    room: Verdict
    c_r: Verdict
    health: Verdict


class BenchStatus(Overview, frozen=True, kw_only=True):
    history_revision: int | None
    recent: list[AlertStatus] | None
    silences: list[SilenceStatus] | None
    targets: dict[str, TargetStatus] | None
    disk_free_bytes: int | None
    time: str
    simulated: bool
    can_heat: bool
    has_cell: bool
    derives_c_r: bool
    reference: float
    broker_problem: str | None
    channels: dict[str, ChannelStatus]
    room_channel: str | None


class PageStatus(BenchStatus, frozen=True, kw_only=True):
    """All that `temcal status --json` gives, each channel's latest value, and three verdicts."""

    verdicts: Verdicts
