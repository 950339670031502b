"""An embedded store on another PC, reached over the bus through its `record`."""

import asyncio
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar

import msgspec

from temcal.daemon.bus.blocking import BlockingSession
from temcal.daemon.bus.commands import CommandServer
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import TRUSTED, Reading, Record
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS
from temcal.daemon.store.base import Bucket, Rejected, Series, Store, StoreError, WriteBatch

T = TypeVar("T")

TIMEOUT_S = 60.0
WRITE_SIZE = 4000
"""Readings in one command, which must stay under 1 MB."""


class _Question(msgspec.Struct):
    name: str | None = None
    """The channel or table."""
    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS
    width_ns: Annotated[int, msgspec.Meta(gt=0)] = 1
    tags: dict[str, str] | None = None


class _Points(msgspec.Struct):
    readings: list[Reading] = []
    records: list[Record] = []


def offer_store(commands: CommandServer, bench: str, store: Store) -> None:
    """Serve `store` to `RemoteStore`s. The token is one bench's, so only that bench is served."""
    answers: dict[str, Callable[[_Question], object]] = {
        "check": lambda _: store.check(),
        "channels": lambda _: store.channels(bench),
        "tables": lambda _: store.tables(bench),
        "span": lambda q: store.span(bench, q.name),
        "piece": lambda q: next(store.readings(bench, q.name or "", q.start_ns, q.end_ns), []),
        "buckets": lambda q: store.buckets(bench, q.name or "", q.start_ns, q.end_ns, q.width_ns),
        "records": lambda q: store.records(bench, q.name or "", q.start_ns, q.end_ns, q.tags),
    }

    def offer(name: str, answer: Callable[[_Question], object]) -> None:
        commands.offer(name, _Question, lambda q: asyncio.to_thread(answer, q), recorded=False)

    for name, answer in answers.items():
        offer(f"store-{name}", answer)

    def write(points: _Points) -> list[tuple[int, str]]:
        items = [*points.readings, *points.records]
        rejected = store.write(WriteBatch(bench, points.readings, points.records))
        return [(items.index(entry.item), entry.reason) for entry in rejected]

    commands.offer("store-write", _Points, lambda points: asyncio.to_thread(write, points))


class RemoteStore(Store):
    def __init__(self, config: Config) -> None:
        self.name = f'the store of bench "{config.name}"'
        self._session = BlockingSession(config)

    def close(self) -> None:
        self._session.close()

    def _ask(self, what: str, answer: type[T], arguments: object = None) -> T:
        try:
            result = self._session.call("record", f"store-{what}", arguments, TIMEOUT_S)
        except JobError as error:
            raise StoreError(str(error)) from None
        return msgspec.convert(result, answer)

    def _write(self, write_batches: Sequence[WriteBatch]) -> list[Rejected]:
        rejected = []
        for bench, readings, records in write_batches:
            parts = [
                _Points(readings=list(readings[at : at + WRITE_SIZE]))
                for at in range(0, len(readings), WRITE_SIZE)
            ]
            parts += [
                _Points(records=list(records[at : at + 15])) for at in range(0, len(records), 15)
            ]
            for part in parts:
                items: Sequence[Reading | Record] = part.readings or part.records
                for index, reason in self._ask("write", list[tuple[int, str]], part):
                    rejected.append(Rejected(bench, items[index], reason))
        return rejected

    def check(self) -> str:
        return f"{self._ask('check', str)}, on the bench's PC"

    def channels(self, bench: str) -> list[str]:
        return self._ask("channels", list[str])

    def tables(self, bench: str) -> list[str]:
        return self._ask("tables", list[str])

    def span(self, bench: str, channel: str | None = None) -> tuple[int, int] | None:
        span: Any = self._ask("span", object, _Question(channel))
        return (span[0], span[1]) if span else None

    def readings(
        self, bench: str, channel: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
    ) -> Iterator[list[Reading]]:
        while piece := self._ask("piece", list[Reading], _Question(channel, start_ns, end_ns)):
            yield piece
            start_ns = piece[-1].time_ns + 1

    def series(self, bench: str, channel: str, start_ns: int, end_ns: int) -> Series:
        found = Series(array("q"), array("d"))
        for piece in self.readings(bench, channel, start_ns, end_ns):
            found.time_ns.extend(r.time_ns for r in piece if r.quality in TRUSTED)
            found.value.extend(r.value for r in piece if r.quality in TRUSTED)
        return found

    def buckets(
        self, bench: str, channel: str, start_ns: int, end_ns: int, width_ns: int
    ) -> list[Bucket]:
        return self._ask("buckets", list[Bucket], _Question(channel, start_ns, end_ns, width_ns))

    def records(
        self,
        bench: str,
        table: str,
        start_ns: int = EARLIEST_NS,
        end_ns: int = LATEST_NS,
        tags: Mapping[str, str] | None = None,
    ) -> list[Record]:
        question = _Question(table, start_ns, end_ns, tags=dict(tags or {}))
        return self._ask("records", list[Record], question)
