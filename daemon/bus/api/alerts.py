"""`alert`'s status, its commands, and the notification that it sends."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from temcal.daemon.bus.api.command import Command, FreeText, Name, NoArguments

AlertState = Literal["pending", "firing", "acknowledged", "resolved"]


class AcknowledgedBy(Struct, frozen=True, kw_only=True):
    by: str
    note: str
    time: str


class AlertFacts(Struct, frozen=True, kw_only=True):
    id: str
    rule: str
    kind: str
    state: AlertState
    channel: str | None
    value: float | None
    unit: str
    limit: float | None
    peak: float | None
    since: str
    until: str | None
    text: str
    past: bool
    """The excursion was over before its readings arrived."""
    simulated: bool
    acknowledged: AcknowledgedBy | None


class AlertStatus(AlertFacts, frozen=True, kw_only=True):
    silenced_until: str | None
    notified: list[str]
    covered_by: str | None
    """The rule that has already reported the same cause."""
    flapping: bool = False
    """It has fired so often lately that it is held open through pauses."""
    clear_since: str | None = None
    """Since when the condition has been clear, while the alert is held open."""


class Notice(AlertFacts, frozen=True, kw_only=True):
    """One message about an alert: a webhook's JSON. Unsent ones are stored in alerts.json."""

    alert: str
    bench: str
    reason: str
    """firing, escalation, reminder, update, acknowledged, resolved, past or test."""
    time: str


class SilenceStatus(Struct, frozen=True, kw_only=True):
    rule: str
    until: str
    by: str
    note: str


class TargetStatus(Struct, frozen=True, kw_only=True):
    queued: int
    problem: str | None


class AlertDetail(Struct, frozen=True, kw_only=True):
    alerts: list[AlertStatus]
    recent: list[AlertStatus]
    silences: list[SilenceStatus]
    targets: dict[str, TargetStatus]
    problem: str | None


class Acknowledge(Struct, frozen=True):
    """`rule` is a rule's name, an alert's id, or "*" for all."""

    rule: Name
    by: Name
    note: FreeText = ""


class StartSilence(Struct, frozen=True):
    rule: Name
    for_s: Annotated[float, Meta(gt=0, le=366 * 86400)]
    by: Name
    note: FreeText = ""


class EndSilence(Struct, frozen=True):
    rule: Name


class SendTest(Struct, frozen=True):
    target: Name | None = None


LIST_ALERTS = Command[NoArguments, AlertDetail]("alert", "list", recorded=False)
ACKNOWLEDGE = Command[Acknowledge, list[AlertStatus]]("alert", "acknowledge")
SILENCE = Command[StartSilence, SilenceStatus]("alert", "silence")
UNSILENCE = Command[EndSilence, list[SilenceStatus]]("alert", "unsilence")
# The reply has each target's problem, or None where the message was delivered.
SEND_TEST = Command[SendTest, dict[str, str | None]]("alert", "test", timeout_s=90.0)
