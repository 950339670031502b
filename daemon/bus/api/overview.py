"""The roles' statuses as one picture of the bench: what `status --json` prints."""

from collections.abc import Mapping
from typing import Any

from temcal.daemon.bus.messages import RoleStatus
from temcal.daemon.core.times import iso

_FROM_ANALYZE = (
    "model",
    "model_note",
    "model_misfit",
    "coefficient_change",
    "models",
    "not_derived",
    "catching_up",
    "calibration",
)


def _store(bench: str, statuses: Mapping[str, RoleStatus]) -> dict[str, Any] | None:
    """Receipts tell of the store too, where `record` is another bench's or has just started."""
    acquire = statuses.get("acquire")
    # With a backlog, that time is only a bound: nothing may ever have been stored.
    receipted_ns = acquire.stored_through_ns if acquire and not acquire.backlog else None
    last_stored = None if receipted_ns is None else iso(receipted_ns)
    if "record" not in statuses or not (record := statuses["record"].detail):
        return {"name": None, "last_stored": last_stored, "set_aside": 0} if last_stored else None
    return {
        "name": record["store"],
        "last_stored": record["last_stored"].get(bench, last_stored),
        "set_aside": record["set_aside"],
    }


def overview(bench: str, statuses: Mapping[str, RoleStatus]) -> dict[str, Any]:
    def detail(role: str) -> dict[str, Any]:
        return statuses[role].detail if role in statuses else {}

    expected = {role for status in statuses.values() for role in status.hosted_with}
    problems = [text for s in statuses.values() for text in (s.refused, s.journal_problem) if text]
    problems += [text for role in statuses if (text := detail(role).get("problem"))]
    return {
        "bench": bench,
        "ready": bool(statuses) and all(r in statuses and statuses[r].ready for r in expected),
        "roles": {role: {"ready": s.ready, "backlog": s.backlog} for role, s in statuses.items()},
        "instruments": detail("acquire").get("instruments", {}),
        "backlog": sum(status.backlog for status in statuses.values()),
        "store": _store(bench, statuses),
        **{key: detail("analyze").get(key) for key in _FROM_ANALYZE},
        "rf": detail("acquire").get("rf"),
        "alerts": detail("alert").get("alerts", []),
        "problems": list(dict.fromkeys(problems)),
    }
