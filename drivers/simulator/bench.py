"""A whole bench of twins, served from one background thread."""

import asyncio
import contextlib
import threading
from collections.abc import Collection, Mapping
from functools import partial
from typing import Self

from .folder import FolderServer
from .server import Server, TcpServer, TerminalServer
from .twin import Twin
from .twins import DEFAULT_DRIVERS, TWINS
from .twins.control import Control
from .twins.ds18b20 import Ds18b20
from .world import World


class SimulatedBench:
    """Simulated instruments (twins) for the named `drivers`, all measuring one `World`.

    Use it as a context manager. `resources` then maps each driver's name to its VISA resource,
    `twins` maps it to its twin, and `control_resource` is the control port.

    `seed` makes a new world unless `world` is given. Twins named in `serial` are put on a
    pseudo-terminal, the others on loopback `ports`, by default free ones. `time_scale` multiplies
    the time that real instruments would take; 0 answers at once. Each twin keeps its last
    `record_limit` commands and readings. Raises `ValueError` for an unknown driver.

    >>> with SimulatedBench(drivers=["keysight-epm"]) as bench:
    ...     print(bench.twins["keysight-epm"].ask("*IDN?"))
    Agilent Technologies,N1914A,SIMULATED,A2.01.06
    """

    def __init__(
        self,
        seed: int = 0,
        drivers: Collection[str] = DEFAULT_DRIVERS,
        *,
        world: World | None = None,
        ports: Mapping[str, int] | None = None,
        serial: Collection[str] = (),
        time_scale: float = 0.1,
        record_limit: int | None = 10_000,
    ) -> None:
        if unknown := [name for name in drivers if name not in TWINS]:
            raise ValueError(f"no twin for {unknown[0]!r}: choose from {', '.join(TWINS)}")
        self.world = world or World(seed)
        self.twins: dict[str, Twin] = {
            name: TWINS[name](self.world, time_scale, record_limit) for name in drivers
        }
        self.ports = dict(ports or {})
        self.resources: dict[str, str] = {}
        self.control_resource = ""
        self._serial = serial
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Start serving, and fill in `resources`. Raises `OSError` if a port is taken."""
        with contextlib.ExitStack() as cleanup:
            servers = []
            for name, twin in {**self.twins, "control": Control(self.world, self.twins)}.items():
                server = self._make_server(name, twin)
                cleanup.callback(server.close)
                self.resources[name] = server.resource
                servers.append(server)
            self.control_resource = self.resources.pop("control")
            self._loop = cleanup.enter_context(contextlib.closing(asyncio.SelectorEventLoop()))
            self._stopping = asyncio.Event()
            serving = threading.Event()
            self._thread = threading.Thread(
                target=self._run, args=(servers, serving), name="simulator", daemon=True
            )
            self._thread.start()
            cleanup.callback(self._thread.join)
            cleanup.callback(self._loop.call_soon_threadsafe, self._stopping.set)
            serving.wait()
            if self._stopping.is_set():
                raise OSError("the simulated instruments could not start: is a port taken twice?")
            self._cleanup = cleanup.pop_all()

    def stop(self) -> None:
        """Close all connections and ports, and wait for the background thread to end."""
        for twin in self.twins.values():
            twin.on_fault_change = lambda: None
        self._cleanup.close()

    def _make_server(self, name: str, twin: Twin) -> Server:
        if isinstance(twin, Ds18b20):
            return FolderServer(twin)
        if name in self._serial:
            return TerminalServer(twin)
        server = TcpServer(twin, self.ports.get(name, 0))
        self.ports[name] = server.port
        return server

    def _run(self, servers: list[Server], serving: threading.Event) -> None:
        try:
            self._loop.run_until_complete(self._serve(servers, serving))
        finally:
            self._stopping.set()
            serving.set()

    async def _serve(self, servers: list[Server], serving: threading.Event) -> None:
        async with asyncio.TaskGroup() as self._tasks:
            for server in servers:
                server.start(self._tasks)
                server.twin.on_fault_change = partial(self._fault_changed, server)
            serving.set()
            await self._stopping.wait()
            for server in servers:
                await server.set_reachable(False)
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()

    def _fault_changed(self, server: Server) -> None:
        """Apply a twin's fault to its link. A call from another thread waits until that is done."""
        if threading.current_thread() is self._thread:
            self._tasks.create_task(self._follow(server))
        else:
            asyncio.run_coroutine_threadsafe(self._follow(server), self._loop).result(timeout=60)

    async def _follow(self, server: Server) -> None:
        await server.follow_fault()
        fault = server.twin.fault
        if fault and fault.once and fault.kind in server.timed_faults:

            def end_it() -> None:
                if server.twin.fault is fault and not self._stopping.is_set():
                    server.twin.clear_faults()

            self._loop.call_later(fault.delay_s, end_it)
