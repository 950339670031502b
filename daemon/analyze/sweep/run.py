"""Runs one sweep in `analyze`: measures and saves each point, pauses, and reports progress."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from temcal.analysis.calibration.power_rows import HARMONICS_READ
from temcal.analysis.calibration.raw import DriftCorrection, Event, Measurement, Series
from temcal.analysis.errors import InputError
from temcal.daemon.analyze.derive.drift_source import HeldModel
from temcal.daemon.analyze.sweep.logbook import Entry, Logbook
from temcal.daemon.analyze.sweep.plan import Station, room_problem
from temcal.daemon.analyze.sweep.remote import Aborted, Remote
from temcal.daemon.analyze.sweep.results import drift_used
from temcal.daemon.bench.drive import Drive
from temcal.daemon.bus.api.steps import (
    Finish,
    Prepare,
    Procedure,
    Rest,
    Temperature,
    Visit,
    Visited,
)
from temcal.daemon.bus.api.sweeps import SweepProgress
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import NS_PER_S, iso
from temcal.daemon.runtime.context import RoleContext

MOST_FAULTS_IN_A_ROW = 3
# So that a room at the edge of its band does not switch RF on and off.
ROOM_MARGIN_C = 0.1
ZERO_AGAIN_AFTER_S = 600.0
_ANNOUNCE_EVERY_S = 0.5
_ENDED = ("done", "aborted", "failed", "interrupted")


@dataclass(frozen=True)
class SweepJob:
    procedure: Procedure
    logbook: Logbook
    drives: Sequence[Drive]
    """One for each of the plan's stations."""
    conclude: Callable[[Logbook], object]
    """Evaluates and stores. It runs in a thread."""
    check: Callable[[Drive, Visited], None] = lambda _drive, _visited: None
    model: HeldModel | None = None
    keep_off: str | None = None
    scheduled: bool = False
    earlier_events: tuple[Event, ...] = ()
    earlier_room: Series | None = None


class RunProgress:
    def __init__(self, procedure: Procedure, logbook: Logbook, state: str = "preparing") -> None:
        self.id = logbook.heading.blank.id
        self.state = state
        self.reason: str | None = None
        self.station: Station | None = None
        self.total = len(logbook.heading.plan.stations)
        self.done = self.total - len(logbook.unfinished)
        self.remaining_s: float | None = None
        self._procedure = procedure
        self._heading = logbook.heading
        self._file = logbook.file

    @property
    def is_active(self) -> bool:
        return self.state not in _ENDED

    def describe(self) -> SweepProgress:
        plan, station = self._heading.plan, self.station if self.is_active else None
        is_stopped = not self.is_active and self.state != "done"
        return SweepProgress(
            id=self.id,
            procedure=self._procedure,
            state=self.state,
            active=self.is_active,
            done=self.done,
            total=self.total,
            frequency=station.frequency_hz if station else None,
            repeat=min(self.done // len(plan.frequencies_hz) + 1, plan.repeats),
            repeats=plan.repeats,
            started=iso(round(self._heading.blank.started_s * 1e6) * 1000),
            remaining_s=self.remaining_s if self.state == "running" else None,
            reason=self.reason,
            resumable=is_stopped and self._file is not None and self._file.exists(),
            label=plan.label,
            item=plan.item,
            serial=plan.serial,
        )


class Run:
    def __init__(self, context: RoleContext, config: Config, job: SweepJob) -> None:
        self.progress = RunProgress(job.procedure, job.logbook)
        self.abort_reason: str | None = None
        self._context = context
        self._config = config
        self._job = job
        self._remote = Remote(context.caller, config.calibration.lease_s, self._take_temperatures)
        self._now: dict[str, Temperature] = {}
        self._noted_s: dict[str, float] = {}
        self._temperatures: list[tuple[str, float, float]] = []
        self._events = list(job.earlier_events)
        self._announced_s = 0.0

    async def carry_out(self) -> None:
        """Raises nothing but cancellation: the outcome is in `progress`."""
        try:
            await self._sweep()
            self.progress.state = "evaluating"
            self._context.status_changed()
            await asyncio.to_thread(self._job.conclude, self._job.logbook)
        except asyncio.CancelledError:
            if self.abort_reason is None:
                self._enter("interrupted", "`analyze` was stopped")
                await self._remote.give_up("`analyze` was stopped during a sweep")
            raise
        except Aborted as error:
            self._enter("aborted", str(error))
        except Exception as error:
            if not isinstance(error, JobError | UsageError | InputError | OSError):
                self._context.log.exception("sweep failed")
            reason = str(error).rstrip(".") or type(error).__name__
            await self._remote.give_up(reason)
            self._enter("failed", reason)
        else:
            self._enter("done")

    def note_abort(self) -> None:
        if self.progress.is_active:
            self._enter("aborted", self.abort_reason)

    async def _sweep(self) -> None:
        job, logbook = self._job, self._job.logbook
        if not (indices := logbook.unfinished):
            return
        is_resumed = bool(logbook.entries)
        await self._remote.begin(job.procedure, scheduled=job.scheduled)
        self._announce("resumed" if is_resumed else "started")
        if is_resumed:
            self._happened("resume", "The run was resumed after a stop.")
        await self._keep(drift_model=drift_used(job.model), earlier_room=job.earlier_room)
        await self._prepare(align=self._config.calibration.align_first and not is_resumed)
        self.progress.state = "running"
        stations, faults, spent_s = logbook.heading.plan.stations, 0, 0.0
        for count, index in enumerate(indices, start=1):
            self.progress.station = stations[index]
            visited, took_s = await self._visit(job.drives[index], stations[index])
            job.check(job.drives[index], visited)
            await self._keep(index=index, measurement=self._measurement(stations[index], visited))
            spent_s += took_s
            self._advance(spent_s / count * (len(indices) - count))
            faults = faults + 1 if visited.fault else 0
            if faults >= MOST_FAULTS_IN_A_ROW:
                raise JobError(f"{faults} points in a row failed: {visited.fault}")
        await self._read_zeros()
        await self._remote.do(Finish(job.keep_off))
        self._remote.is_leased = False

    async def _prepare(self, *, align: bool) -> None:
        await self._remote.do(Prepare(align))
        if align and self._job.procedure == "calibration":
            self._happened("alignment", "The analyzer was aligned before the run.")
        self._happened("zero", "The sensors were zeroed with RF off.")

    async def _read_zeros(self) -> None:
        if self._job.procedure == "calibration":
            await self._keep(zeros_w=(await self._remote.do(Rest(read_zeros=True))).zeros_w)

    async def _visit(self, drive: Drive, station: Station) -> tuple[Visited, float]:
        """A visit counts only if the room was in its band before and after it."""
        while True:
            await self._wait_for_the_room()
            began_s = time.monotonic()
            harmonics = 0 if station.repeat or station.is_linearity else HARMONICS_READ
            visit = Visit(drive, self._job.logbook.heading.plan.readings, harmonics)
            visited = (await self._remote.do(visit)).visited
            assert visited is not None
            for text in visited.alignments:
                self._happened("alignment", text)
            if self._room_problem() is None:
                return visited, time.monotonic() - began_s

    def _room_problem(self, margin_c: float = 0.0) -> str | None:
        return room_problem(self._now.get("room"), self._config, margin_c)

    async def _wait_for_the_room(self) -> None:
        if (problem := self._room_problem()) is None:
            return
        began_s = time.monotonic()
        await self._remote.do(Rest())
        self._enter("paused", problem)
        self._happened("pause", f"Paused: {problem}.")
        await self._keep()
        while problem := self._room_problem(ROOM_MARGIN_C):
            self.progress.reason = problem
            if time.monotonic() - began_s > self._config.calibration.longest_pause_s:
                raise JobError(f"the pause outlasted calibration.longest_pause: {problem}")
            await self._remote.do(Rest())
        self.progress.state, self.progress.reason = "running", None
        self._announce("continued")
        self._happened("resume", "The room is back in its band.")
        if time.monotonic() - began_s > ZERO_AGAIN_AFTER_S:
            await self._read_zeros()
            await self._prepare(align=False)

    def _measurement(self, station: Station, visited: Visited) -> Measurement:
        model = self._job.model
        drift = model.at(round(visited.time_s * NS_PER_S)) if model else None
        fresh_c = {channel: each.value_c for channel, each in self._now.items() if each.fresh}
        return Measurement(
            frequency_hz=station.frequency_hz,
            repeat=station.repeat,
            time_s=visited.time_s,
            forward_dbm=visited.forward_dbm,
            probe_dbm=visited.probe_dbm,
            reflected_dbm=visited.reflected_dbm,
            through_dbm=visited.through_dbm,
            generator_dbm=visited.generator_dbm,
            counter_hz=visited.counter_hz,
            noise_floor_dbm=visited.noise_floor_dbm,
            harmonics_dbm=visited.harmonics_dbm,
            overload=visited.overload,
            fault=visited.fault,
            room_c=fresh_c.get("room"),
            cell_c=fresh_c.get("cell"),
            drift=None
            if drift is None
            else DriftCorrection(float(drift.drift), float(drift.uncertainty), tuple(drift.marks)),
        )

    def _take_temperatures(self, temperatures: dict[str, Temperature]) -> None:
        self._now = temperatures
        for channel, each in temperatures.items():
            # The spacing grows with time, so that an overnight run keeps a few thousand.
            gap_s = max(0.0, (each.time_s - self._job.logbook.heading.blank.started_s) / 500)
            if each.fresh and each.time_s > self._noted_s.get(channel, 0.0) + min(gap_s, 30.0):
                self._noted_s[channel] = each.time_s
                self._temperatures.append((channel, each.time_s, each.value_c))

    def _happened(self, kind: str, text: str) -> None:
        self._events.append(Event(time.time(), kind, text))

    async def _keep(self, **content: Any) -> None:
        entry = Entry(events=tuple(self._events), temperatures=tuple(self._temperatures), **content)
        self._events, self._temperatures = [], []
        await asyncio.to_thread(self._job.logbook.add, entry)

    def _advance(self, remaining_s: float) -> None:
        self.progress.done += 1
        self.progress.remaining_s = remaining_s
        if time.monotonic() - self._announced_s > _ANNOUNCE_EVERY_S:
            self._announced_s = time.monotonic()
            self._context.status_changed()

    def _enter(self, state: str, reason: str | None = None) -> None:
        self.progress.state, self.progress.reason = state, reason
        self._announce(state, reason)

    def _announce(self, state: str, reason: str | None = None) -> None:
        procedure, run_id = self._job.procedure, self.progress.id
        text = f"{procedure.capitalize()} {run_id}: {state}" + (f": {reason}." if reason else ".")
        self._context.log.info(f"{procedure} {state}", id=run_id, reason=reason)
        self._context.outbox.record(
            event("sweep", text, id=run_id, state=state, procedure=procedure, reason=reason)
        )
        self._context.status_changed()
