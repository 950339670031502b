"""Standard output and error that never block the writer, nor raise.

A terminal stopped with Ctrl-S, or a pipe that nobody reads, would otherwise stop the daemon.
"""

import atexit
import io
import os
import stat
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TextIO

BUFFER_BYTES = 1_000_000
FLUSH_AT_EXIT_S = 0.5


class _BufferedOutput(io.RawIOBase):
    """A thread does the writing. When the buffer is full, the oldest lines are dropped."""

    def __init__(self, descriptor: int, on_dropped: Callable[[int], None]) -> None:
        self._descriptor = descriptor
        self._on_dropped = on_dropped
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._dropped_lines = 0
        self._is_writing = False
        self._changed = threading.Condition()
        # A file has no reader to wait for, and should have the last line before a crash.
        self._is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
        if not self._is_file:
            threading.Thread(target=self._serve, name="output", daemon=True).start()
            atexit.register(self._drain)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, content: Any) -> int:
        if not (lines := bytes(content)):
            return 0
        if self._is_file:
            self._write_out(lines)
            return len(lines)
        with self._changed:
            self._waiting.append(lines)
            self._waiting_bytes += len(lines)
            while self._waiting_bytes > BUFFER_BYTES:
                self._count_dropped(self._take())
            self._changed.notify_all()
        return len(lines)

    def _take(self) -> bytes:
        lines = self._waiting.popleft()
        self._waiting_bytes -= len(lines)
        return lines

    def _count_dropped(self, lines: bytes) -> None:
        with self._changed:
            self._dropped_lines += lines.count(b"\n")

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._is_writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting)
                lines, self._is_writing = self._take(), True
            self._write_out(lines)

    def _write_out(self, lines: bytes) -> None:
        while lines:
            try:
                lines = lines[os.write(self._descriptor, lines) :]
            except BlockingIOError:  # another program has made the descriptor non-blocking
                time.sleep(0.05)
            except OSError:  # a full disk or a closed pipe
                self._count_dropped(lines)
                return
        with self._changed:
            if self._waiting:
                return
            dropped, self._dropped_lines = self._dropped_lines, 0
        if dropped:
            self._on_dropped(dropped)

    def _drain(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting or self._is_writing), FLUSH_AT_EXIT_S)


def never_blocking(stream: TextIO | None, on_dropped: Callable[[int], None]) -> TextIO:
    """`on_dropped` gets the number of lost lines, once the stream takes lines again."""
    # Without a stream, its usual descriptor may by now belong to a database or a socket.
    descriptor = os.open(os.devnull, os.O_WRONLY) if stream is None else stream.fileno()
    output: Any = _BufferedOutput(descriptor, on_dropped)
    encoding = stream.encoding if stream else "utf-8"
    return io.TextIOWrapper(output, encoding, "backslashreplace", line_buffering=True)
