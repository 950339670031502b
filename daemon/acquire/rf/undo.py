"""Switching RF off and restoring auto-alignment, each tried until the instrument confirms it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.acquire.pool import InstrumentPool
from temcal.daemon.acquire.rf.instruments import RfInstruments, together, use
from temcal.daemon.acquire.rf.state_file import RfStateFile
from temcal.daemon.core.errors import JobError
from temcal.drivers.kinds import Analyzer, Generator

RETRY_S = 0.5


class RetriedAction(ABC):
    """`ask` never waits, so it is safe in any clean-up path. `run` retries until it succeeds."""

    def __init__(
        self, pool: InstrumentPool, state_file: RfStateFile, on_change: Callable[[], None]
    ) -> None:
        self.failure: str | None = None
        self._pool = pool
        self._state_file = state_file
        self._on_change = on_change
        self._asked = asyncio.Event()
        self._done = asyncio.Event()
        self._done.set()

    @abstractmethod
    async def _carry_out(self) -> None: ...

    @property
    def is_pending(self) -> bool:
        return not self._done.is_set()

    def ask(self) -> None:
        self._done.clear()
        self._asked.set()

    async def wait(self, timeout_s: float | None) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._done.wait()
        return not self.is_pending

    async def run(self) -> None:
        while True:
            await self._asked.wait()
            try:
                await self._carry_out()
            except Exception as error:  # even a bug in a driver must not end the retries
                again_at_once, self.failure = self.failure is None, str(error)
                self._on_change()
                await asyncio.sleep(0 if again_at_once else RETRY_S)
            else:
                self.failure = None
                self._asked.clear()
                self._done.set()
                self._on_change()


class RfOff(RetriedAction):
    on: bool | None = None
    """The generator's output, as last confirmed."""

    @property
    def patience_s(self) -> float:
        """How long to wait for RF off: a poll that is under way may have to time out first."""
        timeouts_s = [thread.settings.timeout_s for thread in self._pool.of_kind("generator")]
        return min(2 + 2 * max(timeouts_s, default=0), 20)

    async def now(self) -> None:
        self.ask()
        if not await self.wait(self.patience_s):
            raise JobError(self.problem or "RF is not confirmed off: the generator is silent")

    @property
    def problem(self) -> str | None:
        return self.failure and (
            f"RF MAY STILL BE ON ({self.failure}). Switch the generator off by hand; "
            "temcal keeps trying"
        )

    async def _carry_out(self) -> None:
        generators = self._pool.of_kind("generator")
        if not generators and self._state_file.pending.rf_on:
            raise JobError(
                f"the file has no generator now; once RF is off, delete {self._state_file.file} "
                "and restart"
            )
        self.on = None
        await together(*(use(g, Generator, lambda d: d.set_output(False)) for g in generators))
        self.on = False if generators else None
        with suppress(JobError):  # a stale file only causes one more switch-off
            await self._state_file.note(rf_on=False)

    async def switch_on(self, generator: InstrumentThread) -> None:
        """The only way in which temcal ever switches RF on."""
        if self.is_pending:
            raise JobError("RF stays off: it is still being switched off")
        await self._state_file.note(rf_on=True)
        self.on = None
        await use(generator, Generator, lambda driver: driver.set_output(True))
        self.on = True
        self._on_change()


class AutoAlignment(RetriedAction):
    @property
    def problem(self) -> str | None:
        return self.failure and f"The analyzer's auto-alignment is still off ({self.failure})"

    async def suspend(self, analyzer: InstrumentThread) -> None:
        if not await self.wait(2 + 2 * analyzer.settings.timeout_s):
            raise JobError(self.problem or "the analyzer is still busy with an alignment")
        mode = await use(analyzer, Analyzer, lambda driver: driver.auto_alignment())
        if mode not in (None, "OFF"):
            await self._state_file.note(auto_alignment=mode)
            await use(analyzer, Analyzer, lambda driver: driver.set_auto_alignment("OFF"))

    async def _carry_out(self) -> None:
        if (mode := self._state_file.pending.auto_alignment) is None:
            return
        if analyzer := RfInstruments.of(self._pool).probe:
            await use(analyzer, Analyzer, lambda driver: driver.set_auto_alignment(mode))
        with suppress(JobError):
            await self._state_file.note(auto_alignment=None)
