"""What the store's events say is no news: imported readings, and alerts already reported."""

from collections.abc import Callable
from pathlib import Path

from temcal.daemon.core.readings import UNJOURNALLED, Reading
from temcal.daemon.core.times import EARLIEST_NS, MINUTE_NS, parse_time_ns
from temcal.daemon.journal.reading_times import reading_times
from temcal.daemon.limits.band import Span
from temcal.daemon.limits.episode import Episode
from temcal.daemon.store.base import Store


def imported_test(
    store: Store, bench: str, channel: str, period: Span, journal: Path | None
) -> Callable[[Reading], bool]:
    """A test for the imported readings in `period`, since the store does not mark them.

    Within an import's times, the journal says exactly what was measured. Where it does not reach,
    all counts as measured while `acquire` ran: a needless message is better than a hidden one.
    """
    imports = _imported_periods(store, bench, channel, period)
    if not imports:
        return lambda _: False
    start_ns = max(period.start_ns, min(each.start_ns for each in imports))
    end_ns = min(period.end_ns, max(each.end_ns for each in imports))
    measured = reading_times(journal, channel, start_ns, end_ns) if journal else None
    pauses = [pause for pause in _pauses(store, bench) if pause.end_ns > start_ns]

    def is_imported(reading: Reading) -> bool:
        time_ns = reading.time_ns
        if reading.quality == UNJOURNALLED or not any(a <= time_ns < b for a, b in imports):
            return False
        if measured and measured.has(time_ns):
            return False
        if measured and time_ns in measured.complete_ns:
            return True
        return any(a < time_ns < b for a, b in pauses)

    return is_imported


def _imported_periods(store: Store, bench: str, channel: str, within: Span) -> list[Span]:
    periods = [
        Span(parse_time_ns(data["start"]), parse_time_ns(data["end"]) + 1)
        for event in store.records(bench, "event", tags={"kind": "import"})
        if channel in (data := event.data).get("channels", ())
    ]
    return [p for p in periods if p.end_ns > within.start_ns and p.start_ns < within.end_ns]


def _pauses(store: Store, bench: str) -> list[Span]:
    """The periods in which `acquire` is known not to have run."""
    events = [e for k in ("start", "stop") for e in store.records(bench, "event", tags={"kind": k})]
    pauses = []
    stopped_ns: int | None = EARLIEST_NS
    for event in sorted(events, key=lambda event: event.time_ns):
        if event.tags["kind"] == "stop":
            stopped_ns = event.time_ns
            continue
        if stopped_ns in (None, EARLIEST_NS) and (last_ns := event.data.get("last_ns")):
            stopped_ns = last_ns + MINUTE_NS  # it was killed, soon after its last entry began
        if stopped_ns is not None:
            pauses.append(Span(stopped_ns, event.time_ns))
        stopped_ns = None
    return pauses


def reported_episodes(store: Store, bench: str, rule: str, start_ns: int) -> dict[str, Episode]:
    """By id, the alerts with an event since `start_ns`. One with no end lasts until its event."""
    episodes = {}
    for event in store.records(bench, "event", start_ns, tags={"kind": "alert"}):
        if (data := event.data).get("rule") == rule and "since" in data:
            until_ns = parse_time_ns(data["until"]) if data["until"] else event.time_ns + 1
            since_ns = parse_time_ns(data["since"])
            episodes[data["id"]] = Episode(kind=data["kind"], since_ns=since_ns, until_ns=until_ns)
    return episodes
