"""The roles' statuses combined into one overview: what `status --json` prints."""

from msgspec import Struct

from temcal.daemon.bus.api.acquire import InstrumentStatus, RfStatus
from temcal.daemon.bus.api.alerts import AlertStatus
from temcal.daemon.bus.api.models import ChannelModel, ModelSummary
from temcal.daemon.bus.api.status import Statuses
from temcal.daemon.bus.api.sweeps import SweepProgress
from temcal.daemon.core.times import iso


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


def overview(bench: str, statuses: Statuses) -> Overview:
    acquire, analyze, alert = statuses.acquire, statuses.analyze, statuses.alert
    expected = {role for status in statuses.values() for role in status.hosted_with}
    problems = [text for s in statuses.values() for text in (s.refused, s.journal_problem) if text]
    problems += [status.problem for status in statuses.values() if status.problem]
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
