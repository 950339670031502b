"""One instrument's state and counters. Changes are logged and recorded, with a rate limit."""

import time
from collections.abc import Callable

from temcal.daemon.bus.api.acquire import InstrumentState, InstrumentStatus
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.readings import Record, event
from temcal.daemon.core.times import iso
from temcal.drivers.instrument import Identity


class InstrumentHealth:
    def __init__(
        self,
        name: str,
        channels: list[str],
        record: Callable[[Record], None],
        on_change: Callable[[], object],
        log: Log,
    ) -> None:
        self.name = name
        self.missed = 0
        self._channels = channels
        self._record = record
        self._on_change = on_change
        self._log = log.bind(instrument=name)
        self._throttle = Throttle(period_s=60, burst=6)
        self._state: InstrumentState = "starting"
        self._unannounced = False
        self._since_ns = time.time_ns()
        self._problem: str | None = None
        self.faults: dict[str, str] = {}
        self._identity: str | None = None
        self._notes: list[str] = []
        self._polls = 0
        self._failures = 0
        self.poll_s: float | None = None
        self._slowest_poll_s = 0.0

    def answered(self, poll_s: float, faults: dict[str, str], identity: Identity | None) -> None:
        self._polls += 1
        self.poll_s = poll_s
        self._slowest_poll_s = max(self._slowest_poll_s, poll_s)
        self._identity = identity.text if identity else None
        if faults:
            self._failures += 1
        changed = faults.keys() != self.faults.keys() or self._state in ("starting", "down")
        said = "; ".join(f"{channel}: {fault}" for channel, fault in faults.items())
        self.faults, self._problem = faults, said or None
        if changed:
            self._enter("faulty" if faults else "up", self._problem)
        self._announce()

    def failed(self, problem: str) -> None:
        self._failures += 1
        self._problem, self.faults = problem, {}
        if self._state != "down":
            self._enter("down", problem)
        self._announce()

    @property
    def outage(self) -> str | None:
        """Why it is down, if it is."""
        return self._problem if self._state == "down" else None

    def report(self, kind: str, text: str) -> None:
        """Something that the driver noticed, such as an alignment or a power cycle."""
        if kind == "alignment" or self._throttle.allows(kind):
            self._log.info(kind, detail=text)
            self._record(event(kind, f"{self.name}: {text}", instrument=self.name))

    def take_notes(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self._notes:
                self._notes.append(note)
                self._log.warning("instrument note", note=note)

    def _enter(self, state: InstrumentState, problem: str | None) -> None:
        self._state, self._problem, self._since_ns = state, problem, time.time_ns()
        self._unannounced = True

    def _announce(self) -> None:
        """After a burst of changes, the rate limit delays the last one but never drops it."""
        if not (self._unannounced and self._throttle.allows()):
            return
        self._unannounced = False
        state, problem = self._state, self._problem
        self._on_change()
        if problem:
            self._log.warning(f"instrument {state}", problem=problem)
        else:
            self._log.info(f"instrument {state}", identity=self._identity)
        text = f"{self.name} is {state}" + (f": {problem}" if problem else "")
        self._record(
            event("instrument", text, instrument=self.name, state=state, identity=self._identity)
        )

    def status(self, driver: str, *, paused: bool) -> InstrumentStatus:
        return InstrumentStatus(
            state=self._state,
            since=iso(self._since_ns // 1000 * 1000),
            problem=self._problem,
            identity=self._identity,
            driver=driver,
            channels=self._channels,
            faults=self.faults,
            notes=self._notes,
            polls=self._polls,
            missed=self.missed,
            failures=self._failures,
            poll_s=self.poll_s,
            paused=paused,
        )

    def row(self, time_ns: int) -> Record:
        """For dashboards. `poll_s` is the slowest poll since the last row."""
        fields: dict[str, bool | float | str] = {
            "up": float(self._state == "up"),
            "state": self._state,
            "missed": float(self.missed),
            "failures": float(self._failures),
        }
        if self._slowest_poll_s:
            fields["poll_s"], self._slowest_poll_s = self._slowest_poll_s, 0.0
        return Record("health", time_ns, {"part": "instrument", "name": self.name}, fields)
