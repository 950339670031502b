"""A log's readings, sorted into one named column for each channel."""

import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.files import headings
from temcal.analysis.files.cells import Floats, GrowingArray, NumberColumn, group_rows
from temcal.analysis.files.csv_out import restore_text
from temcal.analysis.files.roles import Roles, ValueColumn
from temcal.analysis.files.rows import Source
from temcal.analysis.files.stamp_arrays import Ints
from temcal.analysis.files.units import (
    CELSIUS,
    FAHRENHEIT,
    KELVIN,
    normal_unit,
    scale,
    split_heading,
    split_prefix,
)

MAX_CHANNELS = 5000
OPEN_CHANNEL = 9e37  # SCPI's infinity is 9.9E37, and its not-a-number 9.91E37
_REAL_CELSIUS = (-273.15, 3000.0)  # beyond lie loggers' error codes, such as -999 and 9999
_GOOD = {"", "good", "ok", "valid"}
_USABLE = {"good", "unjournalled"}
_TAG_KEY = re.compile(r"(?:^|(?<=,))\w+=")  # InfluxDB 1 writes tags as "channel=room"
_YES = {"true", "1", "yes", "wahr"}


@dataclass(frozen=True)
class Column:
    """One channel's readings, in the order of the file.

    `time_ns` and `values` have one entry for each reading. Values are in `unit`, with temperatures
    converted to °C ("degC"); `written_unit` is the unit in the file. `simulated` and `quality` are
    None unless the file has such a column.
    """

    name: str
    unit: str
    time_ns: Ints
    values: Floats  # NaN where there is no good reading
    rows: Ints | None = None  # indices of its data rows, or None if it has them all
    position: int = 0  # in the file, from 1
    written_unit: str = ""
    simulated: NDArray[np.bool_] | None = None
    quality: NDArray[np.object_] | None = None
    written: Floats | None = None  # with `quality`: all values, including those that are not good

    @property
    def time_s(self) -> Floats:
        """`time_ns` in seconds, as floats."""
        return self.time_ns / 1e9


@dataclass
class _Channel:
    labels: tuple[str, ...]
    column: ValueColumn
    unit: str
    written_unit: str
    rows: list[range | Ints] = field(default_factory=list)
    values: GrowingArray[np.float64] = field(default_factory=lambda: GrowingArray(np.float64))
    has_numbers: bool = False


class Readings:
    """Gathers the value columns of each block."""

    def __init__(self, source: Source, decimal: str | None, marks_in_file: set[str]) -> None:
        self._source, self._decimal, self._marks_in_file = source, decimal, marks_in_file
        self._numbers: dict[str, NumberColumn] = {}
        self._channels: dict[tuple[tuple[str, ...], str, str], _Channel] = {}
        self._label_ids: dict[tuple[str, ...], int] = {}
        self._series = GrowingArray(np.int32)
        self._quality: list[tuple[int, NDArray[np.object_]]] = []
        self._simulated: list[tuple[int, NDArray[np.bool_]]] = []
        self._count = 0

    def add(self, roles: Roles, columns: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        count = len(lines)
        by_label: dict[tuple[str, ...], Ints] = {(): np.arange(count)}
        if roles.labels:
            by_label = group_rows(list(zip(*(columns[i] for i in roles.labels), strict=True)))
        series = np.zeros(count, np.int32)
        groups = [(tuple(_label(cell) for cell in key), at) for key, at in by_label.items()]
        for labels, rows in groups:
            series[rows] = self._label_ids.setdefault(labels, len(self._label_ids))
        self._series.add(series)
        for column in roles.values:
            values, units = self._reader(column).read(columns[column.index], lines)
            if column.unit_column is not None:
                beside = columns[column.unit_column]
                units = [a or b for a, b in zip(units or [""] * count, beside, strict=True)]
            for labels, rows in groups:
                by_unit = group_rows([units[row] for row in rows.tolist()]) if units else None
                for unit, at in by_unit.items() if by_unit else [("", slice(None))]:
                    self._store(labels, column, unit, rows[at], values, count)
        if roles.quality is not None:
            words = {cell: _quality(cell) for cell in set(columns[roles.quality])}
            marks = np.array([words[cell] for cell in columns[roles.quality]], object)
            self._quality.append((self._count, marks))
        if roles.simulated is not None:
            yes = {cell for cell in set(columns[roles.simulated]) if cell.strip().lower() in _YES}
            flags = np.fromiter(map(yes.__contains__, columns[roles.simulated]), bool, count)
            self._simulated.append((self._count, flags))
        self._count += count

    def _reader(self, column: ValueColumn) -> NumberColumn:
        if column.name not in self._numbers:
            temperature_like = column.unit in (CELSIUS, FAHRENHEIT) or (
                not column.unit and headings.names_temperature(column.name)
            )
            self._numbers[column.name] = NumberColumn(
                self._source,
                self._decimal,
                self._marks_in_file,
                temperature_like and not self._decimal,
            )
        return self._numbers[column.name]

    def _store(
        self,
        labels: tuple[str, ...],
        column: ValueColumn,
        cell_unit: str,
        rows: Ints,
        block_values: Floats,
        count: int,
    ) -> None:
        values = block_values[rows]
        in_label = next(filter(None, (split_heading(label)[1] for label in labels)), "")
        written_unit = restore_text(cell_unit.strip()) or column.unit
        if column.unit_column is None:
            written_unit = written_unit or in_label
        unit = normal_unit(written_unit)
        name = " ".join([*labels, column.name])
        if unit in (FAHRENHEIT, KELVIN) and _is_temperature(name, values):
            with np.errstate(over="ignore"):
                celsius = (values - 32) / 1.8 if unit == FAHRENHEIT else values - 273.15
                values = np.where(np.abs(values) < OPEN_CHANNEL, np.round(celsius, 10), values)
            unit = CELSIUS
        key = (labels, column.name, split_prefix(unit)[1])
        if key not in self._channels:
            if len(self._channels) >= MAX_CHANNELS:
                raise self._source.error(f"names over {MAX_CHANNELS} channels. Export fewer.")
            self._channels[key] = _Channel(labels, column, unit, written_unit)
        channel = self._channels[key]
        if unit != channel.unit:
            real = np.abs(values) < OPEN_CHANNEL
            values[real] *= scale(unit, channel.unit) or 1.0
        whole = range(self._count, self._count + count)
        channel.rows.append(whole if len(rows) == count else rows + self._count)
        channel.values.add(values)
        channel.has_numbers |= not np.isnan(values).all()

    def series(self) -> NDArray[np.int32] | None:
        """A number for each row's channel, where rows name one."""
        series = self._series.take()
        return series if len(self._label_ids) > 1 else None

    def finish(self, time_ns: Ints) -> tuple[Column, ...]:
        quality = _whole(
            self._quality, np.array(["good"], object).repeat(self._count * bool(self._quality))
        )
        simulated = _whole(self._simulated, np.zeros(self._count, bool))
        channels = self._measured(keep_empty=quality is not None)
        columns = []
        for channel, name in zip(channels, _names(channels), strict=True):
            rows, values = self._joined(channel)
            own = slice(None) if rows is None else rows
            marks = None if quality is None else quality[own]
            written = None if marks is None else values.copy()
            self._blank_invalid_readings(name, channel.unit, values, marks)
            columns.append(
                Column(
                    name,
                    channel.unit,
                    time_ns[own],
                    values,
                    rows,
                    channel.column.index + 1,
                    channel.written_unit,
                    None if simulated is None else simulated[own],
                    marks,
                    written,
                )
            )
        return tuple(columns)

    def _measured(self, keep_empty: bool) -> list[_Channel]:
        """The channels, without columns of text. Notes any text cells in those that remain."""
        channels = [
            channel for channel in self._channels.values() if keep_empty or channel.has_numbers
        ]
        for name, reader in self._numbers.items():
            own = [channel for channel in channels if channel.column.name == name]
            expected = any(c.column.generic or c.column.unit for c in own)
            if reader.words > 9 * reader.numbers and not expected:
                channels = [channel for channel in channels if channel.column.name != name]
            elif own:
                self._source.notes.extend(reader.notes)
                if reader.first_word:
                    line, word = reader.first_word
                    self._source.notes.append(
                        f'"{name}": left out {counted(reader.words, "cell")} with no number, '
                        f'first "{word[:40]}" in line {line}.'
                    )
        return channels

    def _joined(self, channel: _Channel) -> tuple[Ints | None, Floats]:
        values = channel.values.take()
        if all(isinstance(piece, range) for piece in channel.rows) and len(values) == self._count:
            return None, values
        rows = np.concatenate(
            [np.arange(p.start, p.stop) if isinstance(p, range) else p for p in channel.rows]
        )
        channel.rows.clear()
        if channel.labels or (
            channel.column.unit_column is not None and self._has_several_units(channel)
        ):
            order = np.argsort(rows, kind="stable")
            return rows[order], values[order]
        spread = np.full(self._count, np.nan)
        spread[rows] = values
        return None, spread

    def _has_several_units(self, channel: _Channel) -> bool:
        same = [c for c in self._channels.values() if c.column.name == channel.column.name]
        return sum(bool(other.unit) for other in same) > 1

    def _blank_invalid_readings(
        self, name: str, unit: str, values: Floats, marks: NDArray[np.object_] | None
    ) -> None:
        if marks is not None and (bad := set(marks.tolist()) - _USABLE):
            values[np.fromiter(map(bad.__contains__, marks), bool, len(marks))] = np.nan
            self._source.notes.append(
                f'"{name}": readings marked {", ".join(sorted(bad)[:5])} are kept out of fits.'
            )
        false = np.abs(values) >= OPEN_CHANNEL
        if unit == CELSIUS or (not unit and name.casefold().startswith("temperature")):
            false |= (values < _REAL_CELSIUS[0]) | (values > _REAL_CELSIUS[1])
        if false.any():
            self._source.notes.append(
                f'"{name}": left out {counted(int(false.sum()), "reading")} of an open or '
                f"overloaded channel, such as {values[false][0]:g}."
            )
            values[false] = np.nan


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _label(cell: str) -> str:
    text = " ".join(restore_text(cell.strip()).split())
    return unicodedata.normalize("NFC", "".join(filter(str.isprintable, text)))


def _quality(cell: str) -> str:
    word = restore_text(cell.strip())
    return "good" if word.casefold() in _GOOD else sys.intern(word)


def _is_temperature(name: str, values: Floats) -> bool:
    """Whether values in K or F are temperatures, not differences or capacitances."""
    tiny = np.abs(values[~np.isnan(values)]) < 0.01
    return not headings.names_difference(name) and not (
        len(tiny) and tiny.all() and values[~np.isnan(values)].any()
    )


def _whole(pieces: list[tuple[int, NDArray[Any]]], blank: NDArray[Any]) -> NDArray[Any] | None:
    if not pieces:
        return None
    while pieces:
        start, piece = pieces.pop()
        blank[start : start + len(piece)] = piece
    return blank


def _names(channels: Sequence[_Channel]) -> list[str]:
    """Name each channel by the labels and the heading that distinguish it from the others."""
    labels = [[_TAG_KEY.sub("", label) for label in c.labels if label] for c in channels]
    common = set.intersection(*map(set, labels)) if labels else set()
    names = []
    for channel, own in zip(channels, labels, strict=True):
        telling = [label for label in own if not headings.names_value(label)] or own
        parts = [label for label in telling if label not in common]
        if channel.column.generic:
            parts = parts or [label for label in telling[:1] if label != "None"]
        elif not (parts and channel.column.name == f"column {channel.column.index + 1}"):
            parts.append(channel.column.name)
        names.append(" ".join(parts) or channel.column.name)
    duplicates = Counter(names)
    names = [
        f"{name} ({channel.unit or 'no unit'})" if duplicates[name] > 1 else name
        for name, channel in zip(names, channels, strict=True)
    ]
    duplicates = Counter(names)
    return [f"{name} {at}" if duplicates[name] > 1 else name for at, name in enumerate(names, 1)]
