"""Lets one activity use the RF path at a time, and switches RF off however it ends.

The one exception is the monitoring tone, which stays on once it has been levelled.
"""

import asyncio
import os
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, TypeVar

from temcal.daemon.acquire.pool import InstrumentPool
from temcal.daemon.acquire.rf.state_file import RfStateFile
from temcal.daemon.acquire.rf.undo import AutoAlignment, RfOff
from temcal.daemon.bus.api.acquire import Stop
from temcal.daemon.bus.api.steps import Busy
from temcal.daemon.core import tasks
from temcal.daemon.core.readings import ALIGNING, SWEEP, event
from temcal.daemon.runtime.context import RoleContext

T = TypeVar("T")

TONE = "tone"
SHUT_DOWN_WITHIN_S = 1.8

# Module state, so that a hold survives a restart of the role, though not of the process.
_holds: dict[tuple[int, Path], Stop] = {}


class RfInterlock:
    def __init__(self, context: RoleContext, pool: InstrumentPool) -> None:
        self.state_file = RfStateFile(context.config.data_dir)
        self.rf = RfOff(pool, self.state_file, self.refresh)
        self.alignment = AutoAlignment(pool, self.state_file, self.refresh)
        self.activity: str | None = None
        self.awaits_tone = False
        self.left_off = False
        """temcal has switched RF off, and has not seen it on since."""
        self.changed = asyncio.Event()
        self._context = context
        self._pool = pool
        self._hold_key = (os.getpid(), context.config.data_dir)
        self._task: asyncio.Task[Any] | None = None
        self._was_unconfirmed = False

    @property
    def procedure(self) -> str | None:
        return None if self.activity == TONE else self.activity

    @property
    def hold(self) -> Stop | None:
        return _holds.get(self._hold_key)

    @property
    def held_off(self) -> str | None:
        """Why RF stays off until a person asks for it."""
        return None if self.hold is None else self.hold.reason.rstrip(".") or Stop().reason

    def hold_off(self, stop: Stop) -> None:
        """End whatever runs, switch RF off, and keep it off."""
        if stop != self.hold:
            _holds[self._hold_key] = stop
            self._context.log.warning("RF held off", reason=self.held_off)
            self.note(f"RF is held off: {self.held_off}.", state="held off", fault=stop.fault)
        if self._task is not None and self._task is not asyncio.current_task():
            self._task.cancel()
        elif self._task is None:
            self.switch_off()

    def release(self) -> None:
        _holds.pop(self._hold_key, None)
        self.changed.set()
        self.refresh()

    def switch_off(self) -> None:
        self.left_off = bool(self._pool.of_kind("generator"))
        self.rf.ask()
        self.refresh()

    async def start(
        self, activity: str, work: Callable[[], Coroutine[Any, Any, T]]
    ) -> asyncio.Task[T]:
        """Switch RF off, then run `work`. Levelling of the tone is cancelled for it."""
        while self.activity == TONE:
            await self.clear()
        if self.activity is not None:
            raise Busy(self.activity)

        async def with_rf_off() -> T:
            await self.rf.now()
            return await work()

        self.activity = activity
        self.refresh()
        self._task = task = asyncio.create_task(with_rf_off())
        # A callback, since a task that is cancelled before it starts runs no `finally`.
        task.add_done_callback(self._ended)
        return task

    async def clear(self) -> None:
        """End whatever runs."""
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _ended(self, task: asyncio.Task[Any]) -> None:
        succeeded = not task.cancelled() and task.exception() is None
        was_tone, self.activity, self._task = self.activity == TONE, None, None
        if was_tone and succeeded and self.held_off is None:
            self.left_off = False
            self.refresh()
        else:
            self.switch_off()
            self.alignment.ask()
        self.changed.set()

    def refresh(self) -> None:
        """Pause RF polls during an activity, and mark readings taken without the tone."""
        if self.activity is not None or self.awaits_tone:
            self._pool.mark_rf_readings(
                ALIGNING if self.activity == "align" else SWEEP, paused=True
            )
        else:
            self._pool.mark_rf_readings(SWEEP if self.left_off else None, paused=False)
        if (unconfirmed := self.rf.problem is not None) != self._was_unconfirmed:
            self._was_unconfirmed = unconfirmed
            if unconfirmed:
                self._context.log.error("RF not confirmed off", problem=self.rf.problem)
                self.note(f"{self.rf.problem}.", state="unconfirmed")
            else:
                self.note("RF is confirmed off.", state="off")
        self._context.status_changed()

    def note(self, text: str, kind: str = "rf", **data: object) -> None:
        self._context.outbox.record(event(kind, text, self._pool.clock.now_ns(), **data))

    async def run(self) -> None:
        """Undo what the last process left on, run until cancelled, then switch RF off."""
        actions = [asyncio.create_task(action.run()) for action in (self.rf, self.alignment)]
        if self.state_file.pending.rf_on:
            self.note("RF may have been left on, so it is switched off first.", state="left on")
            self.switch_off()
        self.alignment.ask()
        try:
            await asyncio.wait(actions)
        finally:
            try:
                await self._shut_down()
            finally:
                for action in actions:
                    await tasks.end_task(action, grace_s=0.05)

    async def _shut_down(self) -> None:
        await self.clear()
        if self.state_file.pending.rf_on:
            self.switch_off()
        await asyncio.gather(
            self.rf.wait(SHUT_DOWN_WITHIN_S), self.alignment.wait(SHUT_DOWN_WITHIN_S)
        )
        if self.rf.is_pending and self.state_file.pending.rf_on:
            text = (
                "RF MAY STILL BE ON: the generator did not answer in time. Switch it off by hand."
            )
            self._context.log.error("RF not confirmed off", problem=text)
            self.note(text, state="unconfirmed")
