"""Routes that run calibrations, and fetch them and the files that are made from them."""

import asyncio
from functools import partial
from typing import TypeVar

from aiohttp import web
from msgspec import Struct

from temcal.analysis.calibration.export import calibration_csv, join_csv
from temcal.daemon.bus import sweep_client
from temcal.daemon.bus.api.acquire import TONE, Stopped, ToneState
from temcal.daemon.bus.api.calibrations import (
    CALIBRATIONS,
    FETCH_RAW,
    FETCH_SUMMARY,
    CalibrationList,
    FetchedSummary,
)
from temcal.daemon.bus.api.command import Command, NoArguments
from temcal.daemon.bus.api.sweeps import (
    CALIBRATE,
    AbortRequest,
    CalibrateRequest,
    FetchRequest,
    SweepPlan,
)
from temcal.daemon.core.errors import UsageError
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.web.files import CellWithMap, FileMaker, cell_with_map, certificate_pdf
from temcal.daemon.web.live import LiveBench
from temcal.daemon.web.requests import Refusal, attachment

R = TypeVar("R")

_CSV = "text/csv; charset=utf-8"


class RunDefaults(Struct, frozen=True, kw_only=True):
    """Any `frequencies_hz` replace the range, unless a request gives a step."""

    start_hz: float
    stop_hz: float
    step_hz: float
    frequencies_hz: list[float]
    repeats: int
    field_v_per_m: float
    item: str
    serial: str


class Calibrations:
    def __init__(self, context: RoleContext, live: LiveBench, files: FileMaker) -> None:
        self._context = context
        self._live = live
        self._files = files
        self._cell: CellWithMap | None = None
        self._solving = asyncio.Lock()

    async def start(self, body: CalibrateRequest) -> SweepPlan:
        """Check and start a calibration. The answer is its plan, and comes at once."""
        return await self._live.ask(CALIBRATE, body)

    async def defaults(self) -> RunDefaults:
        """What a calibration takes from the bench's file where its request leaves it out."""
        settings, lab = self._context.config.calibration, self._context.config.lab
        return RunDefaults(
            start_hz=settings.start_hz,
            stop_hz=settings.stop_hz,
            step_hz=settings.step_hz,
            frequencies_hz=sorted(set(settings.frequencies_hz)),
            repeats=settings.repeats,
            field_v_per_m=settings.field_v_per_m,
            item=lab.item,
            serial=lab.serial,
        )

    async def abort(self) -> Stopped:
        """Stop any run, and hold RF off."""
        return await sweep_client.abort(self._live.ask, AbortRequest().reason)

    async def tone(self) -> ToneState:
        """Lift the hold on RF, so that the monitoring tone comes back."""
        return await self._live.ask(TONE, NoArguments())

    async def index(self) -> CalibrationList:
        """The stored calibrations."""
        return await self._live.ask(CALIBRATIONS, NoArguments())

    async def _fetch(self, command: Command[FetchRequest, R], request: web.Request) -> R:
        wanted = FetchRequest(request.match_info["id"], raw=command is FETCH_RAW)
        try:
            return await self._live.ask(command, wanted)
        except UsageError as error:
            raise Refusal(404, str(error)) from None

    async def show(self, request: web.Request) -> FetchedSummary:
        """One calibration's results."""
        return await self._fetch(FETCH_SUMMARY, request)

    async def points_csv(self, request: web.Request) -> web.Response:
        """A calibration's C_r and antenna factor, as CSV."""
        stored = await self._fetch(FETCH_RAW, request)
        text = await asyncio.to_thread(calibration_csv, stored)
        return _file(text.encode(), _CSV, f"calibration-{stored.id}.csv")

    async def joined_csv(self, request: web.Request) -> web.Response:
        """A calibration's curve joined with a chamber's, as CSV."""
        summary = await self._fetch(FETCH_SUMMARY, request)
        if summary.join is None:
            raise Refusal(404, "It is not joined with a chamber's. Use `temcal calibrations join`.")
        return _file(join_csv(summary.join).encode(), _CSV, f"joined-{summary.id}.csv")

    async def certificate(self, request: web.Request) -> web.Response:
        """A calibration's certificate, as PDF."""
        stored = await self._fetch(FETCH_RAW, request)
        job = partial(certificate_pdf, stored, stored.join, self._context.config.lab)
        return _file(await self._files.make(job), "application/pdf", f"certificate-{stored.id}.pdf")

    async def cell(self) -> CellWithMap:
        """The cell's impedance, modes and field."""
        if (cell := self._context.config.cell) is None:
            raise Refusal(404, "This bench has no [cell] in its bench.toml.")
        async with self._solving:
            self._cell = self._cell or await self._files.make(partial(cell_with_map, cell))
        return self._cell


def _file(body: bytes, content_type: str, name: str) -> web.Response:
    return web.Response(body=body, headers={"Content-Type": content_type, **attachment(name)})
