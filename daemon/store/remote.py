"""An embedded store on another PC, reached over the bus through its `record`."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar

import msgspec

from temcal.daemon.bus.api.command import Command
from temcal.daemon.bus.blocking import BlockingSession
from temcal.daemon.bus.commands import CommandServer
from temcal.daemon.bus.parts import runs_that_fit
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import Reading, Record
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS
from temcal.daemon.store.base import (
    Bucket,
    Rejected,
    Store,
    StoreError,
    UnitSpan,
    WriteBatch,
)

A = TypeVar("A", bound=msgspec.Struct)
T = TypeVar("T")


class _Query(msgspec.Struct):
    name: str | None = None
    """The channel or table."""
    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS
    width_ns: Annotated[int, msgspec.Meta(gt=0)] = 1
    tags: dict[str, str] | None = None
    unit: str | None = None
    long_piece: bool = False
    """Else a piece fits into one message, for a caller that takes no parts."""


class _Points(msgspec.Struct):
    readings: list[Reading] = []
    records: list[Record] = []


_READ_OPTIONS: dict[str, Any] = {"timeout_s": 60.0, "recorded": False}
_CHECK = Command[_Query, str]("record", "store-check", **_READ_OPTIONS)
_CHANNELS = Command[_Query, list[str]]("record", "store-channels", **_READ_OPTIONS)
_TABLES = Command[_Query, list[str]]("record", "store-tables", **_READ_OPTIONS)
_SPAN = Command[_Query, tuple[int, int] | None]("record", "store-span", **_READ_OPTIONS)
_PIECE = Command[_Query, list[Reading]]("record", "store-piece", **_READ_OPTIONS)
_BUCKETS = Command[_Query, list[Bucket]]("record", "store-buckets", **_READ_OPTIONS)
_OTHER_UNITS = Command[_Query, list[UnitSpan]]("record", "store-other-units", **_READ_OPTIONS)
_RECORDS = Command[_Query, list[Record]]("record", "store-records", **_READ_OPTIONS)
# The reply has the index of each rejected point, with the reason.
_WRITE = Command[_Points, list[tuple[int, str]]]("record", "store-write", timeout_s=60.0)


def offer_store(commands: CommandServer, bench: str, store: Store) -> None:
    """Serve `store` to `RemoteStore`s. The token is one bench's, so only that bench is served."""

    def offer(command: Command[A, T], answer: Callable[[A], T]) -> None:
        commands.offer(command, lambda asked: asyncio.to_thread(answer, asked))

    def piece(asked: _Query) -> list[Reading]:
        found = next(store.readings(bench, asked.name or "", asked.start_ns, asked.end_ns), [])
        return found if asked.long_piece else next(runs_that_fit(found), [])

    def write(points: _Points) -> list[tuple[int, str]]:
        items = [*points.readings, *points.records]
        rejected = store.write(WriteBatch(bench, points.readings, points.records))
        return [(items.index(entry.item), entry.reason) for entry in rejected]

    offer(_CHECK, lambda _: store.check())
    offer(_CHANNELS, lambda _: store.channels(bench))
    offer(_TABLES, lambda _: store.tables(bench))
    offer(_SPAN, lambda q: store.span(bench, q.name))
    offer(_PIECE, piece)
    offer(
        _BUCKETS,
        lambda q: store.buckets(bench, q.name or "", q.start_ns, q.end_ns, q.width_ns, q.unit),
    )
    offer(
        _OTHER_UNITS,
        lambda q: store.other_units(bench, q.name or "", q.unit or "", q.start_ns, q.end_ns),
    )
    offer(_RECORDS, lambda q: store.records(bench, q.name or "", q.start_ns, q.end_ns, q.tags))
    offer(_WRITE, write)


class RemoteStore(Store):
    def __init__(self, config: Config) -> None:
        self.name = f'the store of bench "{config.name}"'
        self._session = BlockingSession(config)

    def close(self) -> None:
        self._session.close()

    def _ask(self, command: Command[A, T], arguments: A) -> T:
        try:
            return self._session.call(command, arguments)
        except JobError as error:
            raise StoreError(str(error)) from None

    def _write(self, write_batches: Sequence[WriteBatch]) -> list[Rejected]:
        rejected = []
        for bench, readings, records in write_batches:
            parts = [_Points(readings=run) for run in runs_that_fit(readings)]
            parts += [_Points(records=run) for run in runs_that_fit(records)]
            for part in parts:
                items: Sequence[Reading | Record] = part.readings or part.records
                for index, reason in self._ask(_WRITE, part):
                    rejected.append(Rejected(bench, items[index], reason))
        return rejected

    def check(self) -> str:
        return f"{self._ask(_CHECK, _Query())}, on the bench's PC"

    def channels(self, bench: str) -> list[str]:
        return self._ask(_CHANNELS, _Query())

    def tables(self, bench: str) -> list[str]:
        return self._ask(_TABLES, _Query())

    def span(self, bench: str, channel: str | None = None) -> tuple[int, int] | None:
        return self._ask(_SPAN, _Query(channel))

    def readings(
        self, bench: str, channel: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
    ) -> Iterator[list[Reading]]:
        while piece := self._ask(_PIECE, _Query(channel, start_ns, end_ns, long_piece=True)):
            yield piece
            start_ns = piece[-1].time_ns + 1

    def buckets(
        self,
        bench: str,
        channel: str,
        start_ns: int,
        end_ns: int,
        width_ns: int,
        unit: str | None = None,
    ) -> list[Bucket]:
        return self._ask(_BUCKETS, _Query(channel, start_ns, end_ns, width_ns, unit=unit))

    def other_units(
        self, bench: str, channel: str, unit: str, start_ns: int, end_ns: int
    ) -> list[UnitSpan]:
        try:
            return self._ask(_OTHER_UNITS, _Query(channel, start_ns, end_ns, unit=unit))
        except StoreError as error:
            if "does not offer it" in str(error):  # an older `record`, which ignores units
                return []
            raise

    def records(
        self,
        bench: str,
        table: str,
        start_ns: int = EARLIEST_NS,
        end_ns: int = LATEST_NS,
        tags: Mapping[str, str] | None = None,
    ) -> list[Record]:
        query = _Query(table, start_ns, end_ns, tags=dict(tags or {}))
        return self._ask(_RECORDS, query)
