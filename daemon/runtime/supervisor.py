"""Hosts roles in one process: starts, restarts, reloads and stops them."""

import asyncio
import importlib
import os
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import ExitStack
from typing import Any

from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.acquire import AcquireDetail
from temcal.daemon.bus.connection import tls_context
from temcal.daemon.bus.embedded import host_broker
from temcal.daemon.config.bench import Config, load_config
from temcal.daemon.core import system, tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import get_log
from temcal.daemon.core.readings import event
from temcal.daemon.runtime.context import RoleContext

Role = Callable[[RoleContext], Coroutine[Any, Any, None]]

ROLE_GRACE_S = 2.5
STOP_WITHIN_S = 4.0
LONGEST_RESTART_DELAY_S = 30.0


def load_role(name: str) -> Role:
    """Imported only when hosted, which is what keeps `--only acquire` small."""
    role: Role = importlib.import_module(f"temcal.daemon.{name}.role").run
    return role


class _HostedRole:
    def __init__(self, name: str, role: Role, supervisor: "Supervisor") -> None:
        self.name = name
        self.context: RoleContext | None = None
        self.has_started = asyncio.Event()
        self.is_waiting = True
        self._role = role
        self._supervisor = supervisor
        self._interrupt = asyncio.Event()
        self._stopping = False
        self._log = get_log(role=name)

    def restart(self) -> None:
        self._interrupt.set()

    def stop(self) -> None:
        self._stopping = True
        self._interrupt.set()

    async def keep_running(self) -> None:
        if self.name != "web":
            await self._supervisor.wait_for_web()
        self.is_waiting = False
        delay_s, crash = 0.5, None
        while not self._stopping:
            began_s = time.monotonic()
            try:
                await self._run_once(crash)
                crash = None
            except Exception as error:
                while isinstance(error, ExceptionGroup):
                    error = error.exceptions[0]
                # A usage error aborts start-up. Later, the other roles must keep running.
                if isinstance(error, UsageError) and not self.has_started.is_set():
                    raise error from None
                crash = f"{type(error).__name__}: {error}"
                if time.monotonic() - began_s > 2 * LONGEST_RESTART_DELAY_S:
                    delay_s = 0.5
                self._log.exception("role crashed", restart_in_s=delay_s)
                self.has_started.set()
                await tasks.wait_for_event(self._interrupt, delay_s)
                delay_s = min(2 * delay_s, LONGEST_RESTART_DELAY_S)

    async def _run_once(self, earlier_crash: str | None) -> None:
        self._interrupt.clear()
        context = RoleContext(self.name, self._supervisor.config, self._supervisor.names)
        if earlier_crash:
            context.outbox.record(
                event("crash", f"{self.name} was restarted after {earlier_crash}")
            )
        async with context.serving() as background:
            self.context = context
            role = asyncio.create_task(self._role(context))
            watch = asyncio.create_task(self._watch(context))
            interrupt = asyncio.create_task(self._interrupt.wait())
            try:
                ended, _ = await asyncio.wait(
                    [role, watch, interrupt, *background], return_when=asyncio.FIRST_COMPLETED
                )
                if interrupt not in ended:
                    ended.pop().result()
                    raise JobError("it ended by itself")
            finally:
                self.context = None
                watch.cancel()
                interrupt.cancel()
                await tasks.end_task(role, ROLE_GRACE_S)
        if not role.cancelled():
            role.result()

    async def _watch(self, context: RoleContext) -> None:
        await context.is_ready.wait()
        self.has_started.set()
        while context.outbox.is_writing:
            await asyncio.sleep(5)
        raise JobError("the journal's writer has stopped")


class Supervisor:
    def __init__(
        self, config: Config, names: Sequence[str], load: Callable[[str], Role] = load_role
    ) -> None:
        self.config = config
        self.names = list(names)
        self.is_ready = asyncio.Event()
        self._load = load
        self._hosted: list[_HostedRole] = []
        self._stop = asyncio.Event()
        self._reload = asyncio.Event()
        self._log = get_log()

    def stop(self) -> None:
        self._stop.set()

    @property
    def is_stopping(self) -> bool:
        return self._stop.is_set()

    def reload(self) -> None:
        self._reload.set()

    async def run(self) -> None:
        """Until `stop`. Raises UsageError if a role cannot start."""
        _check_credentials(self.config, self.names)
        datadir.create(self.config.data_dir)
        with ExitStack() as locks:
            for name in self.names:
                locks.enter_context(datadir.locked(self.config.data_dir, name))
            self._hosted = [_HostedRole(name, self._load(name), self) for name in self.names]
            await self._serve()

    async def _serve(self) -> None:
        jobs = [self._stop.wait(), self._follow_reloads(), self._report_to_systemd()]
        if self.config.mqtt is None:
            jobs.append(self._host_broker())
        own_tasks = [asyncio.create_task(job) for job in jobs]
        running = {hosted: asyncio.create_task(hosted.keep_running()) for hosted in self._hosted}
        try:
            ended, _ = await asyncio.wait(
                [*own_tasks, *running.values()], return_when=asyncio.FIRST_COMPLETED
            )
            for task in ended:
                task.result()
        finally:
            system.notify_service_manager("STOPPING=1")
            await self._stop_roles(running)
            for task in own_tasks:
                await tasks.end_task(task, grace_s=0.1)
        self._log.info("stopped")

    async def wait_for_web(self) -> None:
        """`web` starts first, since its port being in use is the usual reason not to start."""
        for hosted in self._hosted:
            if hosted.name == "web":
                await hosted.has_started.wait()

    async def _host_broker(self) -> None:
        await self.wait_for_web()
        await host_broker(lambda: self.config, self._log)

    async def _stop_roles(self, running: dict[_HostedRole, asyncio.Task[None]]) -> None:
        """`record` goes last, so that it can store the others' last batches."""
        deadline_s = time.monotonic() + STOP_WITHIN_S
        for hosted, task in running.items():
            if hosted.is_waiting:
                task.cancel()
        for last in (False, True):
            group = [hosted for hosted in running if (hosted.name == "record") == last]
            for hosted in group:
                hosted.stop()
            if group:
                left_s = max(0.3, deadline_s - time.monotonic())
                await asyncio.wait([running[hosted] for hosted in group], timeout=left_s)
        for task in running.values():
            await tasks.end_task(task, grace_s=0.05)

    async def _follow_reloads(self) -> None:
        while True:
            await tasks.wait_for_event(self._reload, None)
            try:
                config = await asyncio.to_thread(self._read_again)
            except UsageError as error:
                self._log.error("bench.toml refused; the old settings stay", problem=str(error))
                self._record_reload(f"The new settings were refused: {error}", accepted=False)
                continue
            previous, self.config = self.config, config
            if config != previous:
                for hosted in self._hosted:
                    await self._apply_config(hosted, config)
            self._log.info("bench.toml reloaded", changed=config != previous)
            self._record_reload("bench.toml was reloaded.", accepted=True)

    def _read_again(self) -> Config:
        config = load_config(self.config.file)
        if (config.data_dir, config.mqtt is None) != (
            self.config.data_dir,
            self.config.mqtt is None,
        ):
            raise UsageError(
                "Changing bench.data_dir, or adding or removing [mqtt], needs a restart."
            )
        _check_credentials(config, self.names)
        return config

    async def _apply_config(self, hosted: _HostedRole, config: Config) -> None:
        if (context := hosted.context) is None:
            return
        old = context.config
        has_moved = (config.bench, config.mqtt) != (old.bench, old.mqtt)
        if context.on_reload is None or has_moved or context.needs_restart(config):
            hosted.restart()
            return
        try:
            await context.on_reload(config)
        except Exception:
            context.log.exception("the new settings could not be taken in place")
            hosted.restart()
        context.config = config
        context.outbox.journal.settings = config.journal
        context.status_changed()

    def _record_reload(self, text: str, *, accepted: bool) -> None:
        if context := next((hosted.context for hosted in self._hosted if hosted.context), None):
            context.outbox.record(event("reload", text, accepted=accepted))

    async def _report_to_systemd(self) -> None:
        for hosted in self._hosted:
            await hosted.has_started.wait()
        self.is_ready.set()
        self._log.info("ready", bench=self.config.name, roles=self.names)
        system.notify_service_manager(f"READY=1\nSTATUS={self._summary()}")
        watchdog_s = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
        while True:
            # Only `acquire` is watched: a restart loses readings, and cannot fix a missing broker.
            acquire = next((hosted for hosted in self._hosted if hosted.name == "acquire"), None)
            alive = acquire is None or bool(acquire.context and acquire.context.is_progressing())
            ping = "WATCHDOG=1\n" if alive and watchdog_s else ""
            system.notify_service_manager(f"{ping}STATUS={self._summary()}")
            await asyncio.sleep(min(watchdog_s / 3, 10) or 10)

    def _summary(self) -> str:
        contexts = [hosted.context for hosted in self._hosted if hosted.context]
        parts = [f"{', '.join(context.role for context in contexts)} running"]
        for context in contexts:
            if context.role == "acquire" and isinstance(
                detail := context.describe(), AcquireDetail
            ):
                up = sum(each.state == "up" for each in detail.instruments.values())
                parts.append(f"{up} of {len(detail.instruments)} instruments up")
        parts.append(f"backlog {sum(context.sender.backlog for context in contexts)}")
        if not all(context.bus.connected.is_set() for context in contexts):
            parts.append("no broker")
        return "; ".join(parts)


def _check_credentials(config: Config, names: Sequence[str]) -> None:
    if config.mqtt is not None:
        config.mqtt.credentials()
        tls_context(config.mqtt)
    if config.influxdb is not None and list(names) != ["acquire"]:
        config.influxdb.credentials()
