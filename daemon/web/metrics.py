"""The status in Prometheus's form. What is stale or unknown has no sample."""

import time
from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from temcal.daemon.core.names import ROLES
from temcal.daemon.core.times import NS_PER_S, parse_time_ns
from temcal.daemon.web.status import BenchStatus

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

FAMILIES = {
    "simulated": "1 if the bench's readings are simulated.",
    "broker_up": "1 while the role web is connected to the broker.",
    "role_up": "1 while the role runs.",
    "reading": "The channel's latest value, unless it is stale.",
    "reading_age_seconds": "Time since the channel's latest value.",
    "instrument_up": "1 while the instrument answers without a fault.",
    "instrument_poll_seconds": "How long the latest poll took.",
    "instrument_polls_total": "Polls that were answered.",
    "instrument_missed_total": "Polls that were left out because the one before ran late.",
    "instrument_failures_total": "Polls that failed or had a fault.",
    "backlog": "Journalled entries that are not yet known to be stored.",
    "last_stored_age_seconds": "Age of the newest stored reading.",
    "disk_free_bytes": "Free space for the journal.",
    "alerts": "Open alerts by state.",
    "alert_firing": "1 for each rule that fires, acknowledged or not.",
    "model_in_use": "1 while a drift model corrects the channel.",
    "model_coefficient": "The settled change per degree Celsius, with its 95 % bounds.",
    "calibration_running": "1 during a calibration.",
}

Sample = tuple[str, dict[str, str], float | None]


def _samples(status: BenchStatus) -> Iterator[Sample]:
    yield "simulated", {}, status.simulated
    yield "broker_up", {}, not status.broker_problem
    for role in ROLES:
        yield "role_up", {"role": role}, role in status.roles
    for name, channel in status.channels.items():
        if not channel.stale:
            yield "reading", {"channel": name, "unit": channel.unit}, channel.value
        yield "reading_age_seconds", {"channel": name}, channel.age_s
    for name, instrument in status.instruments.items():
        yield "instrument_up", {"instrument": name}, instrument.state == "up"
        yield "instrument_poll_seconds", {"instrument": name}, instrument.poll_s
        yield "instrument_polls_total", {"instrument": name}, instrument.polls
        yield "instrument_missed_total", {"instrument": name}, instrument.missed
        yield "instrument_failures_total", {"instrument": name}, instrument.failures
    if "acquire" in status.roles:
        yield "backlog", {}, status.backlog
        yield "disk_free_bytes", {}, status.disk_free_bytes
    if status.store and (stored := status.store.last_stored):
        yield "last_stored_age_seconds", {}, (time.time_ns() - parse_time_ns(stored)) / NS_PER_S
    if "alert" in status.roles:
        states = Counter[str](alert.state for alert in status.alerts)
        for state in ("pending", "firing", "acknowledged"):
            yield "alerts", {"state": state}, states[state]
        for rule in sorted({a.rule for a in status.alerts if a.state != "pending"}):
            yield "alert_firing", {"rule": rule}, 1
    for name, entry in (status.models or {}).items():
        yield "model_in_use", {"channel": name}, entry.model is not None
        if model := entry.model:
            values = (model.coefficient, *model.interval)
            for bound, value in zip(("estimate", "low", "high"), values, strict=True):
                yield "model_coefficient", {"channel": name, "bound": bound}, value
    if "analyze" in status.roles:
        yield "calibration_running", {}, bool(status.calibration and status.calibration.active)


class _Snapshot(Collector):
    def __init__(self, status: BenchStatus) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        families = {
            name: Metric(
                f"temcal_{name.removesuffix('_total')}",
                meaning,
                "counter" if name.endswith("_total") else "gauge",
            )
            for name, meaning in FAMILIES.items()
        }
        for name, labels, value in _samples(self._status):
            if value is not None:
                labelled = {"bench": self._status.bench, **labels}
                families[name].add_sample(f"temcal_{name}", labelled, float(value))
        return iter(families.values())


def exposition(status: BenchStatus) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Snapshot(status))
    return generate_latest(registry)
