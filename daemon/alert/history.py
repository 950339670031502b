"""What the store's events say is no news: imported periods, and alerts already reported."""

from temcal.daemon.core.times import parse_time_ns
from temcal.daemon.limits.band import Span
from temcal.daemon.limits.engine import Episode
from temcal.daemon.store.base import Store


def imported_periods(store: Store, bench: str, channel: str) -> list[Span]:
    periods = []
    for event in store.records(bench, "event", tags={"kind": "import"}):
        if channel in (data := event.data).get("channels", ()):
            # A file whose times run into the future must not hide what is measured then.
            end_ns = min(parse_time_ns(data["end"]), event.time_ns)
            periods.append(Span(parse_time_ns(data["start"]), end_ns + 1))
    return periods


def reported_episodes(store: Store, bench: str, rule: str, start_ns: int) -> dict[str, Episode]:
    """By id, the alerts with an event since `start_ns`. One with no end lasts until its event."""
    episodes = {}
    for event in store.records(bench, "event", start_ns, tags={"kind": "alert"}):
        if (data := event.data).get("rule") == rule and "since" in data:
            until_ns = parse_time_ns(data["until"]) if data["until"] else event.time_ns + 1
            since_ns = parse_time_ns(data["since"])
            episodes[data["id"]] = Episode(kind=data["kind"], since_ns=since_ns, until_ns=until_ns)
    return episodes
