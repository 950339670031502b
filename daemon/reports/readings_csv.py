"""Stored readings as CSV, for `temcal export` and the route /api/readings.csv."""

import heapq
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice

from temcal.analysis.files.csv_out import format_cell
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.times import iso
from temcal.daemon.store import open_store
from temcal.daemon.store.base import Store

HEADER = b"time,channel,value,unit,quality,simulated\n"
_ROWS_IN_A_PIECE = 1000


def readings_csv(
    config: Config, channels: Sequence[str], start_ns: int, end_ns: int
) -> Iterator[bytes]:
    """The header, then the rows in time order, in pieces. No channels means all of them.

    Raises UsageError for an unknown channel, before anything is yielded.
    """
    with open_store(config) as store:
        chosen = _chosen(config, store.channels(config.name), channels)
        rows = heapq.merge(*(_rows(store, config.name, name, start_ns, end_ns) for name in chosen))
        yield HEADER
        while piece := "".join(row for _, row in islice(rows, _ROWS_IN_A_PIECE)):
            yield piece.encode()


def _chosen(config: Config, stored: Sequence[str], given: Sequence[str]) -> Sequence[str]:
    names = {name.strip() for names in given for name in names.split(",")}
    known = sorted({*stored, *config.units})
    if unknown := sorted(names.difference(known)):
        raise UsageError(f'There is no channel "{unknown[0]}". {suggestion(unknown[0], known)}')
    return [name for name in stored if name in names] if names else stored


def _rows(
    store: Store, bench: str, channel: str, start_ns: int, end_ns: int
) -> Iterator[tuple[int, str]]:
    name = format_cell(channel)
    for piece in store.readings(bench, channel, start_ns, end_ns):
        for reading in piece:
            marks = _marks(reading.unit, reading.quality, reading.simulated)
            yield reading.time_ns, f"{iso(reading.time_ns)},{name},{reading.value!r},{marks}\n"


@lru_cache(maxsize=1024)
def _marks(unit: str, quality: str, simulated: bool) -> str:
    return ",".join(map(format_cell, (unit, quality, simulated)))
