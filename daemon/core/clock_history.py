"""What the PC's clock has shown so far. It tells a reading's true age, and a clock that is behind.

A clock that was set ahead cannot be told from a PC that was off, so neither counts as age.
"""

from typing import Self

from msgspec import Struct

from temcal.daemon.core.times import DAY_NS, MINUTE_NS, NS_PER_S, iso

EARLIEST_PLAUSIBLE_NS = 1_735_689_600 * NS_PER_S
"""2025-01-01, before temcal's first release."""
FAR_BEHIND_NS = DAY_NS
MOST_LEAPS = 100


def least_leap_ns(kept_s: float) -> int:
    """A wrong clock can shorten the time for which data are kept by this much at most."""
    return min(max(round(kept_s * NS_PER_S) // 10, MINUTE_NS), DAY_NS)


class ClockHistory(Struct, frozen=True):
    seen_ns: int | None = None
    """About the last time that the clock showed while it was not far behind."""
    leaps: tuple[tuple[int, int], ...] = ()
    """The spans that the clock passed over, in order."""

    def is_behind(self, now_ns: int) -> bool:
        """A clock that returns into a leap is being put right."""
        if now_ns < EARLIEST_PLAUSIBLE_NS:
            return True
        if self.seen_ns is None or now_ns > self.seen_ns - FAR_BEHIND_NS:
            return False
        return not any(start - FAR_BEHIND_NS < now_ns < end for start, end in self.leaps)

    def is_in_doubt(self, now_ns: int) -> bool:
        """Whether it is behind, and yet may be right: the earlier times may be the wrong ones."""
        return now_ns >= EARLIEST_PLAUSIBLE_NS and self.is_behind(now_ns)

    def why_behind(self, now_ns: int) -> str | None:
        if not self.is_behind(now_ns):
            return None
        if now_ns < EARLIEST_PLAUSIBLE_NS or self.seen_ns is None:
            return f"The clock shows {iso(now_ns)[:10]}, which is too early to be true. Set it."
        return (
            f"The clock shows {iso(now_ns)[:10]}, but has shown {iso(self.seen_ns)[:10]} before. "
            "Set it, or run `temcal accept` if it is right now."
        )

    def noting(self, now_ns: int, least_ns: int) -> Self:
        """Call more often than `least_ns / 2`. It seldom changes, so that it is seldom saved."""
        seen_ns = self.seen_ns
        if self.is_behind(now_ns):
            return self
        if seen_ns is None or now_ns < seen_ns:
            return self.accepting(now_ns)
        if now_ns - seen_ns > least_ns:
            return type(self)(now_ns, (*self.leaps, (seen_ns, now_ns))[-MOST_LEAPS:])
        return type(self)(now_ns, self.leaps) if now_ns - seen_ns > least_ns // 16 else self

    def accepting(self, now_ns: int) -> Self:
        """Take the clock as right, and forget what it showed beyond now."""
        leaps = ((start, min(end, now_ns)) for start, end in self.leaps if start < now_ns)
        return type(self)(now_ns, tuple(leaps))

    def time_at_age_ns(self, now_ns: int, age_s: float) -> int:
        """What is dated before this is at least that old. Call `noting` first."""
        time_ns = now_ns - round(age_s * NS_PER_S)
        for start_ns, end_ns in reversed(self.leaps):
            if start_ns < now_ns and time_ns < end_ns:
                time_ns -= min(end_ns, now_ns) - start_ns
        return time_ns
