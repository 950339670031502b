"""Learns that the console is closed, or that the user logs off or shuts Windows down.

Windows ends the process as soon as a handler returns, before Python's signal handlers can run.
"""

import ctypes
import threading
from collections.abc import Callable
from ctypes import wintypes
from typing import Any

_CTRL_CLOSE, _CTRL_LOGOFF, _CTRL_SHUTDOWN = 2, 5, 6
_WM_ENDSESSION = 0x16
_GWLP_WNDPROC = -4
_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)

# Windows holds only the addresses of the handlers.
_kept_alive: list[object] = []


def on_end(
    tidy_up: Callable[[], None], kernel32: Any, user32: Any, callback_type: Callable[..., Any]
) -> None:
    """`tidy_up` is called in another thread, and must block until the process may end."""

    def on_console(event: int) -> bool:
        if is_end := event in (_CTRL_CLOSE, _CTRL_LOGOFF, _CTRL_SHUTDOWN):
            tidy_up()
        return is_end

    def on_message(window: int, message: int, is_ending: int, reason: int) -> int:
        if message == _WM_ENDSESSION and is_ending:
            tidy_up()
        return int(user32.DefWindowProcW(window, message, is_ending, reason))

    console_handler = callback_type(wintypes.BOOL, wintypes.DWORD)(on_console)
    window_handler = callback_type(wintypes.LPARAM, *_MESSAGE)(on_message)
    _kept_alive.extend((console_handler, window_handler))
    kernel32.SetConsoleCtrlHandler(console_handler, True)
    threading.Thread(
        target=_serve_hidden_window, args=(user32, window_handler), name="window", daemon=True
    ).start()


def _serve_hidden_window(user32: Any, handler: object) -> None:
    """A process that has loaded user32, as Python has, hears of a log-off only through a window."""
    is_64_bit = ctypes.sizeof(ctypes.c_void_p) == 8
    set_attribute = user32.SetWindowLongPtrW if is_64_bit else user32.SetWindowLongW
    set_attribute.argtypes = (wintypes.HWND, ctypes.c_int, ctypes.c_void_p)
    user32.DefWindowProcW.argtypes = _MESSAGE
    user32.DefWindowProcW.restype = wintypes.LPARAM
    user32.CreateWindowExW.restype = wintypes.HWND
    window = user32.CreateWindowExW(0, "STATIC", "temcal", 0, 0, 0, 0, 0, None, None, None, None)
    set_attribute(window, _GWLP_WNDPROC, handler)
    message = ctypes.byref(wintypes.MSG())
    while user32.GetMessageW(message, None, 0, 0) > 0:
        user32.DispatchMessageW(message)
