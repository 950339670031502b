"""Builds the bench's present status from the bus, and sends commands to the other roles."""

import time
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import asdict

from temcal.daemon.bus.api.command import Command
from temcal.daemon.bus.api.overview import Overview, overview, relies_on_alert
from temcal.daemon.bus.api.status import Statuses
from temcal.daemon.bus.messages import Batch
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import HIDDEN, WRONG_CLOCK, Reading
from temcal.daemon.core.times import iso
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.web import verdicts
from temcal.daemon.web.requests import Refusal
from temcal.daemon.web.simulator import control_address
from temcal.daemon.web.status import BenchStatus, ChannelStatus, Limits, PageStatus

A = TypeVar("A", bound=Struct)
R = TypeVar("R")

STALE_IN_INTERVALS = 3
LEAST_STALE_S = 8.0


class LiveBench:
    def __init__(self, context: RoleContext) -> None:
        self._context = context
        self._latest: dict[str, tuple[Reading, float]] = {}
        context.feed.on_statuses()

    def hear(self, batch: Batch) -> None:
        # Age counts from now, not from the reading's time: another PC's clock may differ.
        if batch.live:
            heard_s, known = time.monotonic(), self._context.config.units
            self._latest.update(
                {r.channel: (r, heard_s) for r in batch.readings if r.channel in known}
            )

    async def ask(self, command: Command[A, R], request: A) -> R:
        """Send a command, and return its reply. Fails at once if the role is not running."""
        if problem := self._context.bus.outage:
            raise JobError(f"There is no connection to the broker: {problem}")
        if (status := self._context.feed.status(command.role)) is None or not status.ready:
            raise JobError(f"The role `{command.role}` is not running. Start it with `temcal run`.")
        try:
            return await self._context.caller.call(command, request)
        except JobError as error:
            raise Refusal(409, str(error)) from None

    def status(self) -> PageStatus:
        context, config = self._context, self._context.config
        statuses = Statuses() if context.bus.outage else context.feed.statuses()
        acquire, analyze, alert = statuses.acquire, statuses.analyze, statuses.alert
        bench = overview(config.name, statuses, needs_alert=relies_on_alert(config))
        channels = {name: self._channel(name, bench) for name in config.units}
        status = BenchStatus(
            **asdict(bench),
            history_revision=analyze.history_revision if analyze else None,
            recent=alert.recent if alert else None,
            silences=alert.silences if alert else None,
            targets=alert.targets if alert else None,
            disk_free_bytes=acquire.disk_free_bytes if acquire else None,
            time=iso(time.time_ns() // 1000 * 1000),
            simulated=config.bench.simulated or any(c.simulated for c in channels.values()),
            can_heat=control_address(config) is not None,
            has_cell=config.cell is not None,
            derives_c_r=config.derives_c_r,
            reference=config.drift.reference_c,
            broker_problem=context.bus.problem,
            channels=channels,
            room_channel=verdicts.room_channel(channels),
        )
        return PageStatus(**asdict(status), verdicts=verdicts.of(status))

    def _channel(self, name: str, bench: Overview) -> ChannelStatus:
        config = self._context.config
        source, band = config.instrument_of.get(name), config.band_of(name)
        limits = Limits(*band) if band else None
        if name not in self._latest or self._latest[name][0].unit != config.units[name]:
            return ChannelStatus(unit=config.units[name], instrument=source, band=limits)
        reading, heard_s = self._latest[name]
        age_s = time.monotonic() - heard_s
        instrument = bench.instruments.get(source or "")
        stale = (
            age_s > max(LEAST_STALE_S, STALE_IN_INTERVALS * config.expected_interval_s(name))
            or reading.quality in HIDDEN - {WRONG_CLOCK}
            or "acquire" not in bench.roles
            or name in (bench.not_derived or ())
            or (
                instrument is not None and (instrument.state == "down" or name in instrument.faults)
            )
        )
        return ChannelStatus(
            **reading.as_json(), instrument=source, band=limits, age_s=round(age_s, 1), stale=stale
        )
