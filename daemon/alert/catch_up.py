"""Applies the rules to live readings at once, and to missed ones when the store has them.

After an outage, live readings are evaluated first, so that a present excursion is reported without
delay. A copy of the rule's state is saved at the last reading before the outage. Once the store has
the missed readings, that copy is run over them, and then replaces the live state.
"""

import copy
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, filterfalse
from pathlib import Path

from msgspec.structs import replace

from temcal.daemon.alert import history
from temcal.daemon.alert.life_cycle import AlertLifeCycle
from temcal.daemon.alert.state import Alert, RuleProgress
from temcal.daemon.config.alerts import Rule
from temcal.daemon.core.readings import GOOD, WRONG_CLOCK, Reading
from temcal.daemon.core.times import DAY_NS, LATEST_NS, MINUTE_NS
from temcal.daemon.journal.file import journal_path
from temcal.daemon.limits.band import Span
from temcal.daemon.limits.engine import RuleState, kinds_of
from temcal.daemon.limits.episode import Episode
from temcal.daemon.store.base import Store

RECENT_KEPT = 10_000
LONGEST_OUTAGE_NS = 366 * DAY_NS
"""A longer one is taken for a wrong clock, and only its last day is evaluated."""


@dataclass
class CatchUp:
    """One pass over the missed readings. It shares no state, so any thread may run it."""

    name: str
    rule: Rule
    interval_s: float | None
    rule_state: RuleState
    end_ns: int
    recent: list[Reading]
    outages: int
    seen: int
    journal: Path | None
    """That of `acquire`, if the channel is a measured one."""
    ended: list[Episode] = field(default_factory=list)
    reported: dict[str, Episode] = field(default_factory=dict)
    """From the store's events, which know more than an old or lost state file."""

    def read(self, store: Store, bench: str) -> None:
        start_ns = self.rule_state.resume_after_ns(self.end_ns - 1) + 1
        if self.end_ns - start_ns > LONGEST_OUTAGE_NS:
            start_ns = self.end_ns - DAY_NS
        if start_ns < self.end_ns:
            channel, missed = self.rule.channel, Span(start_ns, self.end_ns)
            is_imported = history.imported_test(store, bench, channel, missed, self.journal)
            for piece in store.readings(bench, channel, *missed):
                self.feed(filterfalse(is_imported, piece))
        self.feed(self.recent)
        if self.ended or self.rule_state.open:
            self.reported = history.reported_episodes(store, bench, self.name, start_ns)

    def is_same(self, known: Episode, found: Episode) -> bool:
        if found.returns and (known.until_ns or LATEST_NS) < (found.until_ns or 0):
            return False  # it came back after the known one had ended
        if (known.kind, known.since_ns) == (found.kind, found.since_ns):
            return True
        # An end in the future is a wrong clock's, and says nothing about the time until then.
        is_credible = (known.until_ns or 0) < self.rule_state.last_ns + MINUTE_NS
        return is_credible and known.overlaps(found)

    def feed(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            changed = self.rule_state.feed(self.rule, reading, self.interval_s, damped=True)
            self.ended += [episode for episode in changed if episode.until_ns is not None]


class RuleRunner:
    """Applies one rule to its channel's readings, and fires and resolves its alerts."""

    def __init__(self, name: str, rule: Rule, life_cycle: AlertLifeCycle, written_ns: int) -> None:
        self.name = name
        self.rule = rule
        self.source = "acquire" if rule.channel in life_cycle.config.measured_units else "analyze"
        self._interval_s = life_cycle.config.expected_interval_s(rule.channel)
        self._life_cycle = life_cycle
        self._recent: deque[Reading] = deque(maxlen=RECENT_KEPT)
        self._resumed_ns: int | None = None
        self._outages = 0
        self._seen = self._seen_at_outage = 0
        known = life_cycle.state.progress.get(name)
        if known is None or known.channel != rule.channel:
            # Readings from before the rule existed are not evaluated.
            known = RuleProgress(rule.channel, RuleState(written_ns))
        self._progress = life_cycle.state.progress[name] = known
        for rule_state in filter(None, (known.live, known.behind)):
            rule_state.open = {
                kind: e for kind, e in rule_state.open.items() if kind in kinds_of(rule)
            }
        for episode in known.live.open.values():
            if alert := life_cycle.find(name, episode.kind):
                alert.episode = episode

    @property
    def is_behind(self) -> bool:
        return self._progress.behind is not None

    def pending(self) -> list[Alert]:
        episodes = self._progress.live.open.values()
        return [self._alert(episode) for episode in episodes if episode.fired_ns is None]

    def _alert(self, episode: Episode) -> Alert:
        return self._life_cycle.new_alert(self.name, episode, self.rule.channel)

    def feed(self, reading: Reading) -> None:
        if reading.quality == WRONG_CLOCK:  # whatever its date, it has just been measured
            reading = replace(reading, quality=GOOD)
        if self._progress.behind is not None:
            self._recent.append(reading)
            self._seen += 1
        live = self._progress.live
        for episode in live.feed(self.rule, reading, self._interval_s, damped=True):
            if episode.until_ns is None:
                self._life_cycle.fire(self._alert(episode))
            elif alert := self._life_cycle.find(self.name, episode.kind):
                if self.is_behind and self._seen == self._seen_at_outage + 1:
                    alert.detail = "Readings are still missing, so it may have ended earlier."
                self._resolve(alert, live)

    def _resolve(self, alert: Alert, rule_state: RuleState) -> None:
        came_true = alert.episode.kind == "trend" and bool(
            {"above", "below"} & rule_state.open.keys()
        )
        self._life_cycle.resolve(alert, quietly=came_true)

    def clock_stepped(self) -> None:
        self._progress.live.forget_times()

    def missed_readings(self) -> None:
        progress = self._progress
        progress.behind = progress.behind or copy.deepcopy(progress.live)
        progress.live.interrupt()
        self._recent.clear()
        self._resumed_ns = None
        self._outages += 1
        self._seen_at_outage = self._seen

    def note_live_time(self, time_ns: int) -> None:
        """`acquire` has sent a live reading of this time, on whichever channel."""
        if self._resumed_ns is None or time_ns < self._resumed_ns:
            self._resumed_ns = time_ns

    def plan_catch_up(self, stored_through_ns: int) -> CatchUp | None:
        """None unless readings were missed, and the store now has them all."""
        if (behind := self._progress.behind) is None or self._resumed_ns is None:
            return None
        overflowed = len(self._recent) == RECENT_KEPT
        if stored_through_ns < (self._recent[0].time_ns if overflowed else self._resumed_ns):
            return None
        journal = journal_path(self._life_cycle.config.data_dir, "acquire")
        return CatchUp(
            self.name,
            self.rule,
            self._interval_s,
            copy.deepcopy(behind),
            end_ns=self._recent[0].time_ns if self._recent else stored_through_ns + 1,
            recent=list(self._recent),
            outages=self._outages,
            seen=self._seen,
            journal=journal if self.source == "acquire" else None,
        )

    def take_over(self, done: CatchUp) -> None:
        """Report the episodes that the catch-up found, and make its state the live one."""
        meanwhile = self._seen - done.seen
        if done.outages != self._outages or meanwhile > len(self._recent):
            return
        done.feed(list(self._recent)[len(self._recent) - meanwhile :])
        for kind, held in list(done.rule_state.open.items()):
            if held.clear_ns is not None and self._life_cycle.find(self.name, kind) is None:
                done.ended.append(done.rule_state.end_held(kind))  # there is no alert to hold
        ends = {episode.until_ns for episode in done.ended}
        for episode in done.ended:
            self._reconcile_ended(episode, done, ends)
        for kind in self._progress.live.open.keys() | done.rule_state.open.keys():
            found, alert = done.rule_state.open.get(kind), self._life_cycle.find(self.name, kind)
            if found is None or found.fired_ns is None:
                if alert is not None:  # the store lacks readings that were seen live
                    done.rule_state.open[kind] = alert.episode
            elif alert is None:
                self._life_cycle.fire(self._alert(found))
            else:
                found.since_ns = min(found.since_ns, alert.episode.since_ns)
                alert.episode = found
        self._progress.live, self._progress.behind = done.rule_state, None
        self._recent.clear()

    def _reconcile_ended(self, episode: Episode, done: CatchUp, ends: set[int | None]) -> None:
        state, rule_state = self._life_cycle.state, done.rule_state
        alerts = [a for a in chain(state.closed, state.open) if a.rule == self.name]
        known = next((a for a in alerts if done.is_same(a.episode, episode)), None)
        if known is None:
            forgotten = done.reported.keys() - {alert.id for alert in alerts}
            was_reported = any(done.is_same(done.reported[each], episode) for each in forgotten)
            if episode.kind != "trend" and not was_reported:
                self._life_cycle.report_past(self._alert(episode))
        elif known.episode.until_ns is None:
            again = rule_state.open.get(episode.kind)
            if again is None or again.fired_ns is None:
                known.episode = episode
                self._resolve(known, rule_state)
        elif known.episode.until_ns not in ends:
            # It ended during the outage, and not when the first live reading showed it.
            known.episode, known.detail = episode, ""


def runners_for(life_cycle: AlertLifeCycle, written_ns: int) -> list[RuleRunner]:
    """Make a runner for each configured rule, and resolve alerts whose rule has gone."""
    rules, state = life_cycle.config.rules, life_cycle.state
    for alert in list(state.open):
        rule, kind = rules.get(alert.rule), alert.episode.kind
        if kind != "health" and not (
            rule and rule.channel == alert.channel and kind in kinds_of(rule)
        ):
            alert.withdrawn = True
            life_cycle.resolve(alert)
    state.progress = {name: known for name, known in state.progress.items() if name in rules}
    state.outbox = {name: q for name, q in state.outbox.items() if name in life_cycle.config.notify}
    state.settled = {name: known for name, known in state.settled.items() if name in state.outbox}
    state.failing = {n: e for n, e in state.failing.items() if n in life_cycle.config.notify}
    return [RuleRunner(name, rule, life_cycle, written_ns) for name, rule in rules.items()]
