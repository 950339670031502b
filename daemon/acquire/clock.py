"""Timestamps for readings: the wall clock, with detection of clock steps."""

import sys
import threading
import time
from collections.abc import Callable

from temcal.daemon.core.readings import Record, event
from temcal.daemon.core.times import EARLIEST_NS, NS_PER_S

STEP_NS = NS_PER_S // 10


def elapsed_s() -> float:
    """A clock that never steps and, where the system has one, runs on while the PC sleeps."""
    if sys.platform != "win32" and hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Clock:
    """Gives whole microseconds, plus one nanosecond for each time that the clock has gone back.

    A clock that is set back passes the same microseconds again. The added nanoseconds keep the new
    readings from replacing the old ones. No time is given twice, even by a clock with coarse ticks.
    """

    def __init__(
        self,
        record: Callable[[Record], None],
        last_ns: int | None = None,
        wall_ns: Callable[[], int] = time.time_ns,
        monotonic_ns: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        self._record = record
        self._wall_ns = wall_ns
        self._monotonic_ns = monotonic_ns
        self._lock = threading.RLock()
        self._given_ns = EARLIEST_NS
        self._backward_steps = (last_ns or 0) % 1000
        self._offset_ns = wall_ns() - monotonic_ns()
        if last_ns is not None and (step_ns := wall_ns() - last_ns) < 0:
            self._note_step(step_ns)

    def now_ns(self) -> int:
        with self._lock:
            if abs(self._wall_ns() - self._monotonic_ns() - self._offset_ns) > STEP_NS:
                self._confirm_step()
            return self._stamp_ns()

    def _stamp_ns(self) -> int:
        time_ns = self._wall_ns() // 1000 * 1000 + self._backward_steps
        self._given_ns = max(time_ns, self._given_ns + 1000)
        return self._given_ns

    def _confirm_step(self) -> None:
        # A thread that is held up between reading the two clocks would see a false step.
        while True:
            before_ns, wall_ns = self._monotonic_ns(), self._wall_ns()
            if self._monotonic_ns() - before_ns < STEP_NS // 10:
                break
        if abs(step_ns := wall_ns - before_ns - self._offset_ns) > STEP_NS:
            self._offset_ns += step_ns
            self._note_step(step_ns)

    def _note_step(self, step_ns: int) -> None:
        if step_ns < 0:
            self._given_ns = EARLIEST_NS
            self._backward_steps = (self._backward_steps + 1) % 1000
        step_s = step_ns / NS_PER_S
        text = f"The clock stepped by {step_s:+.1f} s" + (
            ", or the PC slept." if step_s > 0 else "."
        )
        self._record(event("clock", text, self._stamp_ns(), step_s=step_s))
