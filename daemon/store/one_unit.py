"""A view of a store in which each channel has one unit. Readings in any other are left out."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from temcal.daemon.core.readings import Reading, Record
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS
from temcal.daemon.store.base import Bucket, Rejected, Store, UnitSpan, WriteBatch


class OneUnitStore(Store):
    """`unit_of` gives a channel's unit, or None to keep all. `span` is that of every unit."""

    def __init__(self, store: Store, unit_of: Callable[[str], str | None]) -> None:
        self.name = store.name
        self._store = store
        self._unit_of = unit_of

    def readings(
        self, bench: str, channel: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
    ) -> Iterator[list[Reading]]:
        unit = self._unit_of(channel)
        for piece in self._store.readings(bench, channel, start_ns, end_ns):
            if kept := piece if unit is None else [each for each in piece if each.unit == unit]:
                yield kept

    def buckets(
        self,
        bench: str,
        channel: str,
        start_ns: int,
        end_ns: int,
        width_ns: int,
        unit: str | None = None,
    ) -> list[Bucket]:
        unit = self._unit_of(channel) if unit is None else unit
        return self._store.buckets(bench, channel, start_ns, end_ns, width_ns, unit)

    def latest(self, bench: str, channel: str) -> Reading | None:
        """None also if the last reading is in another unit."""
        latest = self._store.latest(bench, channel)
        return latest if latest and self._unit_of(channel) in (None, latest.unit) else None

    def other_units(
        self, bench: str, channel: str, unit: str, start_ns: int, end_ns: int
    ) -> list[UnitSpan]:
        return self._store.other_units(bench, channel, unit, start_ns, end_ns)

    def records(
        self,
        bench: str,
        table: str,
        start_ns: int = EARLIEST_NS,
        end_ns: int = LATEST_NS,
        tags: Mapping[str, str] | None = None,
    ) -> list[Record]:
        return self._store.records(bench, table, start_ns, end_ns, tags)

    def span(self, bench: str, channel: str | None = None) -> tuple[int, int] | None:
        return self._store.span(bench, channel)

    def channels(self, bench: str) -> list[str]:
        return self._store.channels(bench)

    def tables(self, bench: str) -> list[str]:
        return self._store.tables(bench)

    def _write(self, write_batches: Sequence[WriteBatch]) -> list[Rejected]:
        return self._store.write(*write_batches)

    def check(self) -> str:
        return self._store.check()

    def close(self) -> None:
        self._store.close()
