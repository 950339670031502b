"""The bench as it is now, from what the other roles say on the bus."""

import time
from typing import Any

from temcal.daemon.bus.api.overview import overview
from temcal.daemon.bus.messages import Batch
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.names import DERIVED_UNITS, ROLES
from temcal.daemon.core.readings import HIDDEN, Reading
from temcal.daemon.core.times import iso
from temcal.daemon.limits.band import band_of
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.web import verdicts
from temcal.daemon.web.requests import Refusal
from temcal.daemon.web.simulator import control_address

STALE_IN_INTERVALS = 3
LEAST_STALE_S = 8.0
_PASSED_ON = {
    "analyze": ("models", "model_misfit", "not_derived", "catching_up", "history_revision"),
    "alert": ("recent", "silences", "targets"),
    "acquire": ("rf", "disk_free_bytes"),
}


def interval_s(config: Config, channel: str) -> float:
    """A derived channel comes as often as the one that it is derived from."""
    source = "probe" if channel in DERIVED_UNITS else channel.rpartition("_")[0]
    return config.interval_s(channel) or config.interval_s(source) or 1.0


class Live:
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

    async def ask(self, role: str, name: str, given: object = None, timeout_s: float = 10) -> Any:
        """A role's answer to a command. One that is not running is not waited for."""
        if problem := self._context.bus.problem:
            raise JobError(f"There is no connection to the broker: {problem}")
        if (status := self._context.feed.status(role)) is None or not status.ready:
            raise JobError(f"The role `{role}` is not running. Start it with `temcal run`.")
        try:
            return await self._context.caller.call(role, name, given, timeout_s=timeout_s)
        except JobError as error:
            raise Refusal(409, str(error)) from None

    def status(self) -> dict[str, Any]:
        context, config = self._context, self._context.config
        heard = () if context.bus.problem else ROLES
        statuses = {role: found for role in heard if (found := context.feed.status(role))}
        status = overview(config.name, statuses)
        for role, keys in _PASSED_ON.items():
            detail = statuses[role].detail if role in statuses else {}
            status |= {key: detail.get(key) for key in keys}
        channels = {name: self._channel(name, status) for name in config.units}
        status |= {
            "time": iso(time.time_ns() // 1000 * 1000),
            "simulated": config.bench.simulated or any(c["simulated"] for c in channels.values()),
            "can_heat": control_address(config) is not None,
            "has_cell": config.cell is not None,
            "derives_c_r": config.derives_c_r,
            "reference": config.drift.reference_c,
            "broker_problem": context.bus.problem,
            "channels": channels,
            "room_channel": verdicts.room_channel(channels),
        }
        return status | {"verdicts": verdicts.of(status)}

    def _channel(self, name: str, status: dict[str, Any]) -> dict[str, Any]:
        config = self._context.config
        band = band_of(config, name)
        channel: dict[str, Any] = {
            "unit": config.units[name],
            "instrument": config.instrument_of.get(name),
            "band": band and {"below": band.below, "above": band.above},
            **dict.fromkeys(("time", "value", "quality", "age_s")),
            "simulated": False,
            "stale": True,
        }
        if name in self._latest:
            reading, heard_s = self._latest[name]
            age_s = time.monotonic() - heard_s
            instrument = status["instruments"].get(channel["instrument"], {})
            channel |= reading.as_json() | {
                "age_s": round(age_s, 1),
                "stale": age_s > max(LEAST_STALE_S, STALE_IN_INTERVALS * interval_s(config, name))
                or reading.quality in HIDDEN
                or "acquire" not in status["roles"]
                or name in (status["not_derived"] or ())
                or instrument.get("state") == "down"
                or name in instrument.get("faults", ()),
            }
        return channel
