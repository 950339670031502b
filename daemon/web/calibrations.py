"""Routes that run calibrations, and fetch them and the files that are made from them."""

import asyncio
import dataclasses
from typing import Annotated, Any

import msgspec
from aiohttp import web

from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.web.children import Children
from temcal.daemon.web.live import Live
from temcal.daemon.web.requests import Refusal, attachment, body_of, json_response

START_TIMEOUT_S = 60
_Words = Annotated[str, msgspec.Meta(max_length=200)]


class Start(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """What is left out comes from [calibration]. `analyze` judges the values."""

    start_hz: float | None = None
    stop_hz: float | None = None
    step_hz: float | None = None
    frequencies_hz: list[float] | None = None
    repeats: int | None = None
    field_v_per_m: float | None = None
    label: _Words | None = None
    item: _Words | None = None
    linearity: bool | None = None
    resume: bool | None = None
    dry_run: bool | None = None


class Calibrations:
    def __init__(self, context: RoleContext, live: Live, children: Children) -> None:
        self._context = context
        self._live = live
        self._children = children
        self._field_map: bytes | None = None
        self._solving = asyncio.Lock()

    async def start(self, request: web.Request) -> web.Response:
        asked = await body_of(request, Start)
        return json_response(await self._live.ask("analyze", "calibrate", asked, START_TIMEOUT_S))

    async def abort(self, _: web.Request) -> web.Response:
        try:
            return json_response(await self._live.ask("analyze", "abort"))
        except (JobError, Refusal):  # RF must go off even if `analyze` has gone
            await self._live.ask("acquire", "rf-off")
            return json_response({"stopped": False})

    async def tone(self, _: web.Request) -> web.Response:
        return json_response(await self._live.ask("acquire", "tone", timeout_s=30) or {})

    async def index(self, _: web.Request) -> web.Response:
        return json_response(await self._live.ask("analyze", "calibrations"))

    async def _fetch(self, run: str, *, raw: bool = False) -> dict[str, Any]:
        try:
            found: dict[str, Any] = await self._live.ask(
                "analyze", "calibration", {"id": run, "raw": raw}, timeout_s=30
            )
        except UsageError as error:
            raise Refusal(404, str(error)) from None
        return found

    async def show(self, request: web.Request) -> web.Response:
        return json_response(await self._fetch(request.match_info["id"]))

    async def points_csv(self, request: web.Request) -> web.Response:
        stored = await self._fetch(request.match_info["id"], raw=True)
        body = await self._children.work("points", calibration=stored)
        return _file(body, "text/csv; charset=utf-8", f"calibration-{stored['id']}.csv")

    async def joined_csv(self, request: web.Request) -> web.Response:
        summary = await self._fetch(request.match_info["id"])
        if summary["join"] is None:
            raise Refusal(404, "It is not joined with a chamber's. Use `temcal calibrations join`.")
        body = await self._children.work("joined", join=summary["join"])
        return _file(body, "text/csv; charset=utf-8", f"joined-{summary['id']}.csv")

    async def certificate(self, request: web.Request) -> web.Response:
        summary = await self._fetch(request.match_info["id"])
        body = await self._children.work(
            "certificate",
            calibration=await self._fetch(summary["id"], raw=True),
            join=summary["join"],
            lab=dataclasses.asdict(self._context.config.lab),
        )
        return _file(body, "application/pdf", f"certificate-{summary['id']}.pdf")

    async def cell(self, _: web.Request) -> web.Response:
        if (cell := self._context.config.cell) is None:
            raise Refusal(404, "This bench has no [cell] in its bench.toml.")
        lengths = ("width_m", "height_m", "gap_m", "septum_m", "length_m", "overall_length_m")
        async with self._solving:
            self._field_map = self._field_map or await self._children.work(
                "field_map",
                dimensions={key: getattr(cell, key) for key in lengths},
                impedance=cell.impedance,
                probe_m=cell.probe_size_m,
            )
        return web.Response(body=self._field_map, content_type="application/json")


def _file(body: bytes, content_type: str, name: str) -> web.Response:
    return web.Response(body=body, headers={"Content-Type": content_type, **attachment(name)})
