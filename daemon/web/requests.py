"""Reading requests within their limits, and answering in JSON."""

import time
from collections.abc import Awaitable, Callable

import msgspec
from aiohttp import web

from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.names import is_name
from temcal.daemon.core.times import DAY_NS, parse_time_ns

LARGEST_BODY_BYTES = 16_384
LONGEST_RANGE_DAYS = 366
MOST_CHANNELS = 16

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Refusal(Exception):
    """An answer other than 200, with words that name the cause and the remedy."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


def json_response(content: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(content)
    return web.Response(body=body, status=status, content_type="application/json")


def attachment(file_name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{file_name}"'}


def range_of(request: web.Request, longest_days: int = LONGEST_RANGE_DAYS) -> tuple[int, int]:
    now_ns = time.time_ns()
    try:
        start_ns = parse_time_ns(request.query.get("from", "1h")[:64], now_ns)
        end_ns = parse_time_ns(request.query.get("to", "now")[:64], now_ns)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if start_ns >= end_ns:
        raise UsageError("`from` must be before `to`.")
    if end_ns - start_ns > longest_days * DAY_NS:
        raise UsageError(
            f"The range is longer than the limit of {longest_days} days. "
            "Ask for less, or use `temcal export`."
        )
    return start_ns, end_ns


def names_of(request: web.Request, key: str) -> list[str]:
    """The names in a query parameter, which may be repeated or separated by commas."""
    names = [name for given in request.query.getall(key, ()) for name in given.split(",")]
    if len(names) > MOST_CHANNELS:
        raise UsageError(f"Give `{key}` at most {MOST_CHANNELS} names.")
    for name in names:
        if not is_name(name):
            raise UsageError(f"{name[:80]!r} is not a name. /api/status lists the channels.")
    return list(dict.fromkeys(names))


def count_of(request: web.Request, key: str, default: int, most: int) -> int:
    given = request.query.get(key, str(default))
    if not (len(given) < 10 and given.isdecimal() and 1 <= int(given) <= most):
        raise UsageError(f"`{key}` must be a whole number from 1 to {most}.")
    return int(given)
