"""Tracks alerts from firing to resolved, and queues their notifications. It does no I/O."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

from temcal.daemon.alert import wording
from temcal.daemon.alert.state import EVERY_RULE, Acknowledgement, Alert, Silence, State
from temcal.daemon.config.alerts import HEALTH_CHECKS, HEALTH_PREFIX, Routing
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.limits.episode import OPPOSITE, Episode, Kind
from temcal.daemon.limits.flapping import Flaps

CLOSED_KEPT = 200
LONGEST_QUEUE = 5000


def alert_id(bench: str, rule: str, episode: Episode) -> str:
    """The same episode has the same id, even if it is found again after a crash."""
    identity = f"{bench}/{rule}/{episode.kind}/{episode.since_ns}"
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


class AlertLifeCycle:
    def __init__(
        self,
        config: Config,
        state: State,
        now_ns: Callable[[], int],
        on_change: Callable[[Alert | None], None],
    ) -> None:
        """`on_change` is called after each change to save, with the alert if its state changed."""
        self.config = config
        self.state = state
        self.now_ns = now_ns
        self._on_change = on_change

    def find(self, rule: str, kind: Kind) -> Alert | None:
        return next((a for a in self.state.open if (a.rule, a.episode.kind) == (rule, kind)), None)

    def new_alert(self, rule: str, episode: Episode, channel: str | None, **rest: Any) -> Alert:
        episode.simulated |= self.config.bench.simulated
        rest.setdefault("unit", self.config.units.get(channel or "", ""))
        identity = alert_id(self.config.name, rule, episode)
        # A wrong clock can repeat a time, and receivers drop a message whose id they know.
        while any(identity == known.id for known in self.state.closed):
            identity = alert_id(identity, rule, episode)
        return Alert(id=identity, rule=rule, episode=episode, channel=channel, **rest)

    def fire(self, alert: Alert) -> None:
        alert.raised_ns = self.now_ns()
        self.state.open.append(alert)
        if alert.episode.kind in ("health", "silence"):
            self.note_return(alert)
        self._notify(alert)
        self._on_change(alert)

    def note_return(self, alert: Alert) -> None:
        """The fault of a health or silence alert applies now."""
        flaps = self.state.flaps.setdefault(alert.rule, Flaps())
        flaps.note_return(self.now_ns(), hold_s := self._routing(alert).flap_hold_s)
        alert.episode.flapping = flaps.will_hold and hold_s > 0
        alert.episode.note_return(self.now_ns())

    def note_clear(self, alert: Alert, since_ns: int) -> None:
        """Resolve a health or silence alert, unless it flaps and has not been clear for long."""
        flaps = self.state.flaps.setdefault(alert.rule, Flaps())
        alert.episode.note_clear(flaps.note_clear(since_ns))
        if flaps.is_over(self.now_ns(), self._routing(alert).flap_hold_s):
            self.resolve(alert)

    def update(self, alert: Alert, detail: str) -> None:
        """An open alert has news, which nobody has heard of or acknowledged."""
        alert.earlier_details.append(alert.detail)
        alert.detail, alert.acknowledged, alert.episode.fired_ns = detail, None, self.now_ns()
        alert.is_update_due = bool(alert.told)
        self._notify(alert)
        self._on_change(alert)

    def resolve(self, alert: Alert, *, quietly: bool = False) -> None:
        """Every target that was notified of the alert is notified of its end, even if silenced."""
        if (episode := alert.episode).until_ns is None:
            episode.until_ns, episode.clear_ns = episode.clear_ns or self.now_ns(), None
        self.state.open.remove(alert)
        if not quietly:
            self._queue(alert, "resolved", alert.told)
        self._close(alert)
        # The late end of a held alert must not be the last word while the other side is out.
        other = episode.flapping and self.find(alert.rule, OPPOSITE.get(episode.kind, episode.kind))
        if other and other.told and not other.acknowledged and other.episode.clear_ns is None:
            self.update(other, other.detail)

    def report_past(self, alert: Alert) -> None:
        alert.past = True
        if self.silence_of(alert.rule) is None:
            alert.told = self._routing(alert).first_targets(self.config.notify)
            self._queue(alert, "past", alert.told)
        self._close(alert)

    def _close(self, alert: Alert) -> None:
        self.state.closed = [*self.state.closed, alert][-CLOSED_KEPT:]
        self._on_change(alert)

    def tick(self) -> None:
        """Ends silences, and sends the reminders and escalations that are due."""
        self.state.clock_ns = self.now_ns()
        lasting = [silence for silence in self.state.silences if silence.until_ns > self.now_ns()]
        if len(lasting) < len(self.state.silences):
            self.state.silences = lasting
            self._on_change(None)
        for alert in self.state.open:
            if self._has_news(alert):
                episode = alert.episode
                alert.told_returns, alert.told_worsenings = episode.returns, episode.worsenings
                self.update(alert, alert.detail)
            else:
                self._notify(alert)

    def _has_news(self, alert: Alert) -> bool:
        """Whether a held alert has come back, and now goes further out or stays out."""
        episode, known_ns = alert.episode, self.now_ns()
        if episode.kind != "silence" and (progress := self.state.progress.get(alert.rule)):
            known_ns = progress.live.last_ns  # without readings, nothing says that it stayed out
        stays_out = episode.stays_out(known_ns, self._routing(alert).flap_hold_s)
        is_untold = episode.returns > alert.told_returns
        return (stays_out and is_untold) or episode.worsenings > alert.told_worsenings

    def shift(self, step_ns: int) -> None:
        """Move the timers by a step of the clock, so that their remaining times stay the same."""
        for alert in self.state.open:
            alert.raised_ns += step_ns
            alert.told_ns += step_ns
        for silence in self.state.silences:
            silence.until_ns += step_ns
        self.state.clock_ns = self.now_ns()
        self._on_change(None)

    def _routing(self, alert: Alert) -> Routing:
        return self.config.alerts.get(alert.rule) or self.config.health

    def cover_of(self, alert: Alert) -> Alert | None:
        """Another open alert that has already reported this one's cause."""
        with_cause = [a for a in self.state.open if a.episode.kind in ("silence", "health")]
        others = [a for a in with_cause if a is not alert and a.covered_by != alert.rule]
        if known := next((a for a in others if a.rule == alert.covered_by and a.told), None):
            return known
        if not alert.causes:
            return None
        return next((a for a in others if a.told and alert.causes[0] in a.causes), None)

    def is_orphan(self, alert: Alert) -> bool:
        """Whether it was never sent because another alert covered it, and that one has ended."""
        return alert.covered_by is not None and not alert.told and self.cover_of(alert) is None

    def _notify(self, alert: Alert) -> None:
        if alert.acknowledged or self.silence_of(alert.rule) or self.is_orphan(alert):
            return
        if alert.is_update_due:
            alert.is_update_due = False
            self._queue(alert, "update", alert.told)
        if alert.told and alert.episode.clear_ns is not None:
            return
        informed = {*alert.told, *alert.not_to}
        if (alert.covered_by or not alert.told) and (cover := self.cover_of(alert)):
            alert.covered_by = cover.rule
            if cover.acknowledged:
                return
            informed.update(cover.told)
        elif alert.covered_by:
            return
        routing, now_ns = self._routing(alert), self.now_ns()
        alert.raised_ns, alert.told_ns = min(alert.raised_ns, now_ns), min(alert.told_ns, now_ns)
        due = {"firing": routing.first_targets(self.config.notify)}
        if due["firing"] and set(due["firing"]) <= set(alert.not_to):
            due["firing"] = list(self.config.notify)
        if now_ns - alert.raised_ns >= routing.escalate_after_s * NS_PER_S:
            due["escalation"] = list(routing.escalate_to)
        for reason, targets in due.items():
            if new := [target for target in dict.fromkeys(targets) if target not in informed]:
                if not alert.told:
                    alert.raised_ns = now_ns
                alert.told, alert.told_ns = [*alert.told, *new], now_ns
                self._queue(alert, reason, new)
                return
        if (
            routing.remind_s
            and alert.told
            and now_ns - alert.told_ns >= routing.remind_s * NS_PER_S
        ):
            alert.told_ns = now_ns
            alert.reminders += 1
            self._queue(alert, "reminder", alert.told)

    def _queue(self, alert: Alert, reason: str, targets: Sequence[str]) -> None:
        for target in targets:
            if target in self.config.notify:
                queue = self.state.outbox.setdefault(target, [])
                if reason == "reminder":  # they must not pile up for a recipient who is away
                    queue[:] = [n for n in queue if (n.alert, n.reason) != (alert.id, reason)]
                queue.append(wording.notice(self.config.name, alert, reason))
                del queue[:-LONGEST_QUEUE]
        self._on_change(None)

    def acknowledge(self, which: str, by: str, note: str) -> list[Alert]:
        """`which` is a rule's name, an alert's id, or every rule."""
        chosen = [a for a in self.state.open if which in (a.rule, a.id, EVERY_RULE)]
        if not chosen and which != EVERY_RULE:
            # An alert that has ended, say overnight, can still be acknowledged.
            chosen = [a for a in self.state.closed if which in (a.rule, a.id)][-1:]
        if not chosen:
            firing = ", ".join(sorted({alert.rule for alert in self.state.open})) or "nothing"
            raise UsageError(f'There is no alert "{which}" to acknowledge. Firing now: {firing}.')
        for alert in chosen:
            if alert.acknowledged is None:
                alert.acknowledged = Acknowledgement(by, note, self.now_ns())
                self._on_change(alert)
        return chosen

    def silence(self, rule: str, for_s: float, by: str, note: str) -> Silence:
        health = [HEALTH_PREFIX + check for check in HEALTH_CHECKS]
        health += [f"{HEALTH_PREFIX}instrument.{name}" for name in self.config.instruments]
        health += [f"{HEALTH_PREFIX}channel.{name}" for name in self.config.measured_units]
        health += [f"{HEALTH_PREFIX}notify.{name}" for name in self.config.notify]
        known = {*self.config.alerts, *health, *(alert.rule for alert in self.state.open)}
        if rule not in known and rule != EVERY_RULE:
            own = self.config.alerts
            among = own if own and not rule.startswith("health") else known
            raise UsageError(f'There is no rule "{rule}". {suggestion(rule, among)}')
        silence = Silence(rule, self.now_ns() + round(for_s * NS_PER_S), by, note)
        self.state.silences = [s for s in self.state.silences if s.rule != rule] + [silence]
        self._on_change(None)
        return silence

    def unsilence(self, rule: str) -> list[Silence]:
        ended = [s for s in self.state.silences if rule in (s.rule, EVERY_RULE)]
        if not ended:
            silenced = ", ".join(s.rule for s in self.state.silences) or "nothing"
            raise UsageError(f'"{rule}" has no silence of its own. Silenced now: {silenced}.')
        self.state.silences = [s for s in self.state.silences if s not in ended]
        self._on_change(None)
        return ended

    def silence_of(self, rule: str) -> Silence | None:
        for silence in self.state.silences:
            group = rule.startswith(HEALTH_PREFIX) and rule.startswith(f"{silence.rule}.")
            if (group or silence.rule in (rule, EVERY_RULE)) and silence.until_ns > self.now_ns():
                return silence
        return None
