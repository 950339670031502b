"""Health checks on the broker, roles, instruments, disk and store, from the roles' statuses."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from temcal.daemon.alert.life_cycle import AlertLifeCycle
from temcal.daemon.alert.state import Alert
from temcal.daemon.bus.api.acquire import InstrumentStatus
from temcal.daemon.bus.api.status import Statuses
from temcal.daemon.config.alerts import HEALTH_PREFIX
from temcal.daemon.core.names import ROLES
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.limits.episode import Episode

WELL_AFTER_S = 6.0
"""Longer than the time between statuses, so that an intermittent fault stays one alert."""
START_GRACE_S = 10.0
"""For the broker and the other roles to start, however short `for` is."""
DISK_RESOLVES_AT = 1.2
STORING_STOPS_WITHIN_S = 15.0
MOST_UPDATES = 10
_WITH_UPDATES = ("broker", "store", "journal", "problem", "notify")
"""Checks that pass on a problem's text, which can turn into a different problem."""

_WITHOUT_ROLE = {
    "acquire": "Nothing is being measured.",
    "record": "Readings wait in the journal.",
    "analyze": "Derived channels are not being made.",
}


class TargetFault(NamedTuple):
    text: str
    reaches_some: bool


@dataclass(frozen=True)
class BenchSnapshot:
    """All that `alert` can see at one moment."""

    broker_problem: str | None
    statuses: Statuses
    disk_free_bytes: int | None = None
    """On the PC where `alert` runs."""
    broker_denial: str | None = None
    """Names topics that the broker denies to a role, while statuses still arrive."""
    own_problem: str | None = None
    targets: Mapping[str, TargetFault | None] = field(default_factory=dict)
    """Those whose URL has been read."""

    @property
    def instruments(self) -> Mapping[str, InstrumentStatus]:
        return acquire.instruments if (acquire := self.statuses.acquire) else {}

    @property
    def is_in_procedure(self) -> bool:
        acquire = self.statuses.acquire
        paused = any(instrument.paused for instrument in self.instruments.values())
        return paused or bool(acquire and acquire.rf.procedure)

    @property
    def store_problem(self) -> str | None:
        return record.problem if (record := self.statuses.record) else None


def is_down(instrument: InstrumentStatus) -> bool:
    """It does not answer, or none of its answers is a value."""
    no_value = bool(instrument.faults) and len(instrument.faults) >= len(instrument.channels)
    return instrument.state == "down" or no_value


class Finding(NamedTuple):
    text: str
    causes: tuple[str, ...]
    value: float | None = None
    limit: float | None = None
    unit: str = ""
    not_to: tuple[str, ...] = ()


Verdict = tuple[str, Finding | Literal["well"]]
"""A check and its result. One that cannot be made now has none, and its alert stays as it is."""


def _verdict(check: str, problem: object, *causes: str) -> Verdict:
    if not problem:
        return check, "well"
    return check, Finding(str(problem).rstrip(".") + ".", causes or (check,))


def _sentences(*texts: str) -> set[str]:
    """Without their numbers, since a count or an age that changes is no new problem."""
    return {re.sub(r"\b\d[\w.,:]*", "", s) for text in texts for s in text.rstrip(".").split(". ")}


class HealthChecks:
    def __init__(self, life_cycle: AlertLifeCycle, started_s: float) -> None:
        self._life_cycle = life_cycle
        self._started_s = started_s
        self._starting = {"broker", "backlog", *_WITHOUT_ROLE}
        self._ill_since_s: dict[str, float] = {}
        self._well_since_s: dict[str, float] = {}
        self._changed_since_s: dict[str, float] = {}
        self._least_backlog = 0
        self._stored, self._stored_at_s = 0, -math.inf
        self._store_problem: set[str] = set()
        self._store_problem_at_s = 0.0
        # Only `acquire` is remembered over a restart: the others may have moved to another PC.
        self._seen = {role for role in _WITHOUT_ROLE if self._is_open(role)}

    def _is_open(self, check: str) -> bool:
        return self._life_cycle.find(HEALTH_PREFIX + check, "health") is not None

    def skip_delay(self, check: str, now_s: float) -> None:
        self._ill_since_s[check] = now_s - self._life_cycle.config.health.for_s

    def start_afresh(self) -> None:
        self._ill_since_s.clear()

    def tick(self, snapshot: BenchSnapshot, now_s: float) -> None:
        settings = self._life_cycle.config.health
        self._follow_store(snapshot, now_s)
        self._follow_start(snapshot, now_s)
        verdicts = dict(self._examine(snapshot))
        channels = [c for state in snapshot.instruments.values() for c in state.channels]
        present = {"instrument": list(snapshot.instruments), "channel": channels}
        targets = {*snapshot.targets, *self._life_cycle.config.notify}
        for check in (*verdicts, *self._open_checks()):
            kind, _, name = check.partition(".")
            removed = present.get(kind) and name not in present[kind]
            removed = removed or (kind == "notify" and name not in targets)
            if removed or kind in settings.ignore:
                verdicts[check] = "well"
        ill = {check: found for check, found in verdicts.items() if found != "well"}
        self._well_since_s = {
            check: self._well_since_s.get(check, now_s) for check in verdicts.keys() - ill.keys()
        }
        # A role that crashes again and again is back for a moment each time.
        barely_back = [
            role
            for role in self._ill_since_s.keys() & self._well_since_s.keys() & _WITHOUT_ROLE.keys()
            if now_s - self._well_since_s[role] < WELL_AFTER_S
        ]
        self._ill_since_s = {c: self._ill_since_s.get(c, now_s) for c in (*ill, *barely_back)}
        changed_since_s, self._changed_since_s = self._changed_since_s, {}
        for check in verdicts:
            alert = self._life_cycle.find(HEALTH_PREFIX + check, "health")
            if alert is None:
                ill_s = now_s - self._ill_since_s.get(check, now_s)
                if check in ill and ill_s >= self._delay_s(check):
                    self._fire(check, ill[check], ill_s)
            elif self._life_cycle.is_orphan(alert):
                self._life_cycle.resolve(alert)
                self._ill_since_s.pop(check, None)
            elif check in ill:
                self._follow(alert, ill[check])
                if self._is_new_problem(check, alert, ill[check]):
                    self._changed_since_s[check] = changed_since_s.get(check, now_s)
                    if now_s - self._changed_since_s[check] >= settings.for_s:
                        self._life_cycle.update(alert, ill[check].text)
            elif (well_s := now_s - self._well_since_s[check]) >= WELL_AFTER_S:
                since_ns = self._life_cycle.now_ns() - round(well_s * NS_PER_S)
                self._life_cycle.note_clear(alert, since_ns)

    def _follow_start(self, snapshot: BenchSnapshot, now_s: float) -> None:
        if now_s - self._started_s >= START_GRACE_S:
            self._starting.clear()
        elif not snapshot.broker_problem:
            self._starting -= {"broker", *snapshot.statuses}

    def _delay_s(self, check: str) -> float:
        if check in self._starting:
            return math.inf
        # One status cannot show whether a backlog shrinks.
        return max(self._life_cycle.config.health.for_s, WELL_AFTER_S if check == "backlog" else 0)

    def _follow(self, alert: Alert, found: Finding) -> None:
        self._life_cycle.note_return(alert)
        alert.episode.value, alert.not_to = found.value, list(found.not_to)
        if alert.rule.startswith(f"{HEALTH_PREFIX}problem.") and alert.causes != list(found.causes):
            alert.causes, alert.covered_by = list(found.causes), None

    def _is_new_problem(self, check: str, alert: Alert, found: Finding) -> bool:
        return (
            check.partition(".")[0] in _WITH_UPDATES
            and len(alert.earlier_details) < MOST_UPDATES
            and not _sentences(found.text) <= _sentences(alert.detail, *alert.earlier_details)
        )

    def _follow_store(self, snapshot: BenchSnapshot, now_s: float) -> None:
        if (record := snapshot.statuses.record) is None:
            return
        if record.stored > self._stored:
            self._stored_at_s = now_s
        if not (problem := _sentences(record.problem or "")) <= self._store_problem:
            self._store_problem_at_s = now_s
        self._stored, self._store_problem = record.stored, problem

    def _store_fails(self, snapshot: BenchSnapshot) -> bool:
        """A problem explains other faults only if storing stopped when it began."""
        stopped = self._stored_at_s < self._store_problem_at_s + STORING_STOPS_WITHIN_S
        return bool(snapshot.store_problem) and stopped

    def _open_checks(self) -> list[str]:
        alerts = self._life_cycle.state.open
        return [a.rule.removeprefix(HEALTH_PREFIX) for a in alerts if a.episode.kind == "health"]

    def _fire(self, check: str, found: Finding, ill_s: float) -> None:
        now_ns = self._life_cycle.now_ns()
        episode = Episode(
            kind="health",
            since_ns=now_ns - round(ill_s * 1e6) * 1000,
            fired_ns=now_ns,
            value=found.value,
            limit=found.limit,
        )
        details = {"detail": found.text, "causes": list(found.causes), "unit": found.unit}
        alert = self._life_cycle.new_alert(HEALTH_PREFIX + check, episode, None, **details)
        alert.not_to = list(found.not_to)
        self._life_cycle.fire(alert)

    def _examine(self, snapshot: BenchSnapshot) -> Iterator[Verdict]:
        """Causes come before their effects, so that the cause is what gets reported."""
        yield _verdict("broker", snapshot.broker_problem or snapshot.broker_denial)
        yield from self._targets(snapshot)
        if snapshot.broker_problem:
            yield _verdict("problem.alert", snapshot.own_problem)
            return
        yield from self._roles(snapshot)
        disk = self._disk(snapshot)
        yield disk
        root = () if disk[1] == "well" else ("disk",)
        yield _verdict("problem.alert", snapshot.own_problem, *root)
        statuses = snapshot.statuses.values()
        refused = next((s.refused for s in statuses if s.refused), None)
        if "acquire" in snapshot.statuses:
            journal = next((s.journal_problem for s in statuses if s.journal_problem), None)
            yield _verdict("journal", journal, *root)
            yield _verdict("bench-name", refused)
            yield from self._instruments(snapshot)
        if (record := snapshot.statuses.record) and (record.problem or record.stored):
            yield _verdict("store", record.problem, *root)
        if "acquire" in snapshot.statuses:
            yield from self._backlog(snapshot)
        if (analyze := snapshot.statuses.analyze) and (analyze.model or analyze.model_misfit):
            yield _verdict("model", analyze.model_misfit)
        if analyze and (analyze.model_held or "acquire" in snapshot.statuses):
            yield _verdict("model.held", analyze.model_held)
        for role in ROLES:
            if role in snapshot.statuses and role not in ("record", "alert"):
                status = snapshot.statuses[role]
                problem = (status.problem or "").removesuffix(status.broker_problem or "").strip()
                causes: tuple[str, ...] = ()
                # A role that reads the store fails with it, or when it holds another PC's bench.
                if role != "acquire" and self._store_fails(snapshot):
                    causes = root or ("store",)
                elif role != "acquire" and refused:
                    causes = ("bench-name",)
                yield _verdict(f"problem.{role}", problem, *causes)

    def _targets(self, snapshot: BenchSnapshot) -> Iterator[Verdict]:
        for name, fault in snapshot.targets.items():
            check = f"notify.{name}"
            if fault is None:
                yield check, "well"
            else:
                not_to = () if fault.reaches_some else (name,)
                yield check, Finding(fault.text, (check,), not_to=not_to)

    def _roles(self, snapshot: BenchSnapshot) -> Iterator[Verdict]:
        self._life_cycle.state.roles_seen |= snapshot.statuses.keys() & {"acquire"}
        self._seen |= snapshot.statuses.keys() | self._life_cycle.state.roles_seen
        self._seen.update(*(status.hosted_with for status in snapshot.statuses.values()))
        gone = [role for role in _WITHOUT_ROLE if role in self._seen - snapshot.statuses.keys()]
        for role in _WITHOUT_ROLE:
            # Roles that share a process stop together, so one alert reports them all.
            together = gone if role in gone else []
            text = " ".join(f"`{r}` is not running. {_WITHOUT_ROLE[r]}" for r in together)
            yield _verdict(role, text, *together)

    def _disk(self, snapshot: BenchSnapshot) -> Verdict:
        limit_bytes = self._life_cycle.config.health.disk_below_bytes
        needed_bytes = limit_bytes * (DISK_RESOLVES_AT if self._is_open("disk") else 1)
        acquire = snapshot.statuses.acquire
        free = {"acquire": acquire.disk_free_bytes if acquire else None}
        for role, free_bytes in (free | {"alert": snapshot.disk_free_bytes}).items():
            if free_bytes is not None and free_bytes < needed_bytes:
                text = (
                    f"The disk of `{role}` has {free_bytes / 1e6:.0f} MB free, "
                    f"and the limit is {limit_bytes / 1e6:.0f} MB."
                )
                return "disk", Finding(text, ("disk",), free_bytes, limit_bytes, "B")
        return "disk", "well"

    def _instruments(self, snapshot: BenchSnapshot) -> Iterator[Verdict]:
        judged = {
            name: state
            for name, state in snapshot.instruments.items()
            if state.state != "starting" and not state.paused
        }
        # Without RF, a counter has nothing to count.
        acquire = snapshot.statuses.acquire
        idle = {"counter"} if acquire and acquire.rf.on is False else set()
        instruments: dict[str, str | None] = {}
        for name, state in judged.items():
            faults = {c: fault for c, fault in state.faults.items() if c not in idle}
            if is_down(state) and (faults or state.state == "down"):
                instruments[name] = f'The instrument "{name}" is down: {state.problem}'
                continue
            instruments[name] = None
            said = {c: f'"{name}" gives no value for {c}: {fault}' for c, fault in faults.items()}
            yield from self._together("channel", dict.fromkeys(state.channels) | said)
        yield from self._together("instrument", instruments)

    def _together(self, kind: str, problems: Mapping[str, str | None]) -> Iterator[Verdict]:
        """Group simultaneous failures, which probably share a switch, socket or plug."""
        new = [n for n, problem in problems.items() if problem and not self._is_open(f"{kind}.{n}")]
        for name, problem in problems.items():
            others = [other for other in new if other != name]
            if problem and others:
                problem = f"{problem.rstrip('.')}. Also failing: {', '.join(others)}"
            yield _verdict(f"{kind}.{name}", problem, *(f"{kind}.{n}" for n in (name, *others)))

    def _backlog(self, snapshot: BenchSnapshot) -> Iterator[Verdict]:
        backlog = sum(status.backlog for status in snapshot.statuses.values())
        explained = (
            snapshot.statuses["acquire"].refused
            or self._store_fails(snapshot)
            or ("record" in self._seen and "record" not in snapshot.statuses)
        )
        draining = backlog < self._least_backlog
        if draining or "backlog" not in self._ill_since_s:
            self._least_backlog = backlog
        if not backlog:
            yield "backlog", "well"
        elif not explained and not draining:
            text = f"The backlog is not shrinking: {backlog} readings wait in the journal."
            yield "backlog", Finding(text, ("backlog",), backlog, 0, "readings")
