"""`acquire`: polls every instrument, and journals what it answers."""

import asyncio
import shutil
from contextlib import suppress

from temcal.daemon.acquire.clock import Clock
from temcal.daemon.acquire.pool import InstrumentPool
from temcal.daemon.acquire.rf.executor import Executor
from temcal.daemon.bench import setup_record
from temcal.daemon.bus.api.acquire import CLAIM, AcquireDetail
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import Record, event
from temcal.daemon.core.times import DAY_NS, iso
from temcal.daemon.runtime.context import RoleContext

HEALTH_PERIOD_S = 30.0


class Acquirer:
    def __init__(self, context: RoleContext) -> None:
        self._context = context
        last = context.outbox.journal.last_entry
        self._last_ns = last.earliest_ns if last else None
        self._clock = Clock(self._note_clock_step, self._last_ns)
        self.pool = InstrumentPool(context, self._clock)
        self._executor = Executor(context, self.pool)
        self._setup = setup_record.Setup.of(context.config)
        self._setup_recorded_ns = 0

    def _note_clock_step(self, step: Record) -> None:
        self._context.log.warning("clock stepped", step_s=step.data["step_s"])
        self._context.outbox.record(step)

    async def run(self) -> None:
        context = self._context
        context.describe = self._describe
        context.is_progressing = self.pool.is_progressing
        context.on_reload = self._follow
        context.commands.offer(CLAIM, self._claim)
        since = f" The journal's last entry is from {iso(self._last_ns)}." if self._last_ns else ""
        self._event("start", f"Acquisition started.{since}", last_ns=self._last_ns)
        try:
            await self._follow(context.config)
            async with asyncio.TaskGroup() as group:
                group.create_task(self._executor.run())
                group.create_task(self._record_health())
                context.ready()
        finally:
            await self.pool.stop()
            self._event("stop", "Acquisition stopped.")

    def _event(self, kind: str, text: str, **data: object) -> None:
        self._context.outbox.record(event(kind, text, self._clock.now_ns(), **data))

    async def _follow(self, config: Config) -> None:
        try:
            await asyncio.to_thread(setup_record.keep_files, config)
        except OSError as error:  # a full disk must not stop the polling
            self._context.log.error("calibration files not copied", problem=str(error))
        async with self._executor.following(config):
            if (
                present := setup_record.Setup.of(config)
            ) != self._setup or not self._setup_recorded_ns:
                self._setup = present
                self._record_setup()
            await self.pool.follow(config)

    def _record_setup(self) -> None:
        self._setup_recorded_ns = self._clock.now_ns()
        self._context.outbox.record(self._setup.record(self._setup_recorded_ns))

    async def _claim(self, _: NoArguments) -> None:
        self._context.sender.claim()

    async def _record_health(self) -> None:
        await asyncio.sleep(3)
        while True:
            now_ns = self._clock.now_ns()
            rows = [thread.health.row(now_ns) for thread in self.pool.threads.values()]
            fields: dict[str, bool | float | str] = {
                "backlog": float(self._context.sender.backlog),
                "disk_free_bytes": float(self._disk_free_bytes()),
            }
            role_row = Record("health", now_ns, {"part": "role", "name": "acquire"}, fields)
            self._context.outbox.record(*rows, role_row)
            # Daily, so that retention never leaves readings without their set-up.
            if abs(now_ns - self._setup_recorded_ns) > DAY_NS:
                self._record_setup()
            await asyncio.sleep(HEALTH_PERIOD_S)

    def _disk_free_bytes(self) -> int:
        with suppress(OSError):
            return shutil.disk_usage(self._context.config.data_dir).free
        return 0

    def _describe(self) -> AcquireDetail:
        return AcquireDetail(
            instruments={name: thread.status() for name, thread in self.pool.threads.items()},
            disk_free_bytes=self._disk_free_bytes(),
            setup=self._setup.id,
            rf=self._executor.rf_status(),
            problem=self._executor.problem(),
        )


async def run(context: RoleContext) -> None:
    context.config.require_instruments()
    await Acquirer(context).run()
