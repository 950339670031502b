"""Routes that acknowledge and silence alerts."""

from typing import Annotated

import msgspec
from aiohttp import web

from temcal.daemon.web.live import Live
from temcal.daemon.web.requests import body_of, json_response


class Named(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    rule: Annotated[str, msgspec.Meta(min_length=1, max_length=200)]


class Acknowledge(Named, kw_only=True):
    by: Annotated[str, msgspec.Meta(min_length=1, max_length=100)] = "web"
    note: Annotated[str, msgspec.Meta(max_length=500)] = ""


class Silence(Acknowledge, kw_only=True):
    for_s: Annotated[float, msgspec.Meta(gt=0)]


class Alerts:
    def __init__(self, live: Live) -> None:
        self._live = live

    async def acknowledge(self, request: web.Request) -> web.Response:
        asked = await body_of(request, Acknowledge)
        return json_response({"alerts": await self._live.ask("alert", "acknowledge", asked)})

    async def silence(self, request: web.Request) -> web.Response:
        asked = await body_of(request, Silence)
        return json_response({"silence": await self._live.ask("alert", "silence", asked)})

    async def unsilence(self, request: web.Request) -> web.Response:
        asked = await body_of(request, Named)
        return json_response({"ended": await self._live.ask("alert", "unsilence", asked)})
