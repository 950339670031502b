"""Turns an alert into a sentence, a status, a webhook's JSON or an email."""

from msgspec.structs import asdict, replace

from temcal.daemon.alert.state import Alert, Silence
from temcal.daemon.bus.api.alerts import (
    AcknowledgedBy,
    AlertFacts,
    AlertState,
    AlertStatus,
    Notice,
    SilenceStatus,
)
from temcal.daemon.config.alerts import THROUGH_RULE
from temcal.daemon.core.text import (
    amount_text,
    duration_text,
    one_line,
    shown_unit,
    time_text,
)
from temcal.daemon.core.times import iso


def unit_of(alert: Alert) -> str:
    if alert.episode.kind == "rate":
        return f"{shown_unit(alert.unit)}/h"
    return "s" if alert.episode.kind == "silence" else alert.unit


def sentence(alert: Alert) -> str:
    """Say what happened and since when, with the value and the limit."""
    episode, said = alert.episode, _statement(alert)
    if episode.returns:
        said += f" It was flapping: that is {episode.returns + 1} spells, with pauses between."
    if episode.clear_ns is not None:
        said += f" It has been clear since {time_text(episode.clear_ns)}, but it often returns."
    return said


def _statement(alert: Alert) -> str:
    episode, channel = alert.episode, alert.channel
    if alert.rule == THROUGH_RULE:
        channel = "The through sensor's disagreement with the reflectometer"
    value, limit, peak = (
        amount_text(each, unit_of(alert)) for each in (episode.value, episode.limit, episode.peak)
    )
    since = time_text(episode.since_ns)
    beyond = "changing faster than" if episode.kind == "rate" else episode.kind
    if alert.withdrawn:
        return f"The alert that began at {since} is closed, as its rule was changed or removed."
    if episode.until_ns is not None:
        spell = f"from {since} to {time_text(episode.until_ns)}"
        match episode.kind:
            case "health":
                return f"This is over, and lasted {spell}: {alert.detail}"
            case "silence":
                return f"No reading of {channel} arrived {spell}."
            case "unchanged":
                return f"{channel} stayed at exactly {peak} {spell}."
            case "trend":
                return f"The warning that {channel} would cross {limit} lasted {spell}."
        said = f"{channel} was {beyond} {limit} {spell}, with a peak of {peak}."
        return f"{said} {alert.detail}".rstrip()
    match episode.kind:
        case "health":
            return f"{alert.detail} This began at {since}."
        case "silence":
            allowed = duration_text(episode.limit or 0)
            said = f"No reading of {channel} has arrived since {since}; the limit is {allowed}."
            others = f"Also silent: {', '.join(alert.also_silent)}." if alert.also_silent else ""
            return " ".join(filter(None, (said, alert.detail, others)))
        case "unchanged":
            return f"{channel} has stayed at exactly {peak} since {since}. Is its sensor stuck?"
        case "trend":
            slope = amount_text(float(f"{episode.slope_per_h:.3g}"), alert.unit)
            return (
                f"Early warning since {since}: {channel} is {value}, and was heading for its "
                f"limit of {limit} at {slope} an hour."
            )
    return f"{channel} has been {beyond} {limit} since {since}, and is now at {value}."


def state_of(alert: Alert) -> AlertState:
    if alert.episode.until_ns is not None:
        return "resolved"
    if alert.episode.fired_ns is None:
        return "pending"
    return "acknowledged" if alert.acknowledged else "firing"


def _facts(alert: Alert) -> AlertFacts:
    episode, by = alert.episode, alert.acknowledged
    return AlertFacts(
        id=alert.id,
        rule=alert.rule,
        kind=episode.kind,
        state=state_of(alert),
        channel=alert.channel,
        value=episode.value,
        unit=unit_of(alert),
        limit=episode.limit,
        peak=episode.peak,
        since=iso(episode.since_ns),
        until=None if episode.until_ns is None else iso(episode.until_ns),
        text=sentence(alert),
        past=alert.past,
        simulated=episode.simulated,
        acknowledged=AcknowledgedBy(by=by.by, note=by.note, time=iso(by.time_ns)) if by else None,
    )


def alert_status(alert: Alert, silence: Silence | None = None) -> AlertStatus:
    return AlertStatus(
        **asdict(_facts(alert)),
        silenced_until=iso(silence.until_ns) if silence else None,
        notified=list(alert.told),
        covered_by=alert.covered_by,
        flapping=alert.episode.flapping,
        clear_since=None if alert.episode.clear_ns is None else iso(alert.episode.clear_ns),
    )


def silence_status(silence: Silence) -> SilenceStatus:
    until = iso(silence.until_ns)
    return SilenceStatus(rule=silence.rule, until=until, by=silence.by, note=silence.note)


def changed_ns(alert: Alert) -> int:
    """When it came into its present state."""
    episode = alert.episode
    if episode.until_ns is None and alert.acknowledged:
        return alert.acknowledged.time_ns
    return episode.until_ns or episode.fired_ns or episode.since_ns


def notice(bench: str, alert: Alert, reason: str) -> Notice:
    counts = {"reminder": alert.reminders, "update": len(alert.earlier_details)}
    count = f"-{counts[reason]}" if reason in counts else ""
    facts = replace(
        _facts(alert),
        id=f"{alert.id}-{reason}{count}",
        value=alert.episode.peak if alert.past else alert.episode.value,
    )
    time = iso(changed_ns(alert))
    return Notice(**asdict(facts), alert=alert.id, bench=bench, reason=reason, time=time)


def letter(content: Notice) -> tuple[str, str]:
    """The subject and body of an email or chat message."""
    label = content.reason.upper()
    if content.kind == "trend" and content.reason == "firing":
        label = "WARNING"
    simulated = " (simulated)" if content.simulated else ""
    subject = one_line(f"[temcal] {label}: {content.rule} at {content.bench}{simulated}")
    lines = [content.text, "", f"Bench: {content.bench}{simulated}"]
    lines.append(f"Rule: {content.rule}")
    if content.past:
        lines.append("It was over before its readings arrived.")
    if by := content.acknowledged:
        lines.append(f"Acknowledged by {by.by}" + (f": {by.note}" if by.note else ""))
    elif content.state == "firing" and content.reason != "test":
        lines.append(f"To acknowledge: temcal alerts acknowledge {content.rule}")
    return subject, "\n".join(lines)
