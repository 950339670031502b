"""Runs the jobs of `[schedule]`. Each run is noted on disk beforehand, so none runs twice."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

import msgspec

from temcal.analysis.errors import InputError
from temcal.analysis.storage import DamagedFileError, write_atomically
from temcal.daemon.bus.api.steps import Busy
from temcal.daemon.config.schedule import Schedule, TimeOfDay, When
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.files import load_json
from temcal.daemon.core.readings import Record, event

FORMAT_VERSION = 1
# A job that finds the daemon down or the bench busy may still start this much later.
LATE_BY_AT_MOST_S = 3600.0
BUSY_RETRY_S = 5.0
_LONGEST_SLEEP_S = 30.0
# A last run further in the future than this was noted while the clock was wrong.
_WRONG_CLOCK_S = 86400.0

Job = Callable[[], Awaitable[object]]


class _State(msgspec.Struct):
    version: int = FORMAT_VERSION
    last_s: dict[str, float] = {}


def _due_times_s(
    times: tuple[TimeOfDay, ...], around_s: float, zone: tzinfo | None
) -> Iterator[float]:
    """Each time occurs once a day, even where daylight saving repeats or skips it."""
    today = datetime.fromtimestamp(around_s, zone).date()
    for day in (today + timedelta(days=n) for n in range(-8, 9)):
        for each in times:
            if each.weekday in (None, day.weekday()):
                yield datetime.combine(day, each.time, zone).timestamp()


def next_due_s(when: When, last_s: float, now_s: float, zone: tzinfo | None) -> float:
    """The latest time that is already due, or else the next one."""
    if not isinstance(when, tuple):
        return max(last_s + when, now_s)
    past_s = max(due_s for due_s in _due_times_s(when, now_s, zone) if due_s <= now_s)
    if past_s > last_s:
        return past_s
    since_s = max(now_s, last_s)
    return min(due_s for due_s in _due_times_s(when, since_s, zone) if due_s > since_s)


class Scheduler:
    def __init__(
        self,
        file: Path,
        jobs: Mapping[str, Job],
        schedule: Schedule,
        record: Callable[[Record], None],
        now_s: Callable[[], float] = time.time,
    ) -> None:
        self._file = file
        self._jobs = jobs
        self._schedule = schedule
        self._record = record
        self._now_s = now_s
        self._changed = asyncio.Event()
        self._last_s = self._read()

    def _read(self) -> dict[str, float]:
        try:
            return (load_json(self._file, _State, FORMAT_VERSION) or _State()).last_s
        except (OSError, DamagedFileError):
            return {}  # every job then counts from now, which repeats none

    def follow(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._changed.set()

    async def run(self) -> None:
        while True:
            await tasks.wait_for_event(self._changed, await self.run_due())

    async def run_due(self) -> float | None:
        """Run the jobs that are due. Returns how long to wait before checking again."""
        waits_s = []
        for name in self._jobs:
            if (when := getattr(self._schedule, name)) is None:
                if self._last_s.pop(name, None) is not None:
                    await self._store()
                continue
            now_s = self._now_s()
            if self._last_s.get(name, math.inf) > now_s + _WRONG_CLOCK_S:
                self._last_s[name] = now_s
                await self._store()
            due_s = next_due_s(when, self._last_s[name], now_s, self._schedule.zone)
            if due_s <= now_s:
                await self._run_job(name, due_s)
            waits_s.append(min(max(due_s - self._now_s(), 0.0), _LONGEST_SLEEP_S))
        return min(waits_s, default=None)

    async def _store(self) -> bool:
        content = msgspec.json.encode(_State(last_s=self._last_s))
        try:
            await asyncio.to_thread(write_atomically, self._file, content)
        except OSError:
            return False
        return True

    async def _run_job(self, name: str, due_s: float) -> None:
        self._last_s[name] = due_s
        if not await self._store():
            return self._note(name, "skipped", f"{self._file} cannot be written.")
        why = "the daemon was not running at its time."
        while self._now_s() - due_s <= LATE_BY_AT_MOST_S:
            try:
                await self._jobs[name]()
            except Busy:
                why = "another procedure was running."
                await asyncio.sleep(BUSY_RETRY_S)
            except (JobError, UsageError, InputError) as error:
                return self._note(name, "failed", str(error))
            except asyncio.CancelledError:
                self._note(name, "interrupted", "the daemon stopped.")
                raise
            else:
                return self._note(name, "done")
        return self._note(name, "missed", why)

    def _note(self, name: str, outcome: str, why: str | None = None) -> None:
        text = f"Scheduled {name}: {outcome}" + (f": {why}" if why else ".")
        self._record(event("schedule", text, job=name, outcome=outcome))
