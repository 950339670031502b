"""One thread for each instrument. Polls and procedures take turns on it."""

import asyncio
import itertools
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from msgspec.structs import replace

from temcal.daemon.acquire.clock import elapsed_s
from temcal.daemon.acquire.health import InstrumentHealth
from temcal.daemon.acquire.stamping import Stamper
from temcal.daemon.bus.api.acquire import InstrumentStatus
from temcal.daemon.config.instruments import InstrumentSettings
from temcal.daemon.core.readings import GOOD, Reading
from temcal.daemon.core.tasks import settle
from temcal.drivers.faults import NO_SIGNAL
from temcal.drivers.instrument import Instrument, InstrumentFault

T = TypeVar("T")

RF_CHANNELS = frozenset({"probe", "forward", "reflected", "through", "counter"})
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 4.0
LAST_REPLY_S = 0.5
"""After a stop, a reply that was under way is still delivered for this long."""
SPREAD_S = 0.02
"""Threads that wake at the same instant delay one another, so their poll times are staggered."""

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_starts = itertools.count()


class Grid:
    """Poll times at fixed multiples of the interval, so that lateness never adds up."""

    def __init__(self, interval_s: float, now_s: float, wall_s: float) -> None:
        self._interval_s = interval_s
        # On round wall-clock times: instruments then answer together, and share one commit.
        self._zero_s = now_s - wall_s % interval_s
        self._slot = 0

    def advance(self, not_before_s: float) -> tuple[float, int]:
        """The next slot's time, and how many slots were passed over to reach it."""
        reachable = math.ceil((not_before_s - self._zero_s) / self._interval_s)
        missed = max(0, reachable - self._slot - 1)
        self._slot += missed + 1
        return self._zero_s + self._slot * self._interval_s, missed


class InstrumentThread:
    def __init__(
        self,
        instrument: Instrument,
        settings: InstrumentSettings,
        stamper: Stamper,
        health: InstrumentHealth,
        deliver: Callable[[list[Reading]], None],
    ) -> None:
        self.instrument = instrument
        """Only its properties, which do no I/O, may be used outside `call`."""
        self.settings = settings
        self.health = health
        self.paused = False
        """While set, nothing is polled, and `call` has the instrument to itself."""
        self.rf_quality: str | None = None
        """The quality of its RF readings while temcal has switched the tone off, or else None."""
        self._stamper = stamper
        self._deliver = deliver
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._stopping = False
        self._deliver_until_s = math.inf
        self._failures = 0
        self._longest_poll_s = 10 + settings.timeout_s * 3 * (2 + len(settings.channels))
        self._busy_since_s: float | None = None
        self._thread = threading.Thread(target=self._run, name=health.name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Ask the thread to end. It may be stuck in opening a link, so this does not wait."""
        self._deliver_until_s = time.monotonic() + LAST_REPLY_S
        self._stopping = True
        self._jobs.put(lambda: None)

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def overdue_s(self) -> float:
        """By how much the current poll exceeds the longest time that its timeouts allow."""
        if (since_s := self._busy_since_s) is None:
            return 0.0
        return max(0.0, time.monotonic() - since_s - self._longest_poll_s)

    def submit(self, step: Callable[[Instrument], T]) -> Future[T]:
        """Run `step` on the instrument's thread, between polls and in the order of submission."""
        future: Future[T] = Future()

        def job() -> None:
            settle(future, lambda: step(self.instrument))
            self._report_events()

        self._jobs.put(job)
        return future

    async def call(self, step: Callable[[Instrument], T]) -> T:
        return await asyncio.wrap_future(self.submit(step))

    def _run(self) -> None:
        interval_s = self.settings.interval_s
        phase_s = (
            next(_starts) * _GOLDEN_RATIO % 1 * (interval_s if interval_s <= 0.1 else SPREAD_S)
        )
        grid = Grid(interval_s, time.monotonic(), time.time() - phase_s)
        # A slow instrument's first reading does not wait for the grid.
        due_s = time.monotonic() if interval_s > 1 else grid.advance(time.monotonic())[0]
        try:
            while self._serve_until(due_s):
                if not self.paused:
                    self._poll()
                now_s = time.monotonic()
                if self._failures:
                    retry_s = min(FIRST_RETRY_S * 2 ** min(self._failures - 1, 8), LONGEST_RETRY_S)
                    due_s, _ = grid.advance(now_s + retry_s)
                else:
                    # A slot that has only just passed is still taken.
                    due_s, missed = grid.advance(now_s - interval_s / 2)
                    self.health.missed += 0 if self.paused else missed
        finally:
            self.instrument.close()

    def _serve_until(self, due_s: float) -> bool:
        """Run jobs until the poll is due, but at least one if any waits. False once stopped."""
        while True:
            try:
                self._jobs.get(timeout=max(0.0, due_s - time.monotonic()))()
            except queue.Empty:
                return not self._stopping
            if self._stopping:
                if self._jobs.empty():
                    return False
            elif time.monotonic() >= due_s:
                return True

    def _poll(self) -> None:
        self._busy_since_s = began_s = time.monotonic()
        faults: dict[str, str] = {}
        asked_s = elapsed_s()
        try:
            for sample in self.instrument.poll():
                if sample.value is None:
                    fault = sample.fault or "no value"
                    if not (self.rf_quality and fault.startswith(NO_SIGNAL)):
                        faults[sample.channel] = fault
                elif elapsed_s() - asked_s > self._longest_poll_s:
                    faults[sample.channel] = "the PC was held up, so the reply's time is not known"
                elif time.monotonic() < self._deliver_until_s:
                    identity = self.instrument.identity
                    simulated = identity is not None and identity.simulated
                    self._deliver([self._marked(self._stamper.reading(sample, GOOD, simulated))])
                asked_s = elapsed_s()
        except Exception as error:
            # Any exception: a driver from another package must not end this thread.
            self._failures += 1
            known = isinstance(error, InstrumentFault)
            self.health.failed(str(error) if known else f"{type(error).__name__}: {error}")
        else:
            self._failures = 0
            self.health.answered(time.monotonic() - began_s, faults, self.instrument.identity)
        self._busy_since_s = None
        self._report_events()

    def _marked(self, reading: Reading) -> Reading:
        is_marked = self.rf_quality and reading.channel in RF_CHANNELS
        return replace(reading, quality=self.rf_quality) if is_marked else reading

    def _report_events(self) -> None:
        for happened in self.instrument.take_events():
            self.health.report(happened.kind, happened.text)
        self.health.take_notes(self.instrument.notes)

    def status(self) -> InstrumentStatus:
        if self.overdue_s:
            self.health.failed("it has not returned from a call; it may be hanging")
        status = self.health.status(self.settings.driver, paused=self.paused)
        return replace(status, own_factors=self.instrument.own_factors)
