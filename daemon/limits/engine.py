"""Evaluates a rule on readings, and yields episodes. It uses the readings' times, not a clock."""

from typing import NamedTuple

import msgspec

from temcal.daemon.config.alerts import Rule
from temcal.daemon.core.readings import HIDDEN, Reading
from temcal.daemon.core.times import EARLIEST_NS, NS_PER_S
from temcal.daemon.limits.episode import OPPOSITE, Episode, Kind
from temcal.daemon.limits.flapping import Flaps, near_limit
from temcal.daemon.limits.trend import Line, Swing, Window

SHORTEST_GAP_S = 15.0
GAP_INTERVALS = 5
RATE_RESOLVES_AT = 0.8
TREND_WINDOW_SHARE = 1 / 3
"""The window for the trend's slope, as a fraction of `warn_ahead`."""
SWING_MARGIN = 0.25
"""The margin beyond the usual swing before a trend counts, as a fraction of that swing."""
SLOPE_ERRORS = 3
LEAP_S = 60
STRETCHES_KEPT = 16


class _Check(NamedTuple):
    """One condition at one reading. Within the hysteresis, it is neither beyond nor cleared."""

    kind: Kind
    value: float
    beyond: bool
    cleared: bool
    excess: float = 0.0
    """How far the value is beyond `above` or `below`. It is negative inside."""


def gap_s(interval_s: float | None) -> float:
    """Readings further apart than this say nothing about the time between them."""
    return max(SHORTEST_GAP_S, GAP_INTERVALS * (interval_s or 0))


class RuleState(msgspec.Struct):
    """One rule's evaluation state. It can be saved and copied."""

    last_ns: int
    spacings_s: tuple[float, float] = (0.0, 0.0)
    open: dict[Kind, Episode] = {}
    rate: Window = msgspec.field(default_factory=Window)
    trend: Window = msgspec.field(default_factory=Window)
    swing: Swing = msgspec.field(default_factory=Swing)
    heading_ns: int = 0
    """When the trend last pointed across a limit."""
    last_value: float | None = None
    unchanged_since_ns: int = 0
    unchanged_s: float = 0.0
    """For how long the value has been seen to stay the same. Gaps do not count."""
    flaps: dict[Kind, Flaps] = {}
    stretch_began_ns: int = EARLIEST_NS
    earlier_stretches: list[tuple[int, int]] = []
    """The periods evaluated before the last leaps in time, which a wrong clock may have made."""

    def resume_after_ns(self, now_ns: int) -> int:
        """The time after which readings up to `now_ns` have not been evaluated."""
        stretches = [*self.earlier_stretches, (self.stretch_began_ns, self.last_ns)]
        if now_ns < self.last_ns and any(start <= now_ns <= end for start, end in stretches):
            return now_ns
        return max((end for _, end in stretches if end <= now_ns), default=now_ns)

    def interrupt(self) -> None:
        """Readings are missing here, so no duration may be counted across this point."""
        self.open = {kind: e for kind, e in self.open.items() if e.fired_ns is not None}

    def forget_times(self) -> None:
        """Drop pending episodes and slopes, after a step of the clock."""
        self.interrupt()
        self.rate, self.trend = Window(), Window()

    def feed(
        self, rule: Rule, reading: Reading, interval_s: float | None = None, *, damped: bool = False
    ) -> list[Episode]:
        """Returns the episodes that this reading has made fire, or has ended.

        If `damped`, the excursions of a flapping value are joined into one episode.
        """
        if reading.quality in HIDDEN:
            return []
        observed_s = self._advance(reading.time_ns, interval_s)
        value, checks = reading.value, []
        if rule.above is not None:
            cleared = value <= rule.above - rule.hysteresis
            checks.append(_Check("above", value, value > rule.above, cleared, value - rule.above))
        if rule.below is not None:
            cleared = value >= rule.below + rule.hysteresis
            checks.append(_Check("below", value, value < rule.below, cleared, rule.below - value))
        if rule.rate_per_s and (line := self.rate.add(reading.time_ns, value, rule.rate_window_s)):
            share = abs(line.slope_per_s) / rule.rate_per_s
            per_h = 3600 * line.slope_per_s
            checks.append(_Check("rate", per_h, share > 1, share < RATE_RESOLVES_AT))
        if rule.unchanged_for_s:
            checks.append(self._check_unchanged(reading, observed_s, rule.unchanged_for_s))
        changed: list[Episode] = []
        for check in checks:
            if flaps := self.flaps.get(check.kind):
                flaps.note_distance(reading.time_ns, is_far=-check.excess > near_limit(rule))
            if check.beyond or check.kind in self.open:
                changed += self._step(check, rule, reading, rule.flap_hold_s if damped else 0)
        if rule.warn_ahead_s:
            changed += self._look_ahead(rule, reading, rule.warn_ahead_s)
        if len(changed) > 1:
            changed.sort(key=lambda episode: episode.until_ns is None)
        return changed

    def _advance(self, time_ns: int, interval_s: float | None) -> float:
        """Returns the time since the last reading, or 0 across a gap."""
        observed_s = spacing_s = (time_ns - self.last_ns) / NS_PER_S
        if spacing_s < 0:
            self.forget_times()
            observed_s = 0
        elif spacing_s > SHORTEST_GAP_S:
            # An imported file may be far sparser than the bench's own polling.
            usual_s = max(interval_s or 0, min(self.spacings_s))
            if spacing_s > gap_s(usual_s):
                self.interrupt()
                observed_s = 0
        if not observed_s and abs(spacing_s) > LEAP_S:
            ended = (self.stretch_began_ns, self.last_ns)
            self.earlier_stretches = [*self.earlier_stretches, ended][-STRETCHES_KEPT:]
            self.stretch_began_ns = time_ns
        self.last_ns, self.spacings_s = time_ns, (self.spacings_s[1], spacing_s)
        return observed_s

    def _check_unchanged(self, reading: Reading, observed_s: float, allowed_s: float) -> _Check:
        if has_changed := reading.value != self.last_value:
            self.last_value, self.unchanged_since_ns = reading.value, reading.time_ns
        self.unchanged_s = 0.0 if has_changed else round(self.unchanged_s + observed_s, 6)
        return _Check("unchanged", reading.value, self.unchanged_s >= allowed_s, has_changed)

    def _step(self, check: _Check, rule: Rule, reading: Reading, hold_s: float) -> list[Episode]:
        kind, time_ns = check.kind, reading.time_ns
        if (episode := self.open.get(kind)) is None:
            since_ns = self.unchanged_since_ns if kind == "unchanged" else time_ns
            episode = self.open[kind] = Episode(kind=kind, since_ns=since_ns)
        episode.limit, episode.value = _limit(kind, rule), check.value
        episode.simulated |= reading.simulated
        if episode.peak is None or _is_worse(check, episode.peak):
            episode.peak, episode.peak_ns = check.value, time_ns
        flaps = self.flaps.setdefault(kind, Flaps())
        if episode.fired_ns is None:
            if not check.beyond:
                del self.open[kind]
            elif kind == "unchanged" or time_ns - episode.since_ns >= rule.for_s * NS_PER_S:
                flaps.note_return(time_ns, hold_s)
                episode.fired_ns, episode.flapping = time_ns, flaps.will_hold and hold_s > 0
                episode.told_excess, episode.beyond_ns = check.excess, episode.since_ns
                return [*self._end_opposite(kind), episode]
        elif check.beyond:
            episode.beyond_ns = episode.beyond_ns or time_ns
            if kind == "unchanged" or abs(time_ns - episode.beyond_ns) >= rule.for_s * NS_PER_S:
                flaps.note_return(time_ns, hold_s)
                episode.note_return(time_ns)
                _note_excess(episode, check.excess, near_limit(rule))
        elif check.cleared or episode.clear_ns is not None:
            episode.note_clear(flaps.note_clear(time_ns))
            if flaps.is_over(time_ns, hold_s):
                return [self.end_held(kind)]
        return []

    def _end_opposite(self, kind: Kind) -> list[Episode]:
        """Its end would come after this firing and seem to end it, unless both sides flap."""
        held = self.open.get(OPPOSITE.get(kind, kind))
        if held is None or held.clear_ns is None or self.flaps[kind].will_hold:
            return []
        return [self.end_held(held.kind)]

    def end_held(self, kind: Kind) -> Episode:
        """End an episode at the time when it cleared."""
        episode = self.open.pop(kind)
        episode.until_ns, episode.clear_ns = episode.clear_ns, None
        return episode

    def _end(self, kind: Kind, time_ns: int) -> Episode:
        self.open[kind].clear_ns = time_ns
        return self.end_held(kind)

    def _look_ahead(self, rule: Rule, reading: Reading, ahead_s: float) -> list[Episode]:
        time_ns = reading.time_ns
        self.swing.add(time_ns, reading.value, rule.cycle_s)
        line = self.trend.add(time_ns, reading.value, TREND_WINDOW_SHARE * ahead_s)
        if warning := self.open.get("trend"):
            warning.value = reading.value
        if crossed := self.open.get("above") or self.open.get("below"):
            return [self._end("trend", time_ns)] if warning and crossed.fired_ns else []
        if line is None or (usual := self.swing.usual()) is None:
            return []
        if (limit := _limit_ahead(rule, line, usual, ahead_s)) is not None:
            self.heading_ns = time_ns
            if warning:
                return []
            self.open["trend"] = Episode(
                kind="trend",
                since_ns=time_ns,
                fired_ns=time_ns,
                limit=limit,
                value=reading.value,
                slope_per_h=3600 * line.slope_per_s,
                simulated=reading.simulated,
            )
            return [self.open["trend"]]
        # Not as soon as the value dips: a failing air conditioner still cycles for a while.
        calm = abs(time_ns - self.heading_ns) > rule.cycle_s * NS_PER_S
        return [self._end("trend", time_ns)] if warning and calm else []


def kinds_of(rule: Rule) -> set[Kind]:
    asked: dict[Kind, float | None] = {
        "above": rule.above,
        "below": rule.below,
        "rate": rule.rate_per_s,
        "trend": rule.warn_ahead_s,
        "silence": rule.silent_for_s,
        "unchanged": rule.unchanged_for_s,
    }
    return {kind for kind, setting in asked.items() if setting is not None}


def _limit(kind: Kind, rule: Rule) -> float | None:
    if kind == "rate":
        return 3600 * (rule.rate_per_s or 0)
    return rule.above if kind == "above" else rule.below if kind == "below" else None


def _note_excess(episode: Episode, excess: float, near: float) -> None:
    """The first spell sets the measure. A later one is news if it goes twice as far."""
    if not episode.returns:
        episode.told_excess = max(episode.told_excess, excess)
    elif excess > max(near, 2 * episode.told_excess):
        episode.told_excess, episode.worsenings = excess, episode.worsenings + 1


def _is_worse(check: _Check, peak: float) -> bool:
    """The peak of a stuck sensor is the value at which it last stuck."""
    if check.kind == "unchanged":
        return check.beyond
    if check.kind == "rate":
        return abs(check.value) > abs(peak)
    return check.value > peak if check.kind == "above" else check.value < peak


def _limit_ahead(
    rule: Rule, line: Line, usual: tuple[float, float], ahead_s: float
) -> float | None:
    """The limit that the trend will cross within `ahead_s`, if any.

    The rising flank of a thermostat's cycle is as steep as a failure's, so slope alone cannot
    tell them apart. The value must also have left the range in which it usually swings.
    """
    low, high = usual
    margin = SWING_MARGIN * (high - low)
    sure_per_s = abs(line.slope_per_s) - SLOPE_ERRORS * line.slope_error_per_s
    if sure_per_s <= 0:
        return None
    if line.slope_per_s > 0 and rule.above is not None and line.level > high + margin:
        return rule.above if line.level + sure_per_s * ahead_s > rule.above else None
    if line.slope_per_s < 0 and rule.below is not None and line.level < low - margin:
        return rule.below if line.level - sure_per_s * ahead_s < rule.below else None
    return None
