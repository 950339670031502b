"""The three answers at the top of the page: the room, C_r, and whether anything is broken."""

from collections.abc import Mapping

from temcal.daemon.bench.head_factors import C_R_IN_DOUBT
from temcal.daemon.bus.api.alerts import AlertStatus
from temcal.daemon.bus.api.overview import not_running
from temcal.daemon.config.alerts import THROUGH_RULE
from temcal.daemon.core.text import shown_unit
from temcal.daemon.web.status import BenchStatus, ChannelStatus, Verdict, Verdicts

WORRYING_BACKLOG = 1000
_MARKS = {
    "extrapolated": "The temperature is outside the range that the model has seen.",
    "settling": "The correction is still settling after a start or a gap.",
}


def of(status: BenchStatus) -> Verdicts:
    return Verdicts(room(status), c_r(status), health(status))


def room_channel(channels: Mapping[str, ChannelStatus]) -> str | None:
    """`room`, or else the thermometer that stands in for it: one with a band before others."""
    if "room" in channels:
        return "room"
    measured = [name for name, c in channels.items() if c.instrument and c.unit == "degC"]
    return min(measured, key=lambda name: not channels[name].band, default=None)


def room(status: BenchStatus) -> Verdict:
    if (name := status.room_channel) is None:
        return Verdict("unknown", "No thermometer", "Add a channel `room` to bench.toml.")
    channel = status.channels[name]
    title = "Room" if name == "room" else name
    unit = shown_unit(channel.unit)
    if channel.value is None:
        return Verdict("unknown", "No temperature yet", f"Waiting for a reading of `{name}`.")
    now = f"{channel.value:.2f} {unit}"
    if channel.stale:
        return Verdict("bad", "Temperature unknown", f"`{name}` has stopped. It last read {now}.")
    if channel.band is None:
        return Verdict("unknown", f"{title} at {now}", "It has no band. An alert rule sets one.")
    below, above = channel.band.below, channel.band.above
    if below is not None and channel.value < below:
        return Verdict("bad", f"{title} below its band", f"{now}; the limit is {below:g} {unit}.")
    if above is not None and channel.value > above:
        return Verdict("bad", f"{title} above its band", f"{now}; the limit is {above:g} {unit}.")
    if below is None or above is None:
        band = f"at most {above:g}" if below is None else f"at least {below:g}"
    else:
        band = f"{below:g} to {above:g}"
    if firing := [alert for alert in _open_alerts(status) if alert.channel == name]:
        return Verdict("warning", f"{title} in band, with an alert", firing[0].text)
    return Verdict("good", f"{title} in its band", f"{now}; the band is {band} {unit}.")


def c_r(status: BenchStatus) -> Verdict:
    if not status.derives_c_r:
        needs = "It needs [cell] in bench.toml, and the channels `probe` and `forward`."
        return Verdict("unknown", "No C_r on this bench", needs)
    if "analyze" not in status.roles:
        return Verdict("bad", "No C_r now", "The role `analyze` is not running.")
    if status.calibration and status.calibration.active:
        return Verdict("unknown", "Calibrating", "C_r is watched again when the sweep has ended.")
    channels, reasons = status.channels, status.not_derived or {}
    if channels["c_r"].stale or "c_r" in reasons:
        why = reasons.get("c_r") or "Waiting for readings of `probe` and `forward`."
        return Verdict("warning", "No C_r now", _sentence(why))
    corrected = channels["c_r_corrected"]
    if status.model is None:
        why = status.model_held or status.model_note or "There is no drift model yet."
        return Verdict("warning", "C_r is not corrected", _sentence(why))
    if corrected.stale or "c_r_corrected" in reasons:
        why = reasons.get("c_r_corrected") or "Waiting for the first corrected value."
        return Verdict("warning", "C_r is not corrected", _sentence(why))
    probe = (status.models or {}).get("probe")
    doubts = [
        probe.misfit if probe else None,
        *(problem for problem in status.problems if problem.startswith(C_R_IN_DOUBT)),
        *(alert.text for alert in _open_alerts(status) if _bears_on_c_r(alert)),
        _MARKS.get(corrected.quality or ""),
    ]
    if doubt := next(filter(None, doubts), None):
        return Verdict("warning", "Take C_r with care", _sentence(doubt))
    detail = f"It is corrected to {status.reference:g} °C, by a model that fits."
    return Verdict("good", "C_r can be trusted", detail)


def health(status: BenchStatus) -> Verdict:
    if faults := _faults(status):
        headline = "1 problem" if len(faults) == 1 else f"{len(faults)} problems"
        return Verdict("bad", headline, " ".join(faults[:2]))
    instruments = status.instruments.values()
    if not status.ready or any(each.state == "starting" for each in instruments):
        return Verdict("unknown", "Starting", "Waiting for the roles and the instruments.")
    if status.backlog > WORRYING_BACKLOG:
        waiting = f"{status.backlog} readings are safe in the journal, and wait to be stored."
        return Verdict("warning", "Catching up", waiting)
    if others := [a for a in _open_alerts(status) if (a.channel or "") != status.room_channel]:
        return Verdict("warning", "An alert is firing", others[0].text)
    up = "The instrument answers" if len(instruments) == 1 else f"{len(instruments)} instruments up"
    return Verdict("good", "Nothing is broken", f"{up}, and readings are being stored.")


def _faults(status: BenchStatus) -> list[str]:
    if status.broker_problem and not status.roles:
        return [_sentence(status.broker_problem)]
    needed = {"acquire": True, "record": True, "analyze": status.derives_c_r}
    missing = [role for role in needed if needed[role] and role not in status.roles]
    faults = [
        *([_sentence(status.broker_problem)] if status.broker_problem else []),
        *map(not_running, missing),
        *(
            f"`{name}` is {instrument.state}."
            for name, instrument in status.instruments.items()
            if instrument.state in ("down", "faulty")
        ),
        *map(_sentence, status.problems),
    ]
    # Health alerts mostly repeat these, later.
    lasting = [alert for alert in _open_alerts(status) if not alert.clear_since]
    alerts = [alert.text for alert in lasting if alert.rule.startswith("health.")]
    return list(dict.fromkeys(faults or alerts))


def _open_alerts(status: BenchStatus) -> list[AlertStatus]:
    return [alert for alert in status.alerts if alert.state in ("firing", "acknowledged")]


def _bears_on_c_r(alert: AlertStatus) -> bool:
    return alert.rule == THROUGH_RULE or alert.channel in (
        "c_r_corrected",
        "c_r_uncertainty",
        "through_check",
        "reflection",
    )


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
