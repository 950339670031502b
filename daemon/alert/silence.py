"""The `silent_for` rules. They use the monotonic clock, as no reading gives the time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from temcal.daemon.alert.health import BenchSnapshot, is_down
from temcal.daemon.alert.life_cycle import AlertLifeCycle
from temcal.daemon.alert.state import Alert
from temcal.daemon.core.readings import STALE, WITHDRAWN, Reading
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.limits.episode import Episode

GRACE_S = 20.0
"""The time allowed for a channel's first reading after a start, a reload or a procedure."""
CAUSE_SHOWS_WITHIN_S = 30
LATE_INTERVALS = 1.5
_RF_INPUTS = {
    "field": ("probe", "forward"),
    "c_r": ("probe", "forward"),
    "reflection": ("probe", "forward", "reflected"),
    "through_check": ("probe", "forward", "reflected", "through"),
}


@dataclass
class _Heard:
    at_s: float
    is_starting: bool = True


class SilenceRules:
    def __init__(self, life_cycle: AlertLifeCycle) -> None:
        self._life_cycle = life_cycle
        self._heard: dict[str, _Heard] = {}
        self._rules: dict[str, list[str]] = {}
        self._read_s: dict[str, float] = {}
        self._grace_until_s = 0.0

    def follow(self, now_s: float) -> None:
        """Load the rules from the present configuration."""
        self._rules = {}
        for name, rule in self._life_cycle.config.alerts.items():
            if rule.silent_for_s:
                self._rules.setdefault(rule.channel, []).append(name)
        names = [name for names in self._rules.values() for name in names]
        self._heard = {name: self._heard.get(name) or _Heard(now_s) for name in names}
        self.start_grace_period(now_s)

    def start_grace_period(self, now_s: float) -> None:
        self._grace_until_s = now_s + GRACE_S
        for heard in self._heard.values():
            heard.is_starting = True

    def hear(self, reading: Reading, now_s: float) -> None:
        if reading.quality in (STALE, WITHDRAWN):
            return
        self._read_s[reading.channel] = now_s
        for name in self._rules.get(reading.channel, ()):
            self._heard[name] = _Heard(now_s, is_starting=False)
            if alert := self._life_cycle.find(name, "silence"):
                self._life_cycle.note_clear(alert, self._life_cycle.now_ns())

    def tick(self, snapshot: BenchSnapshot, now_s: float) -> None:
        life_cycle, config = self._life_cycle, self._life_cycle.config
        for name, heard in self._heard.items():
            rule = config.alerts[name]
            cause, why = self._cause(rule.channel, snapshot, now_s)
            alert = life_cycle.find(name, "silence")
            if alert and alert.episode.clear_ns is None:
                self._update(alert, cause, why)
                if life_cycle.is_orphan(alert):
                    life_cycle.resolve(alert)
                    self._heard[name] = _Heard(now_s)
                    self._grace_until_s = now_s + GRACE_S
                continue
            if self._is_resting(rule.channel, snapshot):
                self._heard[name] = _Heard(now_s)
                self._grace_until_s = now_s + GRACE_S
                continue
            known_down = cause.startswith(("instrument.", "channel.")) and bool(why)
            if heard.is_starting and now_s < self._grace_until_s and not known_down:
                continue
            allowed_s = rule.allowed_silence_s(config.expected_interval_s(rule.channel)) or 0
            if (silent_s := now_s - heard.at_s) < allowed_s:
                continue
            if alert:
                life_cycle.note_return(alert)
            else:
                episode = Episode(
                    kind="silence",
                    since_ns=life_cycle.now_ns() - round(silent_s * 1e6) * 1000,
                    fired_ns=life_cycle.now_ns(),
                    limit=allowed_s,
                )
                alert = life_cycle.new_alert(
                    name, episode, rule.channel, causes=[cause], detail=why
                )
                alert.also_silent = [
                    other
                    for other in self._rules
                    if other != rule.channel
                    and self._is_late(other, now_s)
                    and self._cause(other, snapshot, now_s)[0] == cause
                ]
                life_cycle.fire(alert)

    def _is_late(self, channel: str, now_s: float) -> bool:
        late_s = LATE_INTERVALS * self._life_cycle.config.expected_interval_s(channel)
        return now_s - self._read_s.get(channel, -math.inf) > late_s

    def _update(self, alert: Alert, cause: str, why: str) -> None:
        now_ns, episode = self._life_cycle.now_ns(), alert.episode
        silent_s = (now_ns - episode.since_ns) / NS_PER_S
        open_s = (now_ns - (episode.fired_ns or now_ns)) / NS_PER_S
        # An embedded broker dies with `acquire`, which shows only once a new broker is up.
        revealed = (alert.causes, cause) == (["broker"], "acquire")
        # Any other later fault did not cause this silence, so it gets its own alert.
        if why and (revealed or not alert.detail) and silent_s <= CAUSE_SHOWS_WITHIN_S:
            alert.causes, alert.detail = [cause], why
        elif not alert.detail and open_s > CAUSE_SHOWS_WITHIN_S:
            alert.causes = []  # the guessed cause was never confirmed
        elif cause not in ("broker", "acquire"):
            alert.causes = [known for known in alert.causes if known == cause]

    def _is_resting(self, channel: str, snapshot: BenchSnapshot) -> bool:
        if owner := self._life_cycle.config.instrument_of.get(channel):
            return owner in snapshot.instruments and snapshot.instruments[owner].paused
        return snapshot.is_in_procedure

    def _cause(self, channel: str, snapshot: BenchSnapshot, now_s: float) -> tuple[str, str]:
        """The silence's cause and a sentence about it. The sentence is empty for a guess."""
        if snapshot.broker_problem:
            return "broker", "The broker cannot be reached."
        if "acquire" not in snapshot.statuses:
            return "acquire", "`acquire` is not running."
        owners = self._life_cycle.config.instrument_of
        if channel not in owners and "analyze" not in snapshot.statuses:
            return "analyze", "`analyze` is not running."
        sources = [source for source in self._inputs(channel) if source in owners]
        for source in sources:
            state = snapshot.instruments.get(owners[source])
            if state and (is_down(state) or source in state.faults):
                why = f'The instrument "{owners[source]}" reports: {state.problem}'
                cause = f"instrument.{owners[source]}" if is_down(state) else f"channel.{source}"
                return cause, why.rstrip(".") + "."
        # An instrument is not known to be down until its timeout has passed.
        for source in sources:
            if source == channel or self._is_late(source, now_s):
                return f"instrument.{owners[source]}", ""
        if (analyze := snapshot.statuses.analyze) and (reason := analyze.not_derived.get(channel)):
            return f"derived.{reason}", f"It is not derived, as {reason}."
        return f"derived.{','.join(sources)}", ""

    def _inputs(self, channel: str) -> Sequence[str]:
        """The measured channels without which this one gives nothing."""
        measured = self._life_cycle.config.measured_units
        if channel in measured:
            return [channel]
        if channel in _RF_INPUTS:
            return _RF_INPUTS[channel]
        base = channel.rpartition("_")[0]
        thermometers = [name for name, unit in measured.items() if unit == "degC"]
        return [*(_RF_INPUTS["c_r"] if base in ("c_r", "probe") else [base]), *thermometers]
