"""One spell in which a rule's condition applies, with the pauses of a flapping one."""

from typing import Literal

import msgspec

from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.limits.flapping import has_settled

Kind = Literal["trend", "above", "below", "rate", "unchanged", "silence", "health"]
OPPOSITE: dict[Kind, Kind] = {"above": "below", "below": "above"}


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
    flapping: bool = False
    """It has fired so often lately that it will be held open through pauses."""
    clear_ns: int | None = None
    """Since when it has been clear, while it is held open."""
    returns: int = 0
    """How often it came back while it was held open."""
    beyond_ns: int | None = None
    """Since when it has been out again, while `for` still keeps that from being a return."""
    returned_ns: int | None = None
    longest_spell_s: float = 0.0
    told_excess: float = 0.0
    """How far beyond the limit it was known to go when it was last told."""
    worsenings: int = 0

    def overlaps(self, other: "Episode") -> bool:
        ends = [end for end in (self.until_ns, other.until_ns) if end is not None]
        began_ns = max(self.since_ns, other.since_ns)
        return self.kind == other.kind and all(began_ns < end for end in ends)

    def note_clear(self, since_ns: int) -> None:
        if self.clear_ns is None:
            spell_s = (since_ns - (self.returned_ns or self.since_ns)) / NS_PER_S
            self.longest_spell_s = max(self.longest_spell_s, spell_s)
        self.clear_ns, self.beyond_ns = since_ns, None

    def note_return(self, time_ns: int) -> None:
        if self.clear_ns is not None:
            self.returns += 1
            self.clear_ns, self.returned_ns = None, time_ns

    def stays_out(self, now_ns: int, longest_hold_s: float) -> bool:
        """Whether it has come back for much longer than before."""
        if self.clear_ns is not None or self.returned_ns is None:
            return False
        return has_settled(now_ns - self.returned_ns, self.longest_spell_s, longest_hold_s)
