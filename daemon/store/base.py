"""The interface of all stores. Every call blocks, and may be made from any thread.

A range includes its start and excludes its end.
"""

import math
from abc import ABC, abstractmethod
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

from temcal.daemon.core.errors import JobError
from temcal.daemon.core.names import is_name
from temcal.daemon.core.readings import TRUSTED, Reading, Record, record_problem
from temcal.daemon.core.text import shown_unit, time_text
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS

PIECE_ROWS = 20_000


class StoreError(JobError):
    """The store cannot be used now. Nothing is wrong with the data: keep it and try again."""


class WriteBatch(NamedTuple):
    bench: str
    readings: Sequence[Reading] = ()
    records: Sequence[Record] = ()


class Rejected(NamedTuple):
    """A point that the store will never take."""

    bench: str
    item: Reading | Record
    reason: str


class Bucket(NamedTuple):
    time_ns: int
    """Its start, a multiple of its width."""
    minimum: float
    maximum: float
    mean: float
    size: int


class Series(NamedTuple):
    """Compact arrays, which `numpy.asarray` takes without a copy."""

    time_ns: "array[int]"
    value: "array[float]"


class UnitSpan(NamedTuple):
    """The times of the first and the last reading in a unit."""

    unit: str
    first_ns: int
    last_ns: int

    def left_out_text(self, channel: str) -> str:
        return (
            f'Readings of "{channel}" in {shown_unit(self.unit) or "no unit"}, from '
            f"{time_text(self.first_ns)} to {time_text(self.last_ns)}, are left out."
        )


class Counts(NamedTuple):
    readings: Counter[str]
    """By channel."""
    records: Counter[str]
    """By table. InfluxDB may count too few."""


class Store(ABC):
    name: str
    """For messages. It holds no secret."""

    def write(self, *write_batches: WriteBatch) -> list[Rejected]:
        """Store durably, and return the rejected points. Writing a point again replaces it."""
        rejected: list[Rejected] = []
        accepted = [_without_invalid(write_batch, rejected) for write_batch in write_batches]
        return rejected + self._write(accepted)

    @abstractmethod
    def _write(self, write_batches: Sequence[WriteBatch]) -> list[Rejected]: ...

    @abstractmethod
    def check(self) -> str:
        """Describe the store, changing nothing. Raises StoreError if writing would fail."""

    @abstractmethod
    def channels(self, bench: str) -> list[str]: ...

    @abstractmethod
    def tables(self, bench: str) -> list[str]:
        """The tables in which the bench has records."""

    @abstractmethod
    def span(self, bench: str, channel: str | None = None) -> tuple[int, int] | None:
        """The times of the first and the last reading."""

    @abstractmethod
    def readings(
        self, bench: str, channel: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
    ) -> Iterator[list[Reading]]:
        """Readings of every quality, in time order, in pieces of at most PIECE_ROWS."""

    def series(self, bench: str, channel: str, start_ns: int, end_ns: int) -> Series:
        """Times and values of the TRUSTED readings."""
        found = Series(array("q"), array("d"))
        for piece in self.readings(bench, channel, start_ns, end_ns):
            found.time_ns.extend(r.time_ns for r in piece if r.quality in TRUSTED)
            found.value.extend(r.value for r in piece if r.quality in TRUSTED)
        return found

    @abstractmethod
    def buckets(
        self,
        bench: str,
        channel: str,
        start_ns: int,
        end_ns: int,
        width_ns: int,
        unit: str | None = None,
    ) -> list[Bucket]:
        """Statistics of the readings that are not HIDDEN. The range is widened to whole buckets.

        Empty buckets are left out, and so are readings in another unit than `unit`, if it is
        given. The embedded store is much faster with whole minutes.
        """

    @abstractmethod
    def other_units(
        self, bench: str, channel: str, unit: str, start_ns: int, end_ns: int
    ) -> list[UnitSpan]:
        """Each unit but `unit` that the range has readings in, in the order of appearance."""

    def counts(self, bench: str, start_ns: int, end_ns: int) -> Counts:
        """How many points the range has. A database counts them itself, as a check on reading."""
        counts = Counts(Counter(), Counter())
        for channel in self.channels(bench):
            counts.readings[channel] = sum(
                map(len, self.readings(bench, channel, start_ns, end_ns))
            )
        for table in self.tables(bench):
            counts.records[table] = len(self.records(bench, table, start_ns, end_ns))
        return counts

    @abstractmethod
    def records(
        self,
        bench: str,
        table: str,
        start_ns: int = EARLIEST_NS,
        end_ns: int = LATEST_NS,
        tags: Mapping[str, str] | None = None,
    ) -> list[Record]:
        """In time order."""

    def latest(self, bench: str, channel: str) -> Reading | None:
        if (span := self.span(bench, channel)) is None:
            return None
        pieces = self.readings(bench, channel, span[1], span[1] + 1)
        return next((piece[-1] for piece in pieces), None)

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def whole_buckets(start_ns: int, end_ns: int, width_ns: int) -> tuple[int, int]:
    return start_ns // width_ns * width_ns, -(-end_ns // width_ns) * width_ns


def merged_buckets(parts: Iterable[Bucket]) -> list[Bucket]:
    """Join the buckets that have one time. `parts` are in time order."""
    merged: list[Bucket] = []
    for part in parts:
        if merged and merged[-1].time_ns == part.time_ns:
            before = merged.pop()
            size = before.size + part.size
            mean = (before.mean * before.size + part.mean * part.size) / size
            extremes = min(before.minimum, part.minimum), max(before.maximum, part.maximum)
            merged.append(Bucket(part.time_ns, *extremes, mean, size))
        else:
            merged.append(part)
    return merged


def merged_spans(parts: Iterable[UnitSpan]) -> list[UnitSpan]:
    """One span for each unit, in the order of appearance."""
    merged: dict[str, UnitSpan] = {}
    for unit, first_ns, last_ns in parts:
        known = merged.get(unit) or UnitSpan(unit, first_ns, last_ns)
        merged[unit] = UnitSpan(unit, min(known.first_ns, first_ns), max(known.last_ns, last_ns))
    return sorted(merged.values(), key=lambda span: span.first_ns)


def _without_invalid(write_batch: WriteBatch, rejected: list[Rejected]) -> WriteBatch:
    channels = {reading.channel for reading in write_batch.readings}
    named = set(filter(is_name, channels)) if is_name(write_batch.bench) else set()
    readings = []
    for reading in write_batch.readings:
        if (
            reading.channel in named
            and math.isfinite(reading.value)
            and EARLIEST_NS <= reading.time_ns <= LATEST_NS
        ):
            readings.append(reading)
        else:
            rejected.append(
                Rejected(write_batch.bench, reading, "its name, value or time is not valid")
            )
    records = []
    for record in write_batch.records:
        problem = record_problem(record) if is_name(write_batch.bench) else "its bench has no name"
        if problem:
            rejected.append(Rejected(write_batch.bench, record, problem))
        else:
            records.append(record)
    return WriteBatch(write_batch.bench, readings, records)
