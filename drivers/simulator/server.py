"""Serve a twin on a loopback port or a pseudo-terminal, and simulate faults of the link."""

import asyncio
import contextlib
import os
import socket
import struct
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .faults import Fault
from .twin import Twin

HOST = "127.0.0.1"
LONGEST_LINE_BYTES = 65_536


@dataclass
class Transport:
    """Non-blocking reads and writes on a socket or a terminal."""

    descriptor: int
    receive: Callable[[int], bytes]
    send: Callable[[bytes], int]

    async def read(self) -> bytes:
        loop = asyncio.get_running_loop()
        while True:
            await self._ready(loop.add_reader, loop.remove_reader)
            with contextlib.suppress(BlockingIOError):
                return self.receive(4096)

    async def write(self, data: bytes) -> None:
        loop = asyncio.get_running_loop()
        while data:
            try:
                data = data[self.send(data) :]
            except BlockingIOError:
                await self._ready(loop.add_writer, loop.remove_writer)

    async def _ready(self, watch: Callable[..., None], unwatch: Callable[[int], object]) -> None:
        ready = asyncio.Event()
        watch(self.descriptor, ready.set)
        try:
            await ready.wait()
        finally:
            unwatch(self.descriptor)


async def serve_lines(twin: Twin, transport: Transport, *, can_hang_up: bool) -> bool:
    """Answer lines until either side closes. Return whether to reset the connection."""
    unread = b""
    ignoring = False
    while True:
        try:
            async with asyncio.timeout(twin.idle_limit_s if can_hang_up else None):
                received = await transport.read()
        except TimeoutError:
            return True
        if not received:
            return False
        *lines, unread = (unread + received).split(twin.line_end)
        unread = unread[:LONGEST_LINE_BYTES]
        for line in lines:
            if ignoring or (twin.fault and twin.fault.kind in ("refuse", "power-cycle")):
                continue
            if muted := twin.take_fault(("mute",)):
                ignoring = muted.once and can_hang_up
                continue
            reply = twin.respond(line.decode("latin-1").strip())
            ignoring = reply.hangs and can_hang_up
            await asyncio.sleep(reply.due_s - time.monotonic())
            if reply.fault and reply.fault.kind in ("close", "reset"):
                return reply.fault.kind == "reset"
            if reply.text is not None:
                await _send(twin, transport, reply.text.encode("latin-1"), reply.fault, can_hang_up)


async def _send(
    twin: Twin, transport: Transport, text: bytes, fault: Fault | None, on_tcp: bool
) -> None:
    end = twin.reply_end
    half = (len(text) + 1) // 2
    match fault:
        case None:
            await transport.write(text + end)
        case Fault("late"):
            await asyncio.sleep(fault.delay_s)
            await transport.write(text + end)
        case Fault("split"):
            await transport.write(text[:half])
            await asyncio.sleep(fault.delay_s)
            await transport.write(text[half:] + end)
        case Fault("empty"):
            await transport.write(end)
        case Fault("garbled"):
            await transport.write(text[:half] + b"\xb0\x00?\xff" + text[half + 1 :] + end)
        case Fault("doubled"):
            await transport.write(2 * (text + end))
        case Fault("endless"):
            # A serial line cannot be closed, so there the reply ends after the delay.
            until_s = time.monotonic() + fault.delay_s
            while on_tcp or time.monotonic() < until_s:
                await transport.write(b"1234567890" * 400)
                await asyncio.sleep(0.002)
        case Fault("silent"):
            pass


class Server(ABC):
    """One twin's end of a link. Apart from `__init__` and `close`, it runs in the bench's loop."""

    resource: str
    # Faults that no reply consumes. Injected once, they last for their delay.
    timed_faults: tuple[str, ...] = ("refuse",)

    def __init__(self, twin: Twin) -> None:
        self.twin = twin

    @abstractmethod
    def start(self, tasks: asyncio.TaskGroup) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    async def set_reachable(self, reachable: bool) -> None: ...

    async def follow_fault(self) -> None:
        """Bring the link into the state that the twin's fault asks for."""
        fault = self.twin.fault
        if fault and fault.kind in ("refuse", "power-cycle"):
            await self.set_reachable(False)
            if not (fault.kind == "power-cycle" and fault.once):
                return
            self.twin.take_fault(("power-cycle",))
        await self.set_reachable(True)


class TcpServer(Server):
    def __init__(self, twin: Twin, port: int = 0) -> None:
        super().__init__(twin)
        self._socket = _bound_socket(port)
        self.port: int = self._socket.getsockname()[1]
        self.resource = f"TCPIP::{HOST}::{self.port}::SOCKET"
        self._listening = False
        self._connection_tasks: set[asyncio.Task[None]] = set()

    def start(self, tasks: asyncio.TaskGroup) -> None:
        self._tasks = tasks
        self._socket.listen(128)
        asyncio.get_running_loop().add_reader(self._socket, self._accept)
        self._listening = True

    def close(self) -> None:
        self._socket.close()

    async def set_reachable(self, reachable: bool) -> None:
        if reachable and not self._listening:
            self.start(self._tasks)
        elif self._listening and not reachable:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._listening = False
            # Bound but not listening: callers are refused, and the port stays ours.
            self._socket.close()
            self._socket = _bound_socket(self.port)
            for connection_task in self._connection_tasks:
                connection_task.cancel()
            if self._connection_tasks:
                await asyncio.wait(self._connection_tasks)

    def _accept(self) -> None:
        try:
            connection, _ = self._socket.accept()
        except OSError:
            return
        limit = self.twin.connection_limit
        if limit is not None and self.twin.connections >= limit:
            connection.close()
            return
        task = self._tasks.create_task(self._serve(connection))
        self._connection_tasks.add(task)
        self.twin.connections += 1
        # Here and not in the task, which may be cancelled before its first step.
        task.add_done_callback(partial(self._hang_up, connection))

    async def _serve(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError):
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            transport = Transport(connection.fileno(), connection.recv, connection.send)
            if not await serve_lines(self.twin, transport, can_hang_up=True):
                connection.close()

    def _hang_up(self, connection: socket.socket, task: asyncio.Task[None]) -> None:
        """Reset a connection that was not closed in good order."""
        self._connection_tasks.discard(task)
        self.twin.connections -= 1
        with connection, contextlib.suppress(OSError):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


class TerminalServer(Server):
    """A serial line. It carries the bytes, but knows no baud rate and no parity."""

    _our_end: int
    _user_end: int

    def __init__(self, twin: Twin) -> None:
        if sys.platform == "win32":
            raise NotImplementedError("Windows has no pseudo-terminals.")
        import tty

        super().__init__(twin)
        # Holding the user's end open too keeps the line up between their sessions.
        self._our_end, self._user_end = os.openpty()
        tty.setraw(self._user_end)
        os.set_blocking(self._our_end, False)
        self.resource = f"ASRL{os.ttyname(self._user_end)}::INSTR"

    def start(self, tasks: asyncio.TaskGroup) -> None:
        tasks.create_task(self._serve())

    def close(self) -> None:
        os.close(self._our_end)
        os.close(self._user_end)

    async def set_reachable(self, reachable: bool) -> None:
        """Do nothing: a serial line stays open, and `serve_lines` ignores its commands instead."""

    async def _serve(self) -> None:
        end = self._our_end
        transport = Transport(end, partial(os.read, end), partial(os.write, end))
        while True:
            await serve_lines(self.twin, transport, can_hang_up=False)


def _bound_socket(port: int) -> socket.socket:
    bound = socket.socket()
    try:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind((HOST, port))
    except OSError as error:
        bound.close()
        raise OSError(error.errno, f"cannot listen on {HOST}:{port}: {error.strerror}") from error
    bound.setblocking(False)
    return bound
