"""Delivers queued notifications to each target independently, after saving them to disk."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from temcal.analysis.storage import write_atomically
from temcal.daemon.alert import targets
from temcal.daemon.alert.life_cycle import AlertLifeCycle
from temcal.daemon.alert.state import State
from temcal.daemon.bus.api.alerts import Notice, TargetStatus
from temcal.daemon.config.alerts import Target
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.tasks import wait_for_event

SAVE_PERIOD_S = 60.0
"""When no alert changes. Progress that a crash loses is recovered from the store."""
SAVE_RETRY_S = 5.0
SLOW_DISK_S = 2.0
FIRST_RETRY_S = 0.5
TRIES_WHEN_REFUSED = 10


class StateSaver:
    def __init__(self, state: State, file: Path, log: Log) -> None:
        self.problem: str | None = None
        self._state = state
        self._file = file
        self._log = log
        self._wanted = asyncio.Event()
        self._waiting: list[asyncio.Event] = []
        self._writing = threading.Lock()

    def save_soon(self) -> None:
        self._wanted.set()

    async def saved(self) -> None:
        """Return when the present state is on disk, or it is clear that it will not be soon."""
        self._waiting.append(done := asyncio.Event())
        self._wanted.set()
        await wait_for_event(done, SLOW_DISK_S)

    async def run(self) -> None:
        while True:
            waiting, self._waiting = self._waiting, []
            await self.save()
            for done in waiting:
                done.set()
            await wait_for_event(self._wanted, SAVE_RETRY_S if self.problem else SAVE_PERIOD_S)

    async def save(self) -> None:
        try:
            await asyncio.to_thread(self._write, msgspec.json.encode(self._state))
        except OSError as error:
            problem = (
                f"{self._file} cannot be written: {error.strerror}. Alerts are still sent, "
                "but may be sent again or lost after a restart."
            )
            if self.problem is None:
                self._log.error("alerts are not being saved", problem=problem)
            self.problem = problem
        else:
            self.problem = None

    def _write(self, content: bytes) -> None:
        with self._writing:
            write_atomically(self._file, content)


def retry_delay_s(failures: int) -> float:
    """Quick at first, and slow enough in the end that no mail server locks the account."""
    return float(min(FIRST_RETRY_S * 2 ** min(failures - 1, 10), 5 if failures < 60 else 60))


class Sender:
    """Sends one target's queued messages in order, with retries."""

    def __init__(
        self,
        name: str,
        life_cycle: AlertLifeCycle,
        saver: StateSaver,
        log: Log,
        on_change: Callable[[], None],
    ) -> None:
        self.problem: str | None = None
        self.wake = asyncio.Event()
        self.idle = asyncio.Event()
        self._name = name
        self._life_cycle = life_cycle
        self._saver = saver
        self._log = log.bind(target=name)
        self._on_change = on_change
        self._throttle = Throttle(period_s=600)

    @property
    def _queue(self) -> list[Notice]:
        return self._life_cycle.state.outbox.get(self._name, [])

    def status(self) -> TargetStatus:
        return TargetStatus(queued=len(self._queue), problem=self.problem)

    async def run(self) -> None:
        """Runs until its target is removed from the configuration."""
        failures = 0
        self.idle.set()
        while target := self._life_cycle.config.notify.get(self._name):
            await targets.prepare(target)
            if not self._queue:
                await wait_for_event(self.wake, None)
                continue
            notice = self._queue[0]
            if not failures:
                await self._saver.saved()
            self.idle.clear()
            error = await attempt(target, notice)
            self.idle.set()
            failures = failures + 1 if error else 0
            self._note(error)
            if error and not (error.refused_content and failures >= TRIES_WHEN_REFUSED):
                await asyncio.sleep(retry_delay_s(failures))
                continue
            if error:
                self._log.error("message given up", message=notice.text, problem=str(error))
            failures = 0
            with suppress(ValueError):  # the queue has overflowed meanwhile
                self._queue.remove(notice)
            self._saver.save_soon()

    def _note(self, error: targets.DeliveryError | None) -> None:
        if error and self._throttle.allows():
            self._log.warning("message not delivered; it will be sent again", problem=str(error))
        if (problem := str(error) if error else None) != self.problem:
            self.problem = problem
            self._on_change()


async def attempt(target: Target, notice: Notice) -> targets.DeliveryError | None:
    try:
        await targets.send(target, notice)
    except targets.DeliveryError as error:
        return error
    except Exception as error:  # a library's error message may quote the URL
        return targets.DeliveryError(f"Sending failed with {type(error).__name__}.")
    return None


class Heartbeat:
    def __init__(self, life_cycle: AlertLifeCycle, log: Log) -> None:
        self.problem: str | None = None
        self.wake = asyncio.Event()
        self._life_cycle = life_cycle
        self._log = log

    async def run(self) -> None:
        while True:
            settings, began_s = self._life_cycle.config.health, time.monotonic()
            if settings.heartbeat is None:
                self.problem = None
                await wait_for_event(self.wake, None)
                continue
            try:
                await targets.prepare(Target(webhook=settings.heartbeat))
                await targets.request(settings.heartbeat, None, timeout_s=10.0)
            except targets.DeliveryError as error:
                if self.problem is None:
                    self._log.warning("heartbeat not delivered", problem=str(error))
                self.problem = f"The heartbeat is not getting through. {error}"
            else:
                self.problem = None
            await wait_for_event(self.wake, began_s + settings.heartbeat_every_s - time.monotonic())
