"""`acquire`: polls every instrument, and journals what it answers."""

import asyncio
import shutil
from contextlib import suppress

from temcal.daemon.acquire.clock import Clock
from temcal.daemon.acquire.pool import InstrumentPool
from temcal.daemon.acquire.rf.executor import Executor
from temcal.daemon.bench import setup_record
from temcal.daemon.bench.changes import Change
from temcal.daemon.bus.api.acquire import (
    ACCEPT,
    CLAIM,
    HELD_WITH,
    MOUNT_PROBE,
    Accepted,
    AcquireDetail,
    NamedProbe,
)
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import WRONG_CLOCK, Record, event
from temcal.daemon.core.times import DAY_NS, iso
from temcal.daemon.journal.journal import JournalError
from temcal.daemon.runtime.context import RoleContext

HEALTH_PERIOD_S = 30.0


class Acquirer:
    def __init__(self, context: RoleContext) -> None:
        self._context = context
        last = context.outbox.journal.last_entry
        self._last_ns = last.earliest_ns if last else None
        self._setup_recorded_ns = 0
        self._clock = Clock(self._note_clock_step, self._last_ns)
        self.pool = InstrumentPool(context, self._clock)
        self._executor = Executor(context, self.pool)
        self._setup = setup_record.Setup.of(context.config)
        self._identities, self._loop = self.pool.identities, asyncio.get_running_loop()
        self._identities.on_announce = self._note_changes

    def _note_clock_step(self, step: Record) -> None:
        self._context.log.warning("clock stepped", step_s=step.data["step_s"])
        self._context.outbox.record(step)
        # A hold must not lie in the future of a clock that was set back.
        if step.time_ns < self._setup_recorded_ns and self._identities.changes.held:
            self._record_setup(step.time_ns)

    def _note_changes(self) -> None:
        self._record_setup(self._identities.changes.time_ns)
        self._loop.call_soon_threadsafe(self._context.status_changed)

    async def run(self) -> None:
        context = self._context
        context.describe = self._describe
        context.is_progressing = self.pool.is_progressing
        context.on_reload = self._follow
        context.commands.offer(CLAIM, self._claim)
        context.commands.offer(ACCEPT, self._accept)
        context.commands.offer(MOUNT_PROBE, self._mount_probe)
        context.commands.offer(HELD_WITH, self._held_with)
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
            before, self._setup = self._setup, setup_record.Setup.of(config)
            is_new = self._setup != before or not self._setup_recorded_ns
            await asyncio.to_thread(self._identities.follow, config, announce=is_new)
            await self.pool.follow(config)

    def _record_setup(self, time_ns: int) -> None:
        self._setup_recorded_ns = time_ns
        self._context.outbox.record(self._setup.record(time_ns, self._identities.changes))

    async def _accept(self, _: NoArguments) -> Accepted:
        accepted = await asyncio.to_thread(self._identities.accept)
        journal, now_ns = self._context.outbox.journal, self._clock.now_ns()
        if journal.clock.is_in_doubt(now_ns):
            with suppress(JournalError):  # it is saved with the next receipts
                await asyncio.to_thread(journal.accept_clock)
            accepted.append(f"the clock is right at {iso(now_ns)[:19]}Z")
            self._event("clock-accepted", "The clock was accepted as right.")
        await self._context.outbox.flush()
        return Accepted(accepted)

    async def _mount_probe(self, probe: NamedProbe) -> None:
        await asyncio.to_thread(self._identities.mount_probe, probe.name)

    async def _held_with(self, probe: NamedProbe) -> list[Change]:
        return await asyncio.to_thread(self._identities.held_with, probe.name)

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
                await asyncio.to_thread(self._identities.announce)
            if self._identities.problem:
                await asyncio.to_thread(self._identities.save)
            await asyncio.sleep(HEALTH_PERIOD_S)

    def _disk_free_bytes(self) -> int:
        with suppress(OSError):
            return shutil.disk_usage(self._context.config.data_dir).free
        return 0

    def _describe(self) -> AcquireDetail:
        clock, store = self.pool.clock_problem, self._context.sender.remote_store_problem
        problems = (
            self._executor.problem() or self._identities.problem,
            clock and f"{clock} Until then, readings are marked `{WRONG_CLOCK}` and give no C_r.",
            store,
        )
        return AcquireDetail(
            instruments={name: thread.status() for name, thread in self.pool.threads.items()},
            disk_free_bytes=self._disk_free_bytes(),
            setup=self._setup.id,
            rf=self._executor.rf_status(),
            problem=" ".join(filter(None, problems)) or None,
            changes=self._identities.changes,
            store_problem=store,
        )


async def run(context: RoleContext) -> None:
    context.config.require_instruments()
    await Acquirer(context).run()
