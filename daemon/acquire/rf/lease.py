"""Runs a sweep's steps for `analyze`, and switches RF off if they stop arriving."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Any

from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.acquire.rf import zero_align
from temcal.daemon.acquire.rf.instruments import RfInstruments, together, use
from temcal.daemon.acquire.rf.interlock import RfInterlock
from temcal.daemon.acquire.rf.measure_point import PointMeasurement
from temcal.daemon.acquire.rf.source import Source
from temcal.daemon.bus.api.acquire import Stop
from temcal.daemon.bus.api.steps import (
    ANSWER_WITHIN_S,
    Action,
    Begin,
    Finish,
    Outcome,
    Prepare,
    Rest,
    Step,
    Visit,
)
from temcal.daemon.config.calibration import CalibrationSettings
from temcal.daemon.core.errors import JobError
from temcal.drivers.faults import InstrumentFault
from temcal.drivers.instrument import Instrument
from temcal.drivers.kinds.tunable import Tunable

REST_S = 0.4
_FOLLOW_TUNING = ("frequency", "centre frequency", "span", "calibration factor")


def _retune(frequency_hz: float, instrument: Instrument) -> None:
    with suppress(InstrumentFault):
        instrument.use_as(Tunable, lambda driver: driver.set_frequency_hz(frequency_hz))


def _state_of(instrument: Instrument) -> dict[str, str]:
    settings = {k: v for k, v in instrument.settings.items() if not k.startswith(_FOLLOW_TUNING)}
    return {"identity": instrument.identity.text if instrument.identity else "", **settings}


class Lease:
    def __init__(
        self,
        begin: Begin,
        interlock: RfInterlock,
        instruments: RfInstruments,
        settings: CalibrationSettings,
    ) -> None:
        self.id = begin.lease
        self.was_aborted = False
        self._procedure = begin.procedure
        self._interlock = interlock
        self._instruments = instruments
        self._settings = settings
        self._source = Source(instruments, interlock.rf, settings)
        self._actions: asyncio.Queue[tuple[Action, asyncio.Future[Outcome]]]
        self._actions = asyncio.Queue()
        self._counted_hz: dict[float, float] = {}
        self._found: dict[InstrumentThread, tuple[int, dict[str, str]]] = {}
        self._number = 0
        self._result: asyncio.Future[Outcome] | None = None
        self._expiry: asyncio.TimerHandle | None = None
        self._reason = "`acquire` is stopping"

    async def start(self) -> None:
        self._task = await self._interlock.start(self._procedure, self._serve)
        self._task.add_done_callback(self._ended)
        self._renew()

    def _renew(self) -> None:
        if self._expiry is not None:
            self._expiry.cancel()
        lease_s = self._settings.lease_s
        reason = f"nothing was heard from `analyze` for {lease_s:g} s in a {self._procedure}"
        expire = partial(self._interlock.hold_off, Stop(reason, fault=True))
        self._expiry = asyncio.get_running_loop().call_later(lease_s, expire)

    def _ended(self, task: asyncio.Task[None]) -> None:
        if self._expiry is not None:
            self._expiry.cancel()
        if not task.cancelled() and (error := task.exception()):
            known = isinstance(error, InstrumentFault | JobError)
            reason = str(error) if known else f"{type(error).__name__}: {error}"
            self._interlock.hold_off(Stop(reason, fault=True))
        self._reason = self._interlock.held_off or self._reason

    async def take(self, step: Step) -> Outcome:
        if not self._task.done():
            self._renew()
            if step.number > self._number:
                self._number = step.number
                self._result = asyncio.get_running_loop().create_future()
                self._actions.put_nowait((step.action, self._result))
        result = self._result if step.number == self._number else None
        awaited: list[asyncio.Future[Any]] = [self._task, *filter(None, [result])]
        await asyncio.wait(awaited, timeout=ANSWER_WITHIN_S, return_when=asyncio.FIRST_COMPLETED)
        if result is not None and result.done():
            return result.result()
        if self._task.done():
            return Outcome(state="aborted" if self.was_aborted else "failed", reason=self._reason)
        return Outcome(state="working")

    async def _serve(self) -> None:
        receivers = self._instruments.receivers
        before_hz = await together(*(use(r, Tunable, lambda d: d.frequency_hz) for r in receivers))
        try:
            while True:
                action, result = await self._actions.get()
                result.set_result(await self._perform(action))
                if isinstance(action, Finish):
                    return
        finally:
            for receiver, frequency_hz in zip(receivers, before_hz, strict=True):
                if frequency_hz:
                    receiver.submit(partial(_retune, frequency_hz))

    def _refuse_changes(self) -> None:
        """An instrument is set up again by itself, but a run records only what it began with."""
        for thread in filter(None, (*self._instruments.meters, self._instruments.probe)):
            sessions, state = thread.instrument.sessions, _state_of(thread.instrument)
            first_sessions, first = self._found.setdefault(thread, (sessions, state))
            changed = [key for key in first if state.get(key) != first[key]]
            if changed and sessions != first_sessions:
                raise JobError(f"{thread.health.name} changed its {changed[0]} during the run")

    async def _perform(self, action: Action) -> Outcome:
        interlock, instruments = self._interlock, self._instruments
        if isinstance(action, Visit):
            if instruments.forward is None:
                raise JobError("a sweep needs a power meter with the channel `forward`")
            ppm = self._settings.counter_ppm
            visited = await PointMeasurement(
                instruments, self._source, action, ppm, self._counted_hz
            ).measure()
            self._refuse_changes()
            return Outcome(state="done", visited=visited)
        if interlock.rf.on is not False:
            await interlock.rf.now()
        match action:
            case Prepare():
                if instruments.probe is not None and self._procedure == "calibration":
                    await interlock.alignment.suspend(instruments.probe)
                    if action.align:
                        await zero_align.align(instruments.probe)
                await zero_align.zero(instruments, interlock, self._settings.zero_settle_s)
                self._refuse_changes()
            case Rest(read_zeros=True):
                zeros_w = await zero_align.read_zeros_w(instruments, self._settings.zero_settle_s)
                return Outcome(state="done", zeros_w=zeros_w)
            case Rest():
                await asyncio.sleep(REST_S)
            case Finish(keep_off=str(reason)):
                interlock.hold_off(Stop(reason))
        return Outcome(state="done")
