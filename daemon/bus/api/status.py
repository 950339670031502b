"""The status that each role publishes."""

from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct

from temcal.daemon.bus.api.acquire import AcquireDetail
from temcal.daemon.bus.api.alerts import AlertDetail
from temcal.daemon.bus.api.models import ChannelModel, ModelSummary
from temcal.daemon.bus.api.sweeps import SweepProgress
from temcal.daemon.bus.messages import PROTOCOL_VERSION


class RecordDetail(Struct, frozen=True, kw_only=True):
    store: str
    problem: str | None
    stored: int
    set_aside: int
    last_stored: dict[str, str]
    """The time of each bench's newest stored reading."""


class AnalyzeDetail(Struct, frozen=True, kw_only=True):
    model: ModelSummary | None
    """The model of the first corrected channel, which is the probe if there is one."""
    model_note: str | None
    model_misfit: str | None
    coefficient_change: str | None
    models: dict[str, ChannelModel]
    not_derived: dict[str, str]
    """For each derived channel that has no value at present, the reason."""
    derived_through_ns: int | None
    checked_through_ns: int | None
    catching_up: str | None
    history_revision: int
    calibration: SweepProgress | None
    problem: str | None
    model_held: str | None = None
    """A change of instrument or probe that bears on a drift model, and is not yet accepted."""


class WebDetail(Struct, frozen=True):
    url: str


Detail = AcquireDetail | RecordDetail | AnalyzeDetail | AlertDetail | WebDetail
D = TypeVar("D", bound=Detail)

_DETAIL_OF: dict[str, type[Detail]] = {
    "acquire": AcquireDetail,
    "record": RecordDetail,
    "analyze": AnalyzeDetail,
    "alert": AlertDetail,
    "web": WebDetail,
}


class RoleStatus(Struct, frozen=True, kw_only=True):
    version: int = PROTOCOL_VERSION
    bench: str
    role: str
    origin: str
    state: Literal["online", "offline"]
    time: str | None = None
    ready: bool = False
    hosted_with: list[str] = []
    """Every role of the same process."""
    backlog: int = 0
    stored_through_ns: int | None = None
    """Everything that this role journalled before this time is in the store."""
    journal_problem: str | None = None
    refused: str | None = None
    broker_problem: str | None = None
    """Names the topics that the broker denies this role."""
    takes_parts: bool = False
    """A long command may come in parts."""
    abridged: bool = False
    """`detail` is left out for its length. The whole status follows in parts, on `status/whole`."""
    detail: object = {}
    """The role's own struct, or {} while it starts and when it is offline. See `Statuses`."""

    @property
    def online(self) -> bool:
        return self.state == "online"

    @property
    def problem(self) -> str | None:
        """The problem in the role's own detail, and denied topics where storing depends on it."""
        reports = AcquireDetail | RecordDetail | AnalyzeDetail | AlertDetail
        own = self.detail.problem if isinstance(self.detail, reports) else None
        denial = self.broker_problem if self.role in ("acquire", "record") else None
        return " ".join(filter(None, (own, denial))) or None

    def detail_as(self, kind: type[D]) -> D | None:
        return self.detail if isinstance(self.detail, kind) else None


_decode = msgspec.json.Decoder(RoleStatus).decode


def decode_status(payload: bytes) -> RoleStatus:
    """Raises msgspec.DecodeError, also if the detail lacks a field."""
    status = _decode(payload)
    kind: Any = _DETAIL_OF.get(status.role)
    if kind is None or not status.detail:
        return status
    return msgspec.structs.replace(status, detail=msgspec.convert(status.detail, kind))


class Statuses(dict[str, RoleStatus]):
    """The running roles' statuses by role. Each property is None until its role is ready."""

    def _detail(self, role: str, kind: type[D]) -> D | None:
        return self[role].detail_as(kind) if role in self else None

    @property
    def acquire(self) -> AcquireDetail | None:
        return self._detail("acquire", AcquireDetail)

    @property
    def record(self) -> RecordDetail | None:
        return self._detail("record", RecordDetail)

    @property
    def analyze(self) -> AnalyzeDetail | None:
        return self._detail("analyze", AnalyzeDetail)

    @property
    def alert(self) -> AlertDetail | None:
        return self._detail("alert", AlertDetail)
