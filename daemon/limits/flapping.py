"""Flap damping: a condition that keeps returning must stay clear for a while to count as over."""

import math

import msgspec

from temcal.daemon.config.alerts import Rule
from temcal.daemon.core.times import NS_PER_S

PROMPT_ENDS = 2
SHORTEST_HOLD_S = 15.0
HOLD_IN_PAUSES = 4
FORGOTTEN_AFTER_S = 6 * 3600.0


def has_settled(lasted_ns: int, longest_before_s: float, longest_hold_s: float) -> bool:
    """Whether a pause, or a spell, has lasted too long to be more of the same flapping."""
    hold_s = min(max(SHORTEST_HOLD_S, HOLD_IN_PAUSES * longest_before_s), longest_hold_s)
    return lasted_ns >= hold_s * NS_PER_S


def near_limit(rule: Rule) -> float:
    """Within this distance, a value can be said to rest on a limit of the rule."""
    if rule.above is not None and rule.below is not None:
        return rule.hysteresis + (rule.above - rule.below) / 4
    return rule.hysteresis + (0.04 * abs(rule.above or rule.below or 0) or math.inf)


class Flaps(msgspec.Struct):
    """How often one condition has cleared lately, and for how long."""

    count: int = 0
    longest_pause_s: float = 0.0
    clear_ns: int | None = None
    """When it last cleared. None while it applies."""
    far_since_ns: int | None = None

    def note_return(self, time_ns: int, longest_hold_s: float) -> None:
        """The condition applies at this time."""
        if self.clear_ns is None:
            return
        pause_s, self.clear_ns = (time_ns - self.clear_ns) / NS_PER_S, None
        if abs(pause_s) > FORGOTTEN_AFTER_S:
            self.count, self.longest_pause_s = 0, 0.0
        elif pause_s <= longest_hold_s:
            # A pause from before the flapping serves only until it has had one of its own.
            earlier_s = self.longest_pause_s if self.count > PROMPT_ENDS + 1 else 0.0
            self.longest_pause_s = max(earlier_s, pause_s)

    def note_clear(self, time_ns: int) -> int:
        """The condition does not apply at this time. Returns since when."""
        self.count += self.clear_ns is None
        if self.clear_ns is None or time_ns < self.clear_ns:  # the clock may have gone back
            self.clear_ns = time_ns
        return self.clear_ns

    def note_distance(self, time_ns: int, *, is_far: bool) -> None:
        """A value that stays well inside does not rest on its limit: the count starts again."""
        self.far_since_ns = min(self.far_since_ns or time_ns, time_ns) if is_far else None
        if time_ns - (self.far_since_ns or time_ns) >= SHORTEST_HOLD_S * NS_PER_S:
            self.count, self.longest_pause_s = 0, 0.0

    @property
    def will_hold(self) -> bool:
        """Whether its next end has to wait."""
        return self.count >= PROMPT_ENDS

    def is_over(self, time_ns: int, longest_hold_s: float) -> bool:
        return self.clear_ns is not None and (
            self.count <= PROMPT_ENDS
            or has_settled(time_ns - self.clear_ns, self.longest_pause_s, longest_hold_s)
        )
