"""The roles' statuses as one picture of the bench: what `status --json` prints."""

from collections.abc import Mapping
from typing import Any

from temcal.daemon.bus.messages import RoleStatus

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


def overview(bench: str, statuses: Mapping[str, RoleStatus]) -> dict[str, Any]:
    def detail(role: str) -> dict[str, Any]:
        return statuses[role].detail if role in statuses else {}

    record = detail("record")
    expected = {role for status in statuses.values() for role in status.hosted_with}
    problems = [text for s in statuses.values() for text in (s.refused, s.journal_problem) if text]
    problems += [text for role in statuses if (text := detail(role).get("problem"))]
    return {
        "bench": bench,
        "ready": bool(statuses) and all(r in statuses and statuses[r].ready for r in expected),
        "roles": {role: {"ready": s.ready, "backlog": s.backlog} for role, s in statuses.items()},
        "instruments": detail("acquire").get("instruments", {}),
        "backlog": sum(status.backlog for status in statuses.values()),
        "store": {
            "name": record["store"],
            "last_stored": record["last_stored"].get(bench),
            "set_aside": record["set_aside"],
        }
        if record
        else None,
        **{key: detail("analyze").get(key) for key in _FROM_ANALYZE},
        "rf": detail("acquire").get("rf"),
        "alerts": detail("alert").get("alerts", []),
        "problems": list(dict.fromkeys(problems)),
    }
