"""The base of simulated instruments (twins): timing, records of traffic, and fault injection."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

from .faults import REPLY_FAULTS, VALUE_FAULTS, Fault
from .world import World

SERIAL_NUMBER = "SIMULATED"


@dataclass(frozen=True, slots=True)
class Answer:
    """A reading exactly as it was sent, and the fault that affected it, if any."""

    time_s: float
    channel: str
    value: float
    fault: str | None


@dataclass(frozen=True)
class Reply:
    """A twin's response to one line. `due_s` is when to send it, on the monotonic clock."""

    text: str | None
    due_s: float
    fault: Fault | None = None
    hangs: bool = False


class Hang(Exception):
    """The instrument blocks for ever, and ignores all further input on this connection."""


class Twin(ABC):
    """A simulated instrument, without its transport.

    Nothing here sleeps. A twin computes when its work would end, and the server holds the reply
    back until then.
    """

    line_end = b"\n"
    reply_end = b"\n"
    connection_limit: int | None = None
    idle_limit_s: float | None = None

    def __init__(
        self, world: World, time_scale: float = 0.1, record_limit: int | None = 10_000
    ) -> None:
        self.world = world
        self.time_scale = time_scale
        self.commands: deque[str] = deque(maxlen=record_limit)
        self.readings: deque[Answer] = deque(maxlen=record_limit)
        self.refusals: deque[tuple[str, int]] = deque(maxlen=record_limit)
        self.settings: dict[str, Any] = {}
        self.busy_s = 0.0
        self.connections = 0
        self.fault: Fault | None = None
        self.on_fault_change: Callable[[], None] = lambda: None
        self._lock = threading.RLock()
        self._free_at_s = 0.0
        self._done_at_s = 0.0
        self._sent: list[tuple[str, float]] = []
        self._active_fault: Fault | None = None

    @abstractmethod
    def execute(self, line: str) -> str | None:
        """Carry out one line, and return its reply if it has one."""

    def power_on(self) -> None:
        """Take the state that the instrument has after being switched on."""
        self._free_at_s = self._done_at_s = 0.0

    # For tests and the server

    def respond(self, line: str) -> Reply:
        with self._lock:
            self.commands.append(line)
            self._sent, self._active_fault = [], None
            try:
                text = self.execute(line)
            except Hang:
                return Reply(None, 0.0, hangs=True)
            reply_fault = None
            if text is not None and self.fault and (self._sent or self.fault.any_reply):
                reply_fault = self.take_fault(REPLY_FAULTS)
            fault = reply_fault or self._active_fault
            self.readings.extend(
                Answer(self.world.clock(), channel, value, fault.kind if fault else None)
                for channel, value in self._sent
            )
            return Reply(text, self._free_at_s, reply_fault)

    def ask(self, line: str) -> str | None:
        """Send a line directly to the twin, and return its reply without delay."""
        return self.respond(line).text

    def power_cycle(self) -> None:
        """Lose the settings but keep the link, as on GPIB or a serial line."""
        with self._lock:
            self.power_on()

    def inject(
        self, fault: str, *, once: bool = True, delay_s: float = 3.0, any_reply: bool = False
    ) -> None:
        """Misbehave at the next reading, or until cleared. It replaces any earlier fault."""
        with self._lock:
            self.fault = Fault(fault, once, delay_s, any_reply)
            if fault == "power-cycle":
                self.power_on()
        self.on_fault_change()

    def clear_faults(self) -> None:
        with self._lock:
            self.fault = None
        self.on_fault_change()

    @property
    def fault_pending(self) -> bool:
        return self.fault is not None

    def take_fault(self, kinds: Container[str]) -> Fault | None:
        """The waiting fault, if it is of one of these kinds. A one-off is then used up."""
        with self._lock:
            fault = self.fault
            if fault is None or fault.kind not in kinds:
                return None
            if fault.once:
                self.fault = None
            return fault

    # For the twins themselves

    def value_fault(self) -> str | None:
        """The fault that spoils the measurement now being made."""
        self._active_fault = self.take_fault(VALUE_FAULTS) or self._active_fault
        return self._active_fault.kind if self._active_fault else None

    @property
    def value_fault_waits(self) -> bool:
        """Whether a value fault is pending, for a status that shows it before the reading."""
        fault = self.fault
        return fault is not None and fault.kind in VALUE_FAULTS

    def reading(self, channel: str, text: str, fault: str | None = None) -> str:
        """Record `text` as a reading sent. `fault` is one that an earlier command triggered."""
        self._sent.append((channel, float(text)))
        if fault:
            self._active_fault = Fault(fault)
        return text

    @property
    def now_s(self) -> float:
        return max(time.monotonic(), self._free_at_s)

    @property
    def working(self) -> bool:
        return self.now_s < self._done_at_s

    def begin(self, real_duration_s: float) -> float:
        """Start work that goes on while commands are taken, and return when it will end."""
        end_s = self.now_s + real_duration_s * self.time_scale
        self.busy_s += max(0.0, end_s - max(self._done_at_s, self.now_s))
        self._done_at_s = max(self._done_at_s, end_s)
        return end_s

    def finish(self) -> None:
        """Take no further command until all work has ended."""
        self._free_at_s = max(self._free_at_s, self._done_at_s)

    def spend(self, real_duration_s: float) -> None:
        self.begin(real_duration_s)
        self.finish()
