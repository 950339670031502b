"""Routes that read the store."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import aclosing, suppress
from functools import partial
from itertools import product
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from temcal.daemon.bus.messages import Batch
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import Record
from temcal.daemon.core.times import DAY_NS, MINUTE_NS, NS_PER_S, iso
from temcal.daemon.limits.band import Span
from temcal.daemon.limits.time_in_band import DailyTimeInBand
from temcal.daemon.reports.readings_csv import readings_csv
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store.base import Bucket, Store
from temcal.daemon.store.one_unit import OneUnitStore
from temcal.daemon.web import reduce
from temcal.daemon.web.files import FileMaker
from temcal.daemon.web.history_answers import (
    Channels,
    Event,
    Events,
    Fit,
    Fits,
    HealthHistory,
    OtherUnit,
    Series,
    TimeInBand,
)
from temcal.daemon.web.reduce import NS_PER_MS
from temcal.daemon.web.requests import (
    Refusal,
    attachment,
    count_of,
    names_of,
    range_of,
)
from temcal.daemon.web.tiles import Tiles

MOST_POINTS = 4000
MOST_EVENTS = 1000
MOST_FITS = 1000
LONGEST_HEALTH_DAYS = 1
LONGEST_CSV_DAYS = 2
LONGEST_DIRECT_DAYS = 3
WARM_DAYS = 31
WARM_EVERY_S = 3
QUERIES_AT_ONCE = 4
MOST_WAITING = 200

T = TypeVar("T")
Buckets = Callable[[str, int, int, int], list[Bucket]]


class History:
    def __init__(self, context: RoleContext, store: Store, files: FileMaker) -> None:
        self._context = context
        self._bench = context.config.name
        self._store = store
        self._files = files
        self._stored_units: dict[str, str] = {}
        """Of the channels that bench.toml does not name: the unit of the last reading."""
        self._shown = OneUnitStore(store, self._unit_of)
        self._time_in_band = DailyTimeInBand(self._shown, self._bench)
        self._tiles = Tiles(store, self._bench, unit_of=self._unit_of)
        self._turns = asyncio.Semaphore(QUERIES_AT_ONCE)
        self._waiting = 0
        self._running = 0
        self._looked_at: set[str] = set()
        self._somebody_looks = asyncio.Event()

    def hear(self, batch: Batch) -> None:
        self._tiles.hear(batch.readings)

    def _unit_of(self, channel: str) -> str | None:
        if (unit := self._context.config.units.get(channel)) is not None:
            return unit
        if channel not in self._stored_units and (
            latest := self._store.latest(self._bench, channel)
        ):
            self._stored_units[channel] = latest.unit
        return self._stored_units.get(channel)

    def _other_units(
        self, channel: str, start_ns: int, end_ns: int, width_ns: int
    ) -> list[OtherUnit]:
        """InfluxDB has to read every reading for this, so the tiles remember it."""
        if (unit := self._unit_of(channel)) is None:
            return []
        if self._context.config.influxdb and Tiles.serves(width_ns):
            spans = self._tiles.other_units(channel, start_ns, end_ns)
        else:
            spans = self._store.other_units(self._bench, channel, unit, start_ns, end_ns)
        return [OtherUnit(s.unit, s.first_ns // NS_PER_MS, s.last_ns // NS_PER_MS) for s in spans]

    async def keep_warm(self) -> None:
        """Preload the last month of the channels being viewed, so that zooming out is fast.

        InfluxDB is so slow over a month that the first view's channels are always preloaded.
        """
        config = self._context.config
        always = {
            channel
            for channel, unit in config.units.items()
            if config.influxdb and (unit == "degC" or channel in ("c_r", "c_r_corrected"))
        }
        while True:
            await asyncio.sleep(WARM_EVERY_S)
            self._somebody_looks.clear()
            looked_at, self._looked_at = self._looked_at, set()
            with suppress(JobError, UsageError):  # requests meet the same problem, and report it
                await self._warm(looked_at or always, renew=bool(looked_at))
            await tasks.wait_for_event(self._somebody_looks, DAY_NS / NS_PER_S / 4)

    async def _warm(self, channels: set[str], *, renew: bool) -> None:
        if channels:
            await self._notice_rewrites()
        today_ns = time.time_ns() // DAY_NS * DAY_NS
        for day, channel in product(range(1, WARM_DAYS + 1), channels):
            while self._running:  # requests have priority
                await asyncio.sleep(0.1)
            await asyncio.to_thread(self._tiles.warm, channel, today_ns - day * DAY_NS, renew=renew)

    async def _notice_rewrites(self) -> None:
        await self._query(self._tiles.notice_rewrites, self._context.config.measured_units)

    async def _query(self, query: Callable[..., T], *arguments: object) -> T:
        if self._waiting >= MOST_WAITING:
            raise Refusal(429, "Too many queries wait for the store. Try again shortly.")
        self._waiting += 1
        try:
            await self._turns.acquire()
        finally:
            self._waiting -= 1
        # A thread outlives a client that has left. It keeps its slot, or `record` could starve.
        answer = asyncio.get_running_loop().run_in_executor(None, query, *arguments)
        self._running += 1
        answer.add_done_callback(self._end_turn)
        return await asyncio.shield(answer)

    def _end_turn(self, answer: asyncio.Future[Any]) -> None:
        self._running -= 1
        self._turns.release()
        if not answer.cancelled():
            answer.exception()  # or asyncio would log one that nobody waited for

    async def _source(self, start_ns: int, end_ns: int) -> Buckets:
        """Tiles or the store. The embedded store's own minutes are faster than making tiles."""
        direct: Buckets = partial(self._shown.buckets, self._bench)
        is_embedded = self._context.config.influxdb is None
        if is_embedded and end_ns - start_ns <= LONGEST_DIRECT_DAYS * DAY_NS:
            return direct
        await self._notice_rewrites()

        def buckets(channel: str, *span_and_width_ns: int) -> list[Bucket]:
            use_tiles = not is_embedded or self._tiles.holds(channel, start_ns, end_ns)
            return (self._tiles.buckets if use_tiles else direct)(channel, *span_and_width_ns)

        return buckets

    async def channels(self) -> Channels:
        """The unit of every configured or stored channel, imported ones too."""

        def units() -> dict[str, str]:
            known = self._context.config.units
            others = [name for name in self._store.channels(self._bench) if name not in known]
            latest = [self._store.latest(self._bench, name) for name in others]
            self._stored_units = {reading.channel: reading.unit for reading in latest if reading}
            return known | self._stored_units

        return Channels(await self._query(units))

    async def series(self, request: web.Request) -> Series:
        """The mean, lowest and highest value of channels over time."""
        if not (channels := names_of(request, "channel")):
            raise UsageError("Name a channel, as in ?channel=room.")
        start_ns, end_ns = range_of(request)
        points = count_of(request, "points", 1000, MOST_POINTS)
        width_ns = reduce.width_for(end_ns - start_ns, points)
        buckets_of = await self._source(start_ns, end_ns)

        def trace(channel: str) -> reduce.Trace:
            buckets = buckets_of(channel, start_ns, end_ns, width_ns)
            interval_ns = round(self._context.config.expected_interval_s(channel) * NS_PER_S)
            return reduce.trace_of(buckets, width_ns, interval_ns)

        traces = await asyncio.gather(*(self._query(trace, channel) for channel in channels))
        others = await asyncio.gather(
            *(self._query(self._other_units, name, start_ns, end_ns, width_ns) for name in channels)
        )
        self._looked_at.update(self._context.config.units.keys() & channels)
        self._somebody_looks.set()
        return Series(
            start=iso(start_ns),
            end=iso(end_ns),
            width_ms=width_ns // NS_PER_MS,
            series=dict(zip(channels, traces, strict=True)),
            other_units={name: each for name, each in zip(channels, others, strict=True) if each},
        )

    async def band(self, request: web.Request) -> TimeInBand:
        """How much of the recorded time a channel was within its alert rules' limits."""
        config, channel = self._context.config, (names_of(request, "channel") or ["room"])[0]
        period = Span(*range_of(request))
        if (band := config.band_of(channel)) is None:
            raise Refusal(404, f"No alert rule gives `{channel}` a band.")
        buckets_of = await self._source(*period)

        def count() -> TimeInBand:
            days = self._time_in_band.days(
                channel,
                band,
                config.expected_interval_s(channel),
                period,
                lambda day: buckets_of(channel, *day, MINUTE_NS),
            )
            recorded_s = outside_s = 0.0
            minutes = inside = 0
            for day in days:
                recorded_s, outside_s = recorded_s + day.recorded_s, outside_s + day.outside_s
                minutes, inside = minutes + day.minutes, inside + day.minutes_inside
            return TimeInBand(
                in_band_percent=100 * (1 - outside_s / recorded_s) if recorded_s else None,
                recorded_seconds=round(recorded_s, 3),
                outside_seconds=round(outside_s, 3),
                share=inside / minutes if minutes else None,
                minutes_outside=minutes - inside,
                minutes_recorded=minutes,
            )

        return await self._query(count)

    async def _records(self, table: str, span: tuple[int, int], **tags: str) -> list[Record]:
        return await self._query(self._store.records, self._bench, table, *span, tags)

    async def events(self, request: web.Request) -> Events:
        """The latest events of a range, oldest first."""
        kinds = names_of(request, "kind")
        limit = count_of(request, "limit", 200, MOST_EVENTS)
        records = await self._records("event", range_of(request))
        records = [record for record in records if not kinds or record.tags.get("kind") in kinds]
        events = [
            Event(r.time_ns // NS_PER_MS, r.tags.get("kind", ""), str(r.fields.get("text", "")))
            for r in records[-limit:]
        ]
        return Events(events, left_out=len(records) - len(events))

    async def fits(self, request: web.Request) -> Fits:
        """The coefficient of each fit in a range."""
        channel = (names_of(request, "channel") or ["probe"])[0]
        records = await self._records("model", range_of(request), channel=channel)
        step = max(1, -(-len(records) // MOST_FITS))
        fits = [
            msgspec.convert({**r.fields, "time_ms": r.time_ns // NS_PER_MS}, Fit, strict=False)
            for r in records[::-step][::-1]
        ]
        return Fits(fits)

    async def health(self, request: web.Request) -> HealthHistory:
        """Each instrument's poll time, and the backlog, over time."""
        records = await self._records("health", range_of(request, LONGEST_HEALTH_DAYS))
        poll_s: dict[str, list[tuple[int, object]]] = defaultdict(list)
        backlog = []
        for record in records:
            time_ms = record.time_ns // NS_PER_MS
            if record.tags.get("part") == "instrument":
                poll_s[record.tags.get("name", "")].append((time_ms, record.fields.get("poll_s")))
            elif record.tags.get("name") == "acquire":
                backlog.append((time_ms, record.fields.get("backlog")))
        return msgspec.convert({"poll_s": poll_s, "backlog": backlog}, HealthHistory)

    async def readings_csv(self, request: web.Request) -> web.StreamResponse:
        """Stored readings, as `temcal export` writes them."""
        start_ns, end_ns = range_of(request, LONGEST_CSV_DAYS)
        channels = names_of(request, "channel")
        job = partial(readings_csv, self._context.config, channels, start_ns, end_ns)
        response = web.StreamResponse(headers=attachment("readings.csv"))
        response.content_type, response.charset = "text/csv", "utf-8"
        try:
            async with aclosing(self._files.stream(job)) as pieces:
                async for piece in pieces:
                    await response.prepare(request)
                    await response.write(piece)
        except (JobError, UsageError, ConnectionError):
            if not response.prepared:
                raise
            if request.transport:  # half a file must not look like a whole one
                request.transport.abort()
        return response
