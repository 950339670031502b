"""Read any logger's export into times and named columns."""

import os
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.errors import InputError
from temcal.analysis.files.cells import GrowingArray
from temcal.analysis.files.columns import Column, Readings, counted
from temcal.analysis.files.headings import names_time
from temcal.analysis.files.layout import NUMBER, STAMP, Layout, find_layout, kind_of
from temcal.analysis.files.mixed_channels import ENOUGH_FOR_NUMBERS, ENOUGH_FOR_WORDS, count_signs
from temcal.analysis.files.numbers import decimal_marks
from temcal.analysis.files.options import AUTOMATIC, ReadOptions
from temcal.analysis.files.roles import find_roles
from temcal.analysis.files.rows import Block, Source, open_rows
from temcal.analysis.files.splitting import SPACES
from temcal.analysis.files.stamp_arrays import SECOND_NS, Ints
from temcal.analysis.files.time_columns import find_time
from temcal.analysis.files.timeline import Timeline
from temcal.analysis.files.units import name_key, split_heading
from temcal.analysis.files.zones import Zone

__all__ = ["Column", "Log", "read_log"]

_LINES_NAMED = 5
_ANNOTATIONS = ("#group", "#datatype", "#default")  # above each of InfluxDB's tables


@dataclass(frozen=True)
class Log:
    """The result of `read_log`: the `columns` of readings, and how the file was read.

    `skipped` counts the rows that could not be read. `lines` has the line number of each data row.
    """

    path: str
    encoding: str
    separator: str
    time_name: str
    time_ns: Ints  # of each data row: since 1970 in UTC, or only relative if there is no zone
    zone: Zone | None
    columns: tuple[Column, ...]
    left_out: tuple[str, ...]  # columns of numbers that are no readings, such as row numbers
    skipped: int
    notes: tuple[str, ...]  # what was assumed or left out; show them to the user
    unexplained_hour_line: int | None  # where the clock goes back an hour, in an assumed zone
    lines: NDArray[np.uint32] = field(repr=False)
    _time_texts: Sequence[bytes] = field(repr=False)  # compressed, one entry for each block

    @property
    def rows(self) -> int:
        """The number of data rows."""
        return len(self.time_ns)

    @property
    def dated(self) -> bool:
        """Whether the times are absolute, and not just relative to an unknown start."""
        return self.zone is not None

    def time_texts(self, column: Column) -> Iterator[str]:
        """Yield the time of each of the column's entries, as written in the file."""
        blocks = (zlib.decompress(block).decode() for block in self._time_texts)
        texts = (text for block in blocks for text in block.split("\n"))
        if column.rows is None:
            return texts
        own = np.zeros(self.rows, bool)
        own[column.rows] = True
        return compress(texts, own)

    def line(self, column: Column, entry: int) -> int:
        """Return the file's line number, from 1, of the column's entry with this index."""
        return int(self.lines[entry if column.rows is None else column.rows[entry]])

    def column(self, name: str, option: str = "--value") -> Column:
        """Return the column with this name or position, or the only one whose name contains it.

        Raises `InputError` if none or several match. The message tells the user to give `option`.
        """
        key, bare = name_key(name), name_key(split_heading(name)[0])
        for matches in (
            [c for c in self.columns if c.name == name],
            [c for c in self.columns if key and name_key(c.name) == key],
            [c for c in self.columns if bare and name_key(c.name) == bare],
            [c for c in self.columns if str(c.position) == name],
            [c for c in self.columns if key and key in name_key(c.name) and not key.isdecimal()],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(
                    f'{self.path}: "{name}" fits several columns. '
                    f"Give {option} with one of {listed(matches)}."
                )
        raise InputError(
            f'{self.path}: has no column "{name}" with numbers. '
            f"Give {option} with one of {listed(self.columns)}."
        )


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(f'"{column.name}"' for column in columns[:30]) + ", …" * (len(columns) > 30)


def read_log(path: str | os.PathLike[str], options: ReadOptions = AUTOMATIC) -> Log:
    """Read a CSV, text or xlsx log, detecting its encoding, layout, time format and units.

    `options` overrides what is detected. The returned `Log` lists any assumptions in `notes`.
    Raises `InputError` if the file cannot be read or is ambiguous, naming the option to give.

    >>> import pathlib, tempfile
    >>> lines = ["time;room (°C)", "2026-03-01T09:00Z;23,1", "2026-03-01T09:01Z;23,4"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text(os.linesep.join(lines), encoding="utf-8", newline="")
    ...     room = read_log(path).column("room")
    >>> room.unit, room.values.tolist(), np.diff(room.time_s).tolist()
    ('degC', [23.1, 23.4], [60.0])
    """
    with open_rows(path, options) as source:
        first = next(source.blocks)
        layout = find_layout(source, first, options.header) or _layout_by_numbers(source, first)
        if layout is None:
            hint = "Check the export." if any(row[1:] for row in first.rows) else "Try --separator."
            raise source.error(f"has no rows of numbers at its start. {hint}")
        reader = _Reader(source, layout, options)
        reader.read(first.after(layout.body_at))
        for block in source.blocks:
            reader.read(block)
        log = reader.finish()
    if not reader.all_labels:
        return log
    if not Path(path).is_file():  # a pipe cannot be read again
        raise source.error(f"has several channels. Give --channel-column {reader.all_labels}.")
    log = read_log(path, replace(options, channel_column=reader.all_labels))
    note = f"Took column {reader.all_labels} as channels' names; --channel-column none does not."
    return replace(log, notes=(*log.notes, note))


def _layout_by_numbers(source: Source, block: Block) -> Layout | None:
    """For a header whose first channels have only words, such as "on" and "off"."""
    keep = [at == 0 or NUMBER in map(kind_of, row) for at, row in enumerate(block.rows)]
    thinned = Block(list(compress(block.lines, keep)), list(compress(block.rows, keep)))
    return layout if (layout := find_layout(source, thinned)) and layout.header_rows else None


class _Reader:
    """Reads the rows below a header, and follows the header when it changes further down."""

    def __init__(self, source: Source, layout: Layout, options: ReadOptions) -> None:
        self._source, self._options = source, options
        self.all_labels = ""  # as --channel-column, if the whole file shows more than its start
        self._follow(layout)
        self._time_name = " + ".join(map(layout.name, self._time.indices)) or "row order"
        self._label_ids = {i: GrowingArray(np.int32) for i in self._roles.possible_labels}
        marks = decimal_marks(cell for cells in layout.sample for cell in cells)[0]
        self._timeline = Timeline(source, layout, self._time, options, marks)
        self._readings = Readings(source, options.decimal, marks)
        self._lines = GrowingArray(np.uint32)
        self._time_texts: list[bytes] = []
        self._skipped = 0
        self._skipped_lines: list[int] = []
        self._carried = Block([], [])

    def _follow(self, layout: Layout) -> None:
        self._layout = layout
        self._time = find_time(self._source, layout, self._options)
        self._roles = find_roles(self._source, layout, self._time, self._options.channel_column)

    def read(self, block: Block) -> None:
        if self._carried.rows:
            block = Block([*self._carried.lines, *block.lines], self._carried.rows + block.rows)
            self._carried = Block([], [])
        while (at := self._read_to_next_header(block)) is not None:
            block = block.after(at)
            layout = find_layout(self._source, block)
            if layout is None or not layout.header_rows:
                if len(block.rows) < 10:
                    self._carried = block  # its rows come with the next block
                    return
                self._skip([block.lines[0]])
                block = block.after(1)
                continue
            before = self._time
            if not before.step_s:
                self._follow(layout)
            if before.step_s or (self._time.form, self._time.unit) != (before.form, before.unit):
                raise self._source.error(
                    "another table begins, with times of another kind. Save each by itself.",
                    block.lines[0],
                )
            self._skip(block.lines[: len(layout.titles)])
            block = block.after(layout.body_at)

    def _read_to_next_header(self, block: Block) -> int | None:
        if not block.rows:
            return None
        width = len(self._layout.headings)
        # Cells beyond the header's width matter only to `_is_misaligned`.
        rows = block.rows
        odd = [] if set(map(len, rows)) == {width} else [len(row) != width for row in rows]
        columns: list[Sequence[str]] = list(
            zip_longest(*((row[:width] for row in rows) if odd else rows), fillvalue="")
        )
        columns += [[""] * len(rows)] * (width - len(columns))
        stamps, texts = self._timeline.read(self._time, columns, block)
        keep = stamps.valid
        for at in compress(range(len(rows)), odd):
            keep[at] &= not self._is_misaligned(rows[at])

        if (index := self._roles.row_numbers) is not None:
            # Drop summary rows, such as "Max" with the time of the maximum.
            keep &= np.array([not cell.strip()[:1].isalpha() for cell in columns[index]])

        header_at = None
        for at in np.flatnonzero(~keep).tolist():
            cells = [cell.strip() for cell in rows[at]]
            if not any(cells) or cells[0] in _ANNOTATIONS or cells in self._layout.header_rows:
                continue
            if not (self._time.indices or texts[at] or cells[0] in self._layout.headings):
                continue  # the titles of a segment
            if self._is_new_header(cells, set_apart=at > 0 and not keep[at - 1]):
                header_at = at
                keep[at:] = False
                break
            self._skip([block.lines[at]])
        lines = block.lines
        if not keep.all():
            chosen = keep.tolist()
            columns = [list(compress(cells, chosen)) for cells in columns]
            lines, texts = list(compress(lines, chosen)), list(compress(texts, chosen))
        if lines:
            self._timeline.keep(stamps, keep)
            self._readings.add(self._roles, columns, lines)
            for index in self._label_ids.keys() & self._roles.possible_labels:
                self._label_ids[index].add(np.fromiter(map(hash, columns[index]), np.int64))
            self._lines.add(lines)
            self._time_texts.append(zlib.compress("\n".join(texts).encode(), 1))
        return header_at

    def _is_misaligned(self, row: Sequence[str]) -> bool:
        """Whether cells may have slid into the wrong columns."""
        if self._source.encoding == "xlsx":
            return False
        if self._source.separator == SPACES and any(
            any(self._layout.sample[c.index]) for c in self._roles.values if c.index >= len(row)
        ):
            return True
        return any(
            kind_of(cell.strip()) in (NUMBER, STAMP) for cell in row[len(self._layout.headings) :]
        )

    def _is_new_header(self, cells: list[str], *, set_apart: bool) -> bool:
        if sum(map(bool, cells)) < 2:
            return False
        known = {self._layout.headings[index] for index in self._time.indices} - {""}
        repeats = any(cell in known or name_key(cell) == "time" for cell in cells)
        named = set_apart and any(map(names_time, cells)) and NUMBER not in map(kind_of, cells)
        return (repeats or named) and STAMP not in map(kind_of, cells)

    def _skip(self, lines: Sequence[int]) -> None:
        self._skipped += len(lines)
        self._skipped_lines += lines[: _LINES_NAMED - len(self._skipped_lines)]

    def _check_labels(self, columns: Sequence[Column], rows: int) -> None:
        labels = list(self._roles.labels)
        for index in sorted(self._label_ids.keys() & self._roles.possible_labels):
            ids, name = self._label_ids[index].take(), self._layout.name(index)
            others = [c for c in columns if c.position != index + 1 and len(ids) == rows]
            signs = [n for column in others if (n := count_signs(ids, column)) is not None]
            numbered = self._layout.kind(index) == NUMBER  # readings can show signs by chance
            enough = ENOUGH_FOR_NUMBERS if numbered else ENOUGH_FOR_WORDS
            if 2 * sum(count >= enough for count in signs) > len(signs):
                labels.append(index)
                self.all_labels = "+".join(str(label + 1) for label in labels)
            elif signs and (all(signs) or (not numbered and (any(signs) or len(signs) == 1))):
                self._source.notes.append(f'"{name}" may name channels; see --channel-column.')

    def finish(self) -> Log:
        source = self._source
        carried = zip(self._carried.lines, self._carried.rows, strict=True)
        self._skip([line for line, row in carried if any(row)])
        if not self._time_texts:
            raise source.error(
                f'no time in "{self._time_name}" can be read. Write times like '
                "2026-03-01 09:00:00, or give another --time.",
                next(iter(self._skipped_lines), None),
            )
        lines = self._lines.take()
        series = self._readings.series()
        if series is not None and not self._time.indices:
            raise source.error("has rows of several channels, but no times. Save each by itself.")
        times = self._timeline.finish(series, lambda row: int(lines[row]))
        columns = self._readings.finish(times.time_ns)
        if not columns:
            raise source.error(f'has no column of measured numbers beside "{self._time_name}".')
        self._check_labels(columns[:5], len(lines))
        if self._skipped:
            named = ", ".join(map(str, self._skipped_lines))
            source.notes.append(
                f"Skipped {counted(self._skipped, 'row')} with no readable time or with cells out "
                f"of place: line {named}{', …' * (self._skipped > _LINES_NAMED)}."
            )
        source.notes.extend(_name_warnings(columns, source.encoding, self._options))
        hour_line = None
        if step := _step_back(columns[0], lines):
            line, size_s, usual_s = step
            assumed = times.zone is not None and times.zone.assumed
            hour_line = line if assumed and abs(size_s + usual_s - 3600) <= 60 else None
            hint = " If daylight saving ended there, give the logger's --timezone."
            source.notes.append(
                f"The time steps back by {size_s:g} s in line {line}.{hint * bool(hour_line)}"
            )
        return Log(
            source.name,
            source.encoding,
            source.separator,
            self._time_name,
            times.time_ns,
            times.zone,
            columns,
            self._roles.left_out,
            self._skipped,
            tuple(dict.fromkeys(source.notes)),
            hour_line,
            lines,
            self._time_texts,
        )


def _name_warnings(columns: Sequence[Column], encoding: str, options: ReadOptions) -> Iterator[str]:
    firsts: dict[str, Column] = {}
    for column in columns:
        first = firsts.setdefault(name_key(column.name), column)
        if first is not column and column.rows is not None:
            yield f'Took "{first.name}" and "{column.name}" as two channels; they look alike.'
    garbled = [column.name for column in columns if re.search(r"[^ -~]{3}", column.name)]
    if garbled and encoding == "cp1252" and not options.encoding:
        yield f'Read as Windows-1252. If "{garbled[0]}" looks wrong, give --encoding.'


def _step_back(column: Column, lines: NDArray[np.uint32]) -> tuple[int, float, float] | None:
    """The line and size of the first step against the file's order, and the usual step."""
    steps_s = np.diff(column.time_ns) / SECOND_NS
    if np.count_nonzero(steps_s < 0) > np.count_nonzero(steps_s > 0):
        steps_s = -steps_s  # newest first
    if not len(back := np.flatnonzero(steps_s < 0)):
        return None
    entry = int(back[0]) + 1
    line = lines[entry if column.rows is None else column.rows[entry]]
    return int(line), -float(steps_s[back[0]]), float(np.median(steps_s))
