"""Flap damping: a condition that keeps returning must stay clear for a while to count as over."""

import msgspec

from temcal.daemon.core.times import NS_PER_S

PROMPT_ENDS = 2
SHORTEST_HOLD_S = 15.0
HOLD_IN_PAUSES = 4
FORGOTTEN_AFTER_S = 6 * 3600.0


class Flaps(msgspec.Struct):
    """How often one condition has cleared lately, and for how long."""

    count: int = 0
    longest_pause_s: float = 0.0
    clear_ns: int | None = None
    """When it last cleared. None while it applies."""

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

    @property
    def will_hold(self) -> bool:
        """Whether its next end has to wait."""
        return self.count >= PROMPT_ENDS

    def is_over(self, time_ns: int, longest_hold_s: float) -> bool:
        hold_s = min(max(SHORTEST_HOLD_S, HOLD_IN_PAUSES * self.longest_pause_s), longest_hold_s)
        return self.clear_ns is not None and (
            self.count <= PROMPT_ENDS or time_ns - self.clear_ns >= hold_s * NS_PER_S
        )
