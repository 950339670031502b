"""`[schedule]`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    pass
