"""The data that are journalled, sent and stored: readings, and records such as events."""

import math
import os
from typing import Any, Final

import msgspec

from temcal.daemon.core.names import is_name
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, distinct_now_ns, iso

GOOD: Final = "good"
UNJOURNALLED: Final = "unjournalled"
SWEEP: Final = "sweep"
ALIGNING: Final = "aligning"
STALE: Final = "stale"
EXTRAPOLATED: Final = "extrapolated"
SETTLING: Final = "settling"
WITHDRAWN: Final = "withdrawn"
WRONG_CLOCK: Final = "wrong-clock"

TRUSTED: Final = frozenset({GOOD, UNJOURNALLED})
"""Qualities that a drift model may be fitted to."""
HIDDEN: Final = frozenset({SWEEP, ALIGNING, STALE, WITHDRAWN, WRONG_CLOCK})
"""Not a measurement of the monitored bench at that time, so left out of charts and reports."""


class Reading(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """Stored as an array, so fields may only be added at the end."""

    channel: str
    time_ns: int
    value: float
    unit: str
    quality: str = GOOD
    simulated: bool = False
    frequency_hz: float | None = None
    raw: float | None = None
    """The instrument's own value, where a correction was added to it."""
    setup: str | None = None
    model: str | None = None

    def as_json(self) -> dict[str, Any]:
        """The public JSON form, as on the `reading` topics."""
        content = {
            "time": iso(self.time_ns),
            "value": self.value,
            "unit": self.unit,
            "quality": self.quality,
            "simulated": self.simulated,
        }
        if self.frequency_hz is not None:
            content["frequency"] = self.frequency_hz
        if self.model is not None:
            content["model"] = self.model
        return content


class Record(msgspec.Struct, frozen=True, array_like=True):
    """A row of any other table. Table, tags and time identify it; writing it again replaces it."""

    table: str
    time_ns: int
    tags: dict[str, str]
    fields: dict[str, bool | float | str]

    @property
    def data(self) -> dict[str, Any]:
        """An event's details."""
        return msgspec.json.decode(str(self.fields.get("data", "{}")), type=dict[str, Any])


def event(kind: str, text: str, time_ns: int | None = None, **data: object) -> Record:
    """Something that happened: `text` is for people, `data` for programs.

    With a `time_ns`, it replaces any event of this kind at that time.
    """
    if time_ns is None:
        # The nanoseconds keep apart the events of two processes in one tick of the clock.
        time_ns = distinct_now_ns() + 1 + os.getpid() % 999
    return Record(
        "event",
        time_ns,
        {"kind": kind},
        {"text": text, "data": msgspec.json.encode(data).decode()},
    )


def record_problem(record: Record) -> str | None:
    """Why this record cannot be stored, or None if it can."""
    keys = [*record.tags, *record.fields]
    if record.table == "reading" or not all(map(is_name, [record.table, *record.tags.values()])):
        return "its table or a tag is not a valid name"
    if not all(map(is_name, keys)) or {"time", "bench"} & set(keys) or len(set(keys)) < len(keys):
        return "a tag or field has a name that is not allowed"
    if not record.fields:
        return "it has no fields"
    if any(isinstance(v, float) and not math.isfinite(v) for v in record.fields.values()):
        return "a field is not a finite number"
    return None if EARLIEST_NS <= record.time_ns <= LATEST_NS else "its time is out of range"
