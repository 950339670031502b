"""`web`: the page, the HTTP API and the metrics."""

import errno
import logging
from functools import partial
from typing import Any, Literal

from aiohttp import web
from msgspec import Struct

from temcal.daemon.bus.api.models import SCATTER, OneChannel, Scatter
from temcal.daemon.bus.api.status import WebDetail
from temcal.daemon.bus.messages import Batch
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import open_store
from temcal.daemon.store.base import Store
from temcal.daemon.web import openapi
from temcal.daemon.web.alerts import Alerts
from temcal.daemon.web.assets import Assets
from temcal.daemon.web.calibrations import Calibrations
from temcal.daemon.web.files import FileMaker
from temcal.daemon.web.guard import Guard, add_headers
from temcal.daemon.web.history import History
from temcal.daemon.web.live import LiveBench
from temcal.daemon.web.requests import LARGEST_BODY_BYTES, names_of
from temcal.daemon.web.routes import Route
from temcal.daemon.web.simulator import Simulator
from temcal.daemon.web.status import PageStatus

_CALIBRATION = "/api/calibrations/{id:[A-Za-z0-9_-]{1,100}}"

# aiohttp logs a traceback for every malformed request, which is the sender's fault and not ours.
_SILENT = logging.Logger("temcal.web", logging.CRITICAL)


class Alive(Struct):
    status: Literal["ok"] = "ok"


class LatestScatter(Struct):
    scatter: Scatter | None


class Server:
    def __init__(self, context: RoleContext, store: Store) -> None:
        self._context = context
        self._files = FileMaker()
        self._live = LiveBench(context)
        self._history = History(context, store, self._files)
        self._guard = Guard(context.config.web, context.token, context.log)
        self._routes = self._declare_routes()
        context.feed.on_batches(self._hear)

    def _hear(self, batch: Batch) -> None:
        self._live.hear(batch)
        self._history.hear(batch)

    def _declare_routes(self) -> list[Route]:
        context, history = self._context, self._history
        assets, alerts, simulator = Assets(), Alerts(self._live), Simulator(context)
        calibrations = Calibrations(context, self._live, self._files)
        get, post = partial(Route, "GET"), partial(Route, "POST")
        span, by_web = ("from", "to"), {"by": "web"}
        return [
            get("/", assets.serve, content_type="text/html"),
            get("/static/{name}", assets.serve, content_type="*/*"),
            get("/healthz", self._healthz),
            get("/metrics", self._metrics, content_type="text/plain"),
            get("/api/openapi.json", self._openapi),
            get("/api/access", self._guard.access),
            get("/api/status", self._status),
            get("/api/channels", history.channels),
            get("/api/series", history.series, ("channel", *span, "points")),
            get("/api/band", history.band, ("channel", *span)),
            get("/api/events", history.events, (*span, "kind", "limit")),
            get("/api/fits", history.fits, ("channel", *span)),
            get("/api/health", history.health, span),
            get("/api/readings.csv", history.readings_csv, ("channel", *span), "text/csv"),
            get("/api/scatter", self._scatter, ("channel",)),
            get("/api/cell", calibrations.cell),
            get("/api/calibrations", calibrations.index),
            get(_CALIBRATION, calibrations.show),
            get(f"{_CALIBRATION}/points.csv", calibrations.points_csv, (), "text/csv"),
            get(f"{_CALIBRATION}/joined.csv", calibrations.joined_csv, (), "text/csv"),
            get(f"{_CALIBRATION}/certificate.pdf", calibrations.certificate, (), "application/pdf"),
            get("/api/calibrate/defaults", calibrations.defaults),
            post("/api/calibrate", calibrations.start, body_without=("attached",)),
            post("/api/abort", calibrations.abort),
            post("/api/tone", calibrations.tone),
            post("/api/alerts/acknowledge", alerts.acknowledge, body_defaults=by_web),
            post("/api/alerts/silence", alerts.silence, body_defaults=by_web),
            post("/api/alerts/unsilence", alerts.unsilence),
            get("/api/simulator/room", simulator.room),
            post("/api/simulator/room", simulator.set_room),
        ]

    def application(self) -> web.Application:
        application = web.Application(
            middlewares=[self._guard.middleware], client_max_size=LARGEST_BODY_BYTES
        )
        application.on_response_prepare.append(add_headers)
        application.add_routes(route.definition() for route in self._routes)
        return application

    async def _healthz(self) -> Alive:
        """Answers while the server runs. It says nothing of the bench."""
        return Alive()

    async def _openapi(self) -> dict[str, Any]:
        """This description of the API."""
        return openapi.describe(self._routes)

    async def _status(self) -> PageStatus:
        """The bench as it is now."""
        return self._live.status()

    async def _scatter(self, request: web.Request) -> LatestScatter:
        """The latest fit's points and straight line."""
        channel = next(iter(names_of(request, "channel")), None)
        return LatestScatter(await self._live.ask(SCATTER, OneChannel(channel)))

    async def _metrics(self) -> web.Response:
        """The status as Prometheus metrics."""
        from temcal.daemon.web import metrics  # most benches are never scraped

        body = metrics.exposition(self._live.status())
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def run(self) -> None:
        context = self._context
        runner = web.AppRunner(
            self.application(),
            access_log=None,
            logger=_SILENT,
            shutdown_timeout=0.2,
            handler_cancellation=True,
            auto_decompress=False,
            keepalive_timeout=75,
        )
        await runner.setup()
        try:
            url = await _listen(runner, context.config)
            context.describe = lambda: WebDetail(url)
            context.log.info("page served", url=url)
            context.ready()
            await self._history.keep_warm()
        finally:
            await runner.cleanup()


async def _listen(runner: web.AppRunner, config: Config) -> str:
    """Returns the page's address."""
    host, port = config.web.listen
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        remedy = {
            errno.EADDRINUSE: f"port {port} is in use. Choose another, or stop what uses it.",
            errno.EACCES: f"port {port} needs privileges. Choose one above 1023.",
        }.get(
            error.errno or 0,
            f'"{host}" is not an address of this PC. Use 127.0.0.1, or 0.0.0.0 for all.',
        )
        raise UsageError(f"{config.file.name}: web.listen: {remedy}") from None
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"


async def run(context: RoleContext) -> None:
    with open_store(context.config) as store:
        await Server(context, store).run()
