"""Checks each request's host, origin and token, and gives answers their headers and errors."""

import hmac
import socket
from urllib.parse import urlsplit

from aiohttp import web
from msgspec import Struct

from temcal.daemon.config.web import WebSettings, is_loopback
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.redaction import redact
from temcal.daemon.web.requests import LARGEST_BODY_BYTES, Handler, Refusal, json_response

# plotly.js styles its charts inline, and draws the field map into a data: image.
CONTENT_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": CONTENT_POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Server": "temcal",
}
OPEN_ROUTES = ("/", "/static/{name}", "/healthz", "/api/access")
_TOO_LARGE = f"The body is larger than the limit of {LARGEST_BODY_BYTES} bytes."
_WORDS = {404: "There is no such route.", 405: "The route takes another method.", 413: _TOO_LARGE}


class ErrorAnswer(Struct):
    error: str


class Access(Struct):
    read: bool
    change: bool


def _host_in(url: str) -> str:
    try:
        parts = urlsplit(url)
        return "" if parts.username is not None else parts.hostname or ""
    except ValueError:
        return ""


class Guard:
    def __init__(self, settings: WebSettings, token: str, log: Log) -> None:
        self._settings = settings
        self._token = token.encode()
        self._log = log
        self._throttle = Throttle()
        self._names = {settings.listen[0], *settings.hosts}
        if not is_loopback(settings.listen[0]):
            self._names.add(socket.gethostname().lower())

    def has_token(self, request: web.Request) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode(errors="replace"), self._token)
        return matches and scheme.lower() == "bearer"

    def reading_needs_token(self, request: web.Request) -> bool:
        """True unless both the address and the Host are loopback, so also behind a proxy."""
        host = _host_in(f"//{request.headers.get('Host', '')}")
        return not (is_loopback(self._settings.listen[0]) and is_loopback(host))

    def _check(self, request: web.Request) -> None:
        named = request.headers.get("Host", "").lower()
        host = _host_in(f"//{named}")
        reached_at = (request.get_extra_info("sockname") or (None,))[0]
        if not (is_loopback(host) or host in self._names or host == reached_at):
            raise Refusal(403, "This Host is not the server's. If it is, add it to web.hosts.")
        origin = request.headers.get("Origin", f"http://{named}").lower()
        is_own = origin in (f"http://{named}", f"https://{named}")
        if not is_own and _host_in(origin) not in self._settings.hosts:
            raise Refusal(403, "Requests from another Origin are refused.")
        route = request.match_info.route.resource
        if route is not None and route.canonical not in OPEN_ROUTES:
            self._check_access(request)
        if (request.content_length or 0) > LARGEST_BODY_BYTES:
            raise Refusal(413, _TOO_LARGE)

    def _check_access(self, request: web.Request) -> None:
        # An image on another site comes with no Origin.
        if request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
            raise Refusal(403, "Requests from another site are refused.")
        changes_state = request.method not in ("GET", "HEAD")
        if (changes_state or self.reading_needs_token(request)) and not self.has_token(request):
            raise Refusal(
                401,
                "This needs the bench's token, which is in the file `token` in its data folder. "
                "Send it as `Authorization: Bearer TOKEN`.",
            )

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._check(request)
            return await handler(request)
        except Refusal as refusal:
            status, text = refusal.status, str(refusal)
        except UsageError as error:
            status, text = 400, str(error)
        except JobError as error:
            status, text = 503, str(error)
        except web.HTTPError as error:
            status, text = error.status, _WORDS.get(error.status, error.reason)
        except (web.RequestPayloadError, ConnectionError):
            status, text = 400, "The request was cut short or is damaged."
        except Exception:
            if self._throttle.allows():
                self._log.exception("request failed", path=request.path)
            status, text = 500, "The server failed. Its log says why."
        response = json_response(ErrorAnswer(redact(text)), status)
        if status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response

    async def access(self, request: web.Request) -> Access:
        """What this request's token, or its lack of one, allows."""
        has_token = self.has_token(request)
        may_read = has_token or not self.reading_needs_token(request)
        return Access(read=may_read, change=has_token)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
