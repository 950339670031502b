"""Imports a log's columns into the store. All is checked first, and no stored reading changes."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, repeat

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.files.columns import OPEN_CHANNEL
from temcal.analysis.files.log import Column, Log
from temcal.analysis.files.picking import is_thermometer
from temcal.analysis.files.units import ANGLE, CELSIUS, is_unit, normal_unit
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.names import MEASURED_UNITS, checked_name, is_name
from temcal.daemon.core.readings import GOOD, Reading
from temcal.daemon.core.times import iso
from temcal.daemon.store.base import PIECE_ROWS, Store, WriteBatch
from temcal.drivers.units import spelled


@dataclass
class ChannelImport:
    """The import of one column into one channel, with counts of new, known and refused readings."""

    column: Column
    channel: str
    unit: str
    entries: NDArray[np.int64]  # of the column, in time order, one for each time
    time_ns: NDArray[np.int64]
    values: NDArray[np.float64]
    stored_span: tuple[int, int] | None
    new: int = 0
    known: int = 0
    refused: int = 0
    first_refusal: str = ""

    def refuse(self, count: int, reason: str) -> None:
        self.refused += count
        self.first_refusal = self.first_refusal or reason


def plan_import(
    log: Log, config: Config, store: Store, choices: Sequence[str]
) -> list[ChannelImport]:
    """`choices` are "COLUMN" or "COLUMN=CHANNEL". With none, every column is taken."""
    if not log.dated:
        raise UsageError(
            f"{log.path}: its times have no dates. Say when time 0 was, as in "
            "--start 2026-03-01T09:00."
        )
    if log.unexplained_hour_line:
        raise UsageError(
            f"{log.path}, line {log.unexplained_hour_line}: the clock goes back an hour, as when "
            "daylight saving ends. Give the logger's zone, as in --timezone Europe/Berlin."
        )
    known = [*config.units, *store.channels(config.name)]
    chosen = [_choice(log, choice, known) for choice in choices] or [
        (column, _channel_name(column, known)) for column in log.columns
    ]
    taken: dict[str, Column] = {}
    for column, channel in chosen:
        if (other := taken.setdefault(channel, column)) is not column:
            raise UsageError(
                f'{log.path}: "{other.name}" and "{column.name}" would both be the channel '
                f'"{channel}". Name each, as in --channel "{column.name}={channel}2".'
            )
    return [_planned(log, column, channel, config, store) for channel, column in taken.items()]


def _choice(log: Log, choice: str, known: Sequence[str]) -> tuple[Column, str]:
    name, equals, channel = choice.rpartition("=")
    if not equals or any(column.name == choice for column in log.columns):
        column = log.column(choice, "--channel COLUMN=NAME")
        return column, _channel_name(column, known)
    try:
        checked_name(channel.strip())
    except ValueError as error:
        raise UsageError(f"--channel: {error}") from None
    return log.column(name.strip(), "--channel COLUMN=NAME"), channel.strip()


def _channel_name(column: Column, known: Sequence[str]) -> str:
    name = column.name
    if not is_name(name):
        name = "temperature" if is_unit(name) and column.unit == CELSIUS else name
        name = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", name)).strip("_.-")[:64]
    if name not in known and column.quality is None:
        name = next((other for other in known if other.casefold() == name.casefold()), name)
    return name or f"column_{column.position}"


def _planned(log: Log, column: Column, channel: str, config: Config, store: Store) -> ChannelImport:
    values = column.values
    if column.written is not None and column.quality is not None:
        marked = column.quality != GOOD
        values = np.where(marked | (abs(column.written) < OPEN_CHANNEL), column.written, np.nan)
    entries = np.flatnonzero(np.isfinite(values))
    entries = entries[np.argsort(column.time_ns[entries], kind="stable")]
    first = np.ones(len(entries), bool)
    first[1:] = np.diff(column.time_ns[entries]) != 0
    kept, repeats = entries[first], entries[~first]
    clashes = repeats[values[repeats] != values[kept[np.cumsum(first)[~first] - 1]]]
    planned = ChannelImport(
        column,
        channel,
        _unit(log, column, channel, config, store),
        kept,
        column.time_ns[kept],
        values[kept],
        store.span(config.name, channel),
        known=len(repeats) - len(clashes),
    )
    if len(clashes):
        line = log.line(column, int(clashes[0]))
        planned.refuse(len(clashes), f"line {line} repeats an earlier time with another value")
    return planned


def _unit(log: Log, column: Column, channel: str, config: Config, store: Store) -> str:
    """The channel's own spelling of the column's unit."""
    if column.unit == ANGLE and is_thermometer(column):  # degrees of an unstated scale
        column = replace(column, unit="")
    needed = config.units.get(channel)
    if needed is None and (latest := store.latest(config.name, channel)):
        needed = latest.unit
    if needed is None and (config.cell or not column.unit) and column.quality is None:
        needed = MEASURED_UNITS.get(channel)
    if needed is None:
        unstated = not column.unit and column.quality is None and is_thermometer(column)
        return CELSIUS if unstated or column.unit == CELSIUS else spelled(column.written_unit)
    if column.unit and spelled(normal_unit(needed)) != spelled(column.unit):
        raise UsageError(
            f'{log.path}: "{column.name}" is in {column.written_unit}, but the channel '
            f'"{channel}" is in {needed or "no unit"}. Import it under another name, as in '
            f'--channel "{column.name}={channel}2".'
        )
    return needed


def run_import(
    log: Log, plans: Sequence[ChannelImport], bench: str, store: Store, *, dry_run: bool
) -> Iterator[int]:
    """Store all channels together, in pieces of time. Yields each piece's count of readings."""
    total = sum(len(plan.entries) for plan in plans)
    times_ns = np.sort(log.time_ns)
    step = max(1, PIECE_ROWS * log.rows // max(1, total))
    by_channel = {plan.channel: plan for plan in plans}
    for start_ns, end_ns in pairwise([*times_ns[::step].tolist(), int(times_ns[-1]) + 1]):
        readings: list[Reading] = []
        done = 0
        for plan in plans:
            rows = np.arange(*np.searchsorted(plan.time_ns, [start_ns, end_ns]))
            done += len(rows)
            rows = _not_yet_stored(log, plan, rows, bench, store)
            plan.new += len(rows)
            readings += _readings(plan, rows)
        if readings and not dry_run:
            for rejected in store.write(WriteBatch(bench, readings)):
                if isinstance(rejected.item, Reading):
                    plan = by_channel[rejected.item.channel]
                    plan.new -= 1
                    when = iso(rejected.item.time_ns)
                    plan.refuse(1, f"the store refused the one at {when}: {rejected.reason}")
        yield done


def _not_yet_stored(
    log: Log, plan: ChannelImport, rows: NDArray[np.int64], bench: str, store: Store
) -> NDArray[np.int64]:
    if not len(rows) or plan.stored_span is None:
        return rows
    time_ns = plan.time_ns[rows]
    start_ns = max(int(time_ns[0]), plan.stored_span[0])
    end_ns = min(int(time_ns[-1]), plan.stored_span[1]) + 1
    stored = np.full(len(rows), np.nan)
    for piece in store.readings(bench, plan.channel, start_ns, end_ns) if start_ns < end_ns else ():
        stored_ns = np.array([reading.time_ns for reading in piece])
        at = np.searchsorted(time_ns, stored_ns)
        same_time = time_ns[at] == stored_ns
        stored[at[same_time]] = np.array([reading.value for reading in piece])[same_time]
    equal = stored == plan.values[rows]
    plan.known += int(equal.sum())
    if len(differing := np.flatnonzero(~equal & ~np.isnan(stored))):
        row = rows[differing[0]]
        plan.refuse(
            len(differing),
            f"line {log.line(plan.column, int(plan.entries[row]))} has {plan.values[row]} for "
            f"{iso(int(plan.time_ns[row]))}, where {stored[differing[0]]} is stored and stays",
        )
    return np.compress(np.isnan(stored), rows)


def _readings(plan: ChannelImport, rows: NDArray[np.int64]) -> Iterator[Reading]:
    column, entries = plan.column, plan.entries[rows]
    return map(
        Reading,
        repeat(plan.channel),
        plan.time_ns[rows].tolist(),
        plan.values[rows].tolist(),
        repeat(plan.unit),
        repeat(GOOD) if column.quality is None else column.quality[entries].tolist(),
        repeat(False) if column.simulated is None else column.simulated[entries].tolist(),
    )
