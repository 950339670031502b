"""The roles' statuses combined into one overview: what `status --json` prints."""

from collections.abc import Iterator

from msgspec import Struct

from temcal.daemon.bus.api.acquire import InstrumentStatus, RfStatus
from temcal.daemon.bus.api.alerts import AlertStatus
from temcal.daemon.bus.api.models import ChannelModel, ModelSummary
from temcal.daemon.bus.api.status import Statuses
from temcal.daemon.bus.api.sweeps import SweepProgress
from temcal.daemon.config.bench import Config
from temcal.daemon.core.names import ROLES
from temcal.daemon.core.times import NS_PER_S, iso, parse_time_ns

OVERDUE_S = 30


class RoleOverview(Struct, frozen=True, kw_only=True):
    ready: bool
    backlog: int


class StoreOverview(Struct, frozen=True, kw_only=True):
    name: str | None
    last_stored: str | None
    set_aside: int


class Overview(Struct, frozen=True, kw_only=True):
    bench: str
    ready: bool
    roles: dict[str, RoleOverview]
    instruments: dict[str, InstrumentStatus]
    backlog: int
    store: StoreOverview | None
    model: ModelSummary | None
    model_note: str | None
    model_misfit: str | None
    model_held: str | None = None
    coefficient_change: str | None
    models: dict[str, ChannelModel] | None
    not_derived: dict[str, str] | None
    catching_up: str | None
    calibration: SweepProgress | None
    rf: RfStatus | None
    alerts: list[AlertStatus]
    problems: list[str]


def _store(bench: str, statuses: Statuses) -> StoreOverview | None:
    """Falls back on `acquire`'s receipts if `record` is another bench's or has just started."""
    acquire = statuses.get("acquire")
    # With a backlog, that time is only a bound: nothing may ever have been stored.
    receipted_ns = acquire.stored_through_ns if acquire and not acquire.backlog else None
    detail, record = statuses.acquire, statuses.record
    if (detail and detail.store_problem) or (record and record.set_aside):
        receipted_ns = None  # refused points get receipts too
    last_stored = None if receipted_ns is None else iso(receipted_ns)
    if record:
        last_stored = record.last_stored.get(bench, last_stored)
        return StoreOverview(name=record.store, last_stored=last_stored, set_aside=record.set_aside)
    return StoreOverview(name=None, last_stored=last_stored, set_aside=0) if last_stored else None


def not_running(role: str) -> str:
    return f"The role `{role}` is not running."


def _problems(statuses: Statuses, needed: set[str]) -> Iterator[str | None]:
    for status in statuses.values():
        yield from (status.refused, status.journal_problem)
    for status in statuses.values():
        yield status.problem
        if status.broker_problem and status.broker_problem not in (status.problem or ""):
            yield status.broker_problem
    yield from (not_running(role) for role in ROLES if role in needed - statuses.keys())
    if alert := statuses.alert:
        # No role reports these itself.
        for each in alert.alerts:
            if each.rule in ("health.backlog", "health.disk") and not each.clear_since:
                yield each.text
    # Only `alert` can tell whether a backlog shrinks. Without it, the backlog's age must do.
    elif (acquire := statuses.get("acquire")) and acquire.backlog and acquire.time:
        since_ns = acquire.stored_through_ns
        if since_ns and parse_time_ns(acquire.time) - since_ns > OVERDUE_S * NS_PER_S:
            yield f"Readings have waited in the journal since {iso(since_ns)[:19]}Z."


def relies_on_alert(config: Config) -> bool:
    return bool(config.alerts or config.notify or config.health.heartbeat)


def overview(bench: str, statuses: Statuses, *, needs_alert: bool = False) -> Overview:
    """With `needs_alert`, that role's absence is a problem even if no running process hosts it."""
    acquire, analyze, alert = statuses.acquire, statuses.analyze, statuses.alert
    expected = {role for status in statuses.values() for role in status.hosted_with}
    problems = filter(None, _problems(statuses, expected | {"alert"} if needs_alert else expected))
    return Overview(
        bench=bench,
        ready=bool(statuses) and all(r in statuses and statuses[r].ready for r in expected),
        roles={r: RoleOverview(ready=s.ready, backlog=s.backlog) for r, s in statuses.items()},
        instruments=acquire.instruments if acquire else {},
        backlog=sum(status.backlog for status in statuses.values()),
        store=_store(bench, statuses),
        model=analyze.model if analyze else None,
        model_note=analyze.model_note if analyze else None,
        model_misfit=analyze.model_misfit if analyze else None,
        model_held=analyze.model_held if analyze else None,
        coefficient_change=analyze.coefficient_change if analyze else None,
        models=analyze.models if analyze else None,
        not_derived=analyze.not_derived if analyze else None,
        catching_up=analyze.catching_up if analyze else None,
        calibration=analyze.calibration if analyze else None,
        rf=acquire.rf if acquire else None,
        alerts=alert.alerts if alert else [],
        problems=list(dict.fromkeys(problems)),
    )
