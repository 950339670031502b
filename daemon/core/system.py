"""Every call that differs between POSIX and Windows. The Windows branches are untested."""

import asyncio
import ctypes
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

LONGEST_STOP_S = 20.0

if sys.platform == "win32":
    import _winapi
    import msvcrt

    from temcal.daemon.core import windows_session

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
        libraries = ctypes.WinDLL("kernel32"), ctypes.WinDLL("user32")
        windows_session.on_end(stop_and_wait(stop), *libraries, ctypes.WINFUNCTYPE)

    def wait_until_closed(pipe: int) -> None:
        # Polled: OpenBLAS cannot load while a thread waits in a read of standard input.
        with suppress(OSError):
            while True:
                _winapi.PeekNamedPipe(msvcrt.get_osfhandle(pipe))
                time.sleep(0.2)

    def notify_service_manager(message: str) -> None:
        """Windows has no systemd."""

else:
    import fcntl
    import select

    from temcal.daemon.core.hangup import HangupHandler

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
        """Closing the terminal stops too. Any other SIGHUP reloads."""
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGINT, stop)
        loop.add_signal_handler(signal.SIGTERM, stop)
        HangupHandler(stop, reload or stop).install()

    def wait_until_closed(pipe: int) -> None:
        """Block until the other end closes an empty pipe."""
        select.select([pipe], [], [])

    def notify_service_manager(message: str) -> None:
        if not (address := os.environ.get("NOTIFY_SOCKET")):
            return
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
            channel.setblocking(False)
            abstract = address.startswith("@")
            channel.sendto(message.encode(), "\0" + address[1:] if abstract else address)


def stop_and_wait(stop: Callable[[], None]) -> Callable[[], None]:
    """A function for another thread: it has this loop call `stop`, and waits for the loop's end."""
    loop = asyncio.get_running_loop()

    def wait() -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(stop)
        deadline_s = time.monotonic() + LONGEST_STOP_S
        while not loop.is_closed() and time.monotonic() < deadline_s:
            time.sleep(0.02)

    return wait


def new_event_loop() -> asyncio.AbstractEventLoop:
    """For every loop in temcal.

    Windows' default loop lacks `add_reader`, which the MQTT client needs, and its listeners close
    for good if a client resets its connection at the wrong moment.
    """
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
