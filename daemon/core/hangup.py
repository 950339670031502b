"""SIGHUP on POSIX, which means either "reload" or "your terminal was closed"."""

import asyncio
import math
import os
import signal
import sys
import time
from collections.abc import Callable

assert sys.platform != "win32"

_LOOK_EVERY_S = 0.5
_SAME_EVENT_S = 2.0
"""The signal may come a little before the terminal goes, or after it."""


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True


class HangupHandler:
    """Calls `closed` if SIGHUP comes as the terminal goes, and `reload` for any other SIGHUP.

    So a process that was started with `nohup`, or disowned, outlives its terminal.
    """

    def __init__(self, closed: Callable[[], None], reload: Callable[[], None]) -> None:
        self._closed, self._reload = closed, reload
        self._signalled_s = self._lost_s = -math.inf
        self._is_watching = signal.getsignal(signal.SIGHUP) != signal.SIG_IGN and _has_terminal()

    def install(self) -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._on_signal)
        if self._is_watching:
            self._watch_terminal()

    def _watch_terminal(self) -> None:
        if _has_terminal():
            asyncio.get_running_loop().call_later(_LOOK_EVERY_S, self._watch_terminal)
            return
        self._is_watching, self._lost_s = False, time.monotonic()
        if self._lost_s - self._signalled_s < _SAME_EVENT_S:
            self._closed()

    def _on_signal(self) -> None:
        self._signalled_s = time.monotonic()
        was_just_lost = self._signalled_s - self._lost_s < _SAME_EVENT_S
        if was_just_lost or (self._is_watching and not _has_terminal()):
            self._closed()
        else:
            self._reload()
