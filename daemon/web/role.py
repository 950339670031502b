"""`web`: the page, the HTTP API and the metrics."""

import errno
import logging

from aiohttp import web

from temcal.daemon.bus.messages import Batch
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import open_store
from temcal.daemon.store.base import Store
from temcal.daemon.web.alerts import Alerts
from temcal.daemon.web.assets import Assets
from temcal.daemon.web.calibrations import Calibrations
from temcal.daemon.web.children import Children
from temcal.daemon.web.guard import Guard, add_headers
from temcal.daemon.web.history import History
from temcal.daemon.web.live import Live
from temcal.daemon.web.requests import LARGEST_BODY_BYTES, json_response, names_of
from temcal.daemon.web.simulator import Simulator

_CALIBRATION = "/api/calibrations/{id:[A-Za-z0-9_-]{1,100}}"

# aiohttp logs a traceback for every malformed request, which is the sender's fault and not ours.
_SILENT = logging.Logger("temcal.web", logging.CRITICAL)


class Server:
    def __init__(self, context: RoleContext, store: Store) -> None:
        self._context = context
        self._children = Children()
        self._live = Live(context)
        self._history = History(context, store, self._children)
        context.feed.on_batches(self._hear)

    def _hear(self, batch: Batch) -> None:
        self._live.hear(batch)
        self._history.hear(batch)

    def application(self) -> web.Application:
        context, history = self._context, self._history
        guard = Guard(context.config.web, context.token, context.log)
        assets, alerts, simulator = Assets(), Alerts(self._live), Simulator(context)
        calibrations = Calibrations(context, self._live, self._children)
        application = web.Application(
            middlewares=[guard.middleware], client_max_size=LARGEST_BODY_BYTES
        )
        application.on_response_prepare.append(add_headers)
        application.add_routes(
            [
                web.get("/", assets.serve),
                web.get("/static/{name}", assets.serve),
                web.get("/healthz", self._healthz),
                web.get("/metrics", self._metrics),
                web.get("/api/access", guard.access),
                web.get("/api/status", self._status),
                web.get("/api/channels", history.channels),
                web.get("/api/series", history.series),
                web.get("/api/band", history.band),
                web.get("/api/events", history.events),
                web.get("/api/fits", history.fits),
                web.get("/api/health", history.health),
                web.get("/api/readings.csv", history.readings_csv, allow_head=False),
                web.get("/api/scatter", self._scatter),
                web.get("/api/cell", calibrations.cell),
                web.get("/api/calibrations", calibrations.index),
                web.get(_CALIBRATION, calibrations.show),
                web.get(f"{_CALIBRATION}/points.csv", calibrations.points_csv),
                web.get(f"{_CALIBRATION}/joined.csv", calibrations.joined_csv),
                web.get(f"{_CALIBRATION}/certificate.pdf", calibrations.certificate),
                web.post("/api/calibrate", calibrations.start),
                web.post("/api/abort", calibrations.abort),
                web.post("/api/tone", calibrations.tone),
                web.post("/api/alerts/acknowledge", alerts.acknowledge),
                web.post("/api/alerts/silence", alerts.silence),
                web.post("/api/alerts/unsilence", alerts.unsilence),
                web.get("/api/simulator/room", simulator.room),
                web.post("/api/simulator/room", simulator.set_room),
            ]
        )
        return application

    async def _healthz(self, _: web.Request) -> web.Response:
        return json_response({"status": "ok"})

    async def _status(self, _: web.Request) -> web.Response:
        return json_response(self._live.status())

    async def _scatter(self, request: web.Request) -> web.Response:
        asked = {"channel": names[0]} if (names := names_of(request, "channel")) else {}
        return json_response({"scatter": await self._live.ask("analyze", "scatter", asked)})

    async def _metrics(self, _: web.Request) -> web.Response:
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
            context.describe = lambda: {"url": url}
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
