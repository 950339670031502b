"""Evaluates a rule on readings, and yields episodes. It uses the readings' times, not a clock."""

from typing import Literal

import msgspec

from temcal.daemon.config.alerts import Rule
from temcal.daemon.core.readings import HIDDEN, Reading
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.limits.trend import Line, Swing, Window

Kind = Literal["trend", "above", "below", "rate", "silence", "health"]

SHORTEST_GAP_S = 15.0
GAP_INTERVALS = 5
RATE_RESOLVES_AT = 0.8
TREND_WINDOW_SHARE = 1 / 3
"""The window for the trend's slope, as a fraction of `warn_ahead`."""
SWING_MARGIN = 0.25
"""The margin beyond the usual swing before a trend counts, as a fraction of that swing."""
SLOPE_ERRORS = 3


class Episode(msgspec.Struct, kw_only=True):
    """A period in which a condition holds: pending until `fired_ns`, and over at `until_ns`."""

    kind: Kind
    since_ns: int
    fired_ns: int | None = None
    until_ns: int | None = None
    limit: float | None = None
    value: float | None = None
    """The latest value. With `rate`, this, the limit and the peak are changes per hour."""
    peak: float | None = None
    peak_ns: int | None = None
    slope_per_h: float | None = None
    simulated: bool = False

    def overlaps(self, other: "Episode") -> bool:
        ends = [end for end in (self.until_ns, other.until_ns) if end is not None]
        began_ns = max(self.since_ns, other.since_ns)
        return self.kind == other.kind and all(began_ns < end for end in ends)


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

    def interrupt(self) -> None:
        """Readings are missing here, so no duration may be counted across this point."""
        self.open = {kind: e for kind, e in self.open.items() if e.fired_ns is not None}

    def forget_times(self) -> None:
        """Drop pending episodes and slopes, after a step of the clock."""
        self.interrupt()
        self.rate, self.trend = Window(), Window()

    def feed(self, rule: Rule, reading: Reading, interval_s: float | None = None) -> list[Episode]:
        """Returns the episodes that this reading has made fire, or has ended."""
        if reading.quality in HIDDEN:
            return []
        spacing_s = (reading.time_ns - self.last_ns) / NS_PER_S
        if spacing_s < 0:
            self.forget_times()
        elif spacing_s > SHORTEST_GAP_S:
            # An imported file may be far sparser than the bench's own polling.
            usual_s = max(interval_s or 0, min(self.spacings_s))
            if spacing_s > gap_s(usual_s):
                self.interrupt()
        self.last_ns, self.spacings_s = reading.time_ns, (self.spacings_s[1], spacing_s)

        changed: list[Episode] = []
        value = reading.value
        if rule.above is not None:
            cleared = value <= rule.above - rule.hysteresis
            changed += self._step("above", rule, reading, value, value > rule.above, cleared)
        if rule.below is not None:
            cleared = value >= rule.below + rule.hysteresis
            changed += self._step("below", rule, reading, value, value < rule.below, cleared)
        if rule.rate_per_s and (line := self.rate.add(reading.time_ns, value, rule.rate_window_s)):
            share = abs(line.slope_per_s) / rule.rate_per_s
            per_h = 3600 * line.slope_per_s
            changed += self._step("rate", rule, reading, per_h, share > 1, share < RATE_RESOLVES_AT)
        if rule.warn_ahead_s:
            changed += self._look_ahead(rule, reading, rule.warn_ahead_s)
        if len(changed) > 1:
            changed.sort(key=lambda episode: episode.until_ns is None)
        return changed

    def _step(
        self, kind: Kind, rule: Rule, reading: Reading, value: float, beyond: bool, cleared: bool
    ) -> list[Episode]:
        time_ns = reading.time_ns
        if (episode := self.open.get(kind)) is None:
            if not beyond:
                return []
            episode = self.open[kind] = Episode(kind=kind, since_ns=time_ns)
        episode.limit, episode.value = _limit(kind, rule), value
        episode.simulated |= reading.simulated
        if episode.peak is None or _is_worse(kind, value, episode.peak):
            episode.peak, episode.peak_ns = value, time_ns
        if episode.fired_ns is not None:
            return [self._end(kind, time_ns)] if cleared else []
        if not beyond:
            del self.open[kind]
        elif time_ns - episode.since_ns >= rule.for_s * NS_PER_S:
            episode.fired_ns = time_ns
            return [episode]
        return []

    def _end(self, kind: Kind, time_ns: int) -> Episode:
        episode = self.open.pop(kind)
        episode.until_ns = time_ns
        return episode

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
    }
    return {kind for kind, setting in asked.items() if setting is not None}


def _limit(kind: Kind, rule: Rule) -> float | None:
    if kind == "rate":
        return 3600 * (rule.rate_per_s or 0)
    return rule.above if kind == "above" else rule.below


def _is_worse(kind: Kind, value: float, peak: float) -> bool:
    if kind == "rate":
        return abs(value) > abs(peak)
    return value > peak if kind == "above" else value < peak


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
