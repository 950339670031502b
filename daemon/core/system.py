"""Every call that differs between POSIX and Windows. The Windows branches are untested."""

import asyncio
import ctypes
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def try_lock(descriptor: int) -> bool:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except OSError:
            return False
        return True

    def lower_priority(steps: int = 10) -> None:
        """Does nothing on Windows."""

    def on_signals(stop: Callable[[], None], reload: Callable[[], None] | None = None) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))

    def notify_service_manager(message: str) -> None:
        """Windows has no systemd."""

else:
    import fcntl

    def try_lock(descriptor: int) -> bool:
        """Lock an open file until it is closed or the process ends, however it ends."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def lower_priority(steps: int = 10) -> None:
        os.nice(steps)

    def on_signals(stop: Callable[[], None], reload: Callable[[], None] | None = None) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGINT, stop)
        loop.add_signal_handler(signal.SIGTERM, stop)
        loop.add_signal_handler(signal.SIGHUP, reload or stop)

    def notify_service_manager(message: str) -> None:
        if not (address := os.environ.get("NOTIFY_SOCKET")):
            return
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
            channel.setblocking(False)
            abstract = address.startswith("@")
            channel.sendto(message.encode(), "\0" + address[1:] if abstract else address)


def new_event_loop() -> asyncio.AbstractEventLoop:
    """The MQTT client needs `add_reader`, which the default loop lacks on Windows."""
    return asyncio.SelectorEventLoop()


def keep_heap_small() -> None:
    """Tune glibc's malloc, or each thread would keep the peak memory that a backlog needed."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        m_mmap_threshold, m_arena_max = -3, -8
        mallopt(m_mmap_threshold, 256 * 1024)
        mallopt(m_arena_max, 1)


def hardware_address() -> str:
    """The first built-in network card's address on Linux: it tells a cloned disk's PCs apart."""
    cards = []
    for device in Path("/sys/class/net").glob("*/device"):
        card = device.parent
        with suppress(OSError, ValueError):
            if (card / "addr_assign_type").read_text().strip() == "0":
                cards.append((int((card / "ifindex").read_text()), (card / "address").read_text()))
    return min(cards)[1].strip() if cards else ""
