"""A route, declared by its handler. The same declaration serves it and describes it in OpenAPI."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, get_type_hints

import msgspec
from aiohttp import web

from temcal.daemon.core.errors import UsageError
from temcal.daemon.web.requests import json_response


@dataclass(frozen=True)
class Route:
    """A handler takes `request`, a struct as `body`, or neither. Its docstring describes it.

    It returns a struct, which is sent as JSON, or else a response of `content_type`.
    """

    method: str
    path: str
    handler: Callable[..., Awaitable[Any]]
    query: tuple[str, ...] = ()
    content_type: str = "application/json"
    body_defaults: Mapping[str, object] = field(default_factory=dict)
    body_without: tuple[str, ...] = ()
    """Fields of the body's struct that have no use over HTTP."""

    @cached_property
    def hints(self) -> dict[str, Any]:
        return get_type_hints(self.handler)

    def definition(self) -> web.RouteDef:
        # A HEAD request would make the whole file only to throw it away.
        options = {"allow_head": not self.path.endswith("/readings.csv")}
        return web.route(
            self.method, self.path, self._serve, **options if self.method == "GET" else {}
        )

    async def _serve(self, request: web.Request) -> web.StreamResponse:
        arguments: dict[str, Any] = {"request": request} if "request" in self.hints else {}
        if "body" in self.hints:
            arguments["body"] = self._decode_body(await request.read())
        answer = await self.handler(**arguments)
        return answer if isinstance(answer, web.StreamResponse) else json_response(answer)

    def _decode_body(self, content: bytes) -> Any:
        """An empty body stands for `{}`, and null for a field that is left out."""
        kind = self.hints["body"]
        try:
            given = msgspec.json.decode(content or b"{}", type=dict[str, Any])
            for key in given:
                if key not in kind.__struct_encode_fields__ or key in self.body_without:
                    raise msgspec.ValidationError(f"Object contains unknown field `{key[:80]}`")
            given = {key: value for key, value in given.items() if value is not None}
            return msgspec.convert({**self.body_defaults, **given}, kind)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise UsageError(f"The body is not the JSON that this route takes: {error}.") from None
