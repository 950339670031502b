"""The state that `alert` saves over a restart. One file keeps alerts and messages consistent."""

from contextlib import suppress
from pathlib import Path

import msgspec

from temcal.analysis.storage import DamagedFileError
from temcal.daemon.bus.api.alerts import Notice
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.files import load_json, set_aside
from temcal.daemon.limits.engine import RuleState
from temcal.daemon.limits.episode import Episode
from temcal.daemon.limits.flapping import Flaps

FORMAT_VERSION = 1
STATE_FILE = "alerts.json"
EVERY_RULE = "*"


class Acknowledgement(msgspec.Struct, frozen=True):
    by: str
    note: str
    time_ns: int


class Alert(msgspec.Struct, kw_only=True):
    id: str
    rule: str
    episode: Episode
    channel: str | None = None
    unit: str = ""
    detail: str = ""
    """The text of a health alert, or an added remark for any other kind."""
    causes: list[str] = []
    """Its own cause first, then others that it also reports."""
    also_silent: list[str] = []
    """Other rules' channels that have stopped for the same cause."""
    covered_by: str | None = None
    """The rule that has already reported its cause."""
    past: bool = False
    withdrawn: bool = False
    """It was closed because its rule was changed or removed."""
    raised_ns: int = 0
    told: list[str] = []
    told_ns: int = 0
    reminders: int = 0
    acknowledged: Acknowledgement | None = None
    earlier_details: list[str] = []
    """Of a health alert whose problem has changed."""
    is_update_due: bool = False
    told_returns: int = 0
    told_worsenings: int = 0
    not_to: list[str] = []
    """Targets that it cannot reach, as it is about their failure."""


class Silence(msgspec.Struct):
    rule: str
    until_ns: int
    by: str
    note: str


class RuleProgress(msgspec.Struct):
    """How far a rule has evaluated its channel."""

    channel: str
    live: RuleState
    behind: RuleState | None = None
    """The rule's state before missed readings, kept until they have been read from the store."""


class State(msgspec.Struct):
    version: int = FORMAT_VERSION
    open: list[Alert] = []
    closed: list[Alert] = []
    silences: list[Silence] = []
    outbox: dict[str, list[Notice]] = {}
    progress: dict[str, RuleProgress] = {}
    roles_seen: set[str] = set()
    settled: dict[str, dict[str, set[str]]] = {}
    """By target and queued message: the recipients who have it, or are not to get it any more."""
    failing: dict[str, dict[str, str]] = {}
    """By target and recipient: the last error, until something gets through."""
    flaps: dict[str, Flaps] = {}
    """Of health checks and silences, by rule. The other kinds are in `progress`."""
    clock_ns: int | None = None
    """The last time seen, which shows a start with a clock that has gone back."""
    crashes: int = 0
    """Of `alert` itself, since it last ran for a while."""

    @property
    def keeps_crashing(self) -> bool:
        return self.crashes >= 3


def load_state(file: Path) -> tuple[State, str | None]:
    """Also says what went wrong, if the file was damaged and has been set aside."""
    try:
        return load_json(file, State, FORMAT_VERSION) or State(), None
    except OSError as error:
        raise UsageError(f"Cannot read {file}: {error.strerror}.") from None
    except DamagedFileError as error:
        kept = ""
        with suppress(OSError):
            kept = f", and is kept as {set_aside(file, 'damaged').name}"
        return State(), (
            f"{file} was damaged ({error.reason}){kept}. Acknowledgements, silences and unsent "
            "messages are lost, and present alerts will be sent again."
        )
