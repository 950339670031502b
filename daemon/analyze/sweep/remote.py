"""Sends the steps of a sweep to `acquire`, which has the instruments."""

import asyncio
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

from temcal.daemon.bus.api.acquire import RF_OFF, Stop
from temcal.daemon.bus.api.steps import (
    ANSWER_WITHIN_S,
    BEGIN,
    STEP,
    Action,
    Begin,
    Outcome,
    Procedure,
    Step,
    Temperature,
)
from temcal.daemon.bus.commands import Caller
from temcal.daemon.core.errors import JobError, UsageError

_RETRY_S = 0.2


class Aborted(JobError):
    pass


class Remote:
    """Each step renews the lease. A step is sent again if its reply is lost."""

    def __init__(
        self,
        caller: Caller,
        lease_s: float,
        on_temperatures: Callable[[dict[str, Temperature]], None],
    ) -> None:
        self.is_leased = False
        self._caller = caller
        self._lease = secrets.token_hex(8)
        self._lease_s = lease_s
        self._on_temperatures = on_temperatures
        self._number = 0

    async def begin(self, procedure: Procedure, *, scheduled: bool) -> None:
        begin = Begin(self._lease, procedure, scheduled)
        await self._caller.call(BEGIN, begin)
        self.is_leased = True

    async def do(self, action: Action) -> Outcome:
        self._number += 1
        step = Step(self._lease, self._number, action)
        while (outcome := await self._ask(step)).state == "working":
            pass
        if outcome.state != "done":
            self.is_leased = False
            raise (Aborted if outcome.state == "aborted" else JobError)(outcome.reason)
        return outcome

    async def _ask(self, step: Step) -> Outcome:
        deadline_s = time.monotonic() + self._lease_s
        timeout_s = ANSWER_WITHIN_S + self._lease_s / 5
        while True:
            try:
                outcome = await self._caller.call(STEP, step, timeout_s)
            except JobError as error:
                if time.monotonic() > deadline_s:
                    raise JobError(f"contact with `acquire` was lost: {error}") from None
                await asyncio.sleep(_RETRY_S)
            else:
                self._on_temperatures(outcome.temperatures)
                return outcome

    async def give_up(self, reason: str) -> None:
        """If this does not get through, the lease runs out."""
        if self.is_leased:
            self.is_leased = False
            with suppress(JobError, UsageError):
                await self._caller.call(RF_OFF, Stop(reason, fault=True), timeout_s=1.0)
