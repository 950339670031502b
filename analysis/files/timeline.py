"""Collect a log's times block by block, then resolve date order and zone for all of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.errors import InputError
from temcal.analysis.files.cells import GrowingArray, NumberColumn
from temcal.analysis.files.date_order import resolve_days
from temcal.analysis.files.headings import unit_in
from temcal.analysis.files.layout import Layout
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.rows import Block, Source
from temcal.analysis.files.stamp_arrays import (
    DAY_NS,
    NO_DATE,
    NO_OFFSET,
    SECOND_NS,
    Ints,
    Stamps,
    WrittenDate,
    read_stamps,
)
from temcal.analysis.files.stamps import stamp_of
from temcal.analysis.files.steps import Steps, start_in
from temcal.analysis.files.time_forms import EPOCH_RANGE_S, SERIAL_OF_1970, UNIT_NS, TimeColumns
from temcal.analysis.files.zones import Zone, fixed_zone, local_zone, named_zone, to_utc, zone_in

_LARGEST_NS = 4.5e18  # so that a difference of two times still fits


@dataclass(frozen=True)
class Times:
    time_ns: Ints
    zone: Zone | None  # None where the times are only relative


class Timeline:
    def __init__(
        self,
        source: Source,
        layout: Layout,
        columns: TimeColumns,
        options: ReadOptions,
        marks_in_file: set[str],
    ) -> None:
        self._source, self._layout, self._columns, self._options = source, layout, columns, options
        decimal = "." if columns.step_s else options.decimal
        self._numbers = NumberColumn(source, decimal, marks_in_file)
        self._fractions = NumberColumn(source, None, marks_in_file, never_thousands=True)
        self._dates: dict[WrittenDate, int] = {}
        self._last_date = ""
        self._date_id = GrowingArray(np.int32)
        self._clock_ns = GrowingArray(np.int64)
        self._offset_min = GrowingArray(np.int16)
        self._steps = Steps(source, layout, columns.step_s, options)
        stamps = [stamp_of(cell) for index in columns.indices[:1] for cell in layout.sample[index]]
        self._has_dates = columns.form not in ("number", "minutes") and (
            columns.form != "stamp" or any(stamp and stamp.date for stamp in stamps)
        )

    def read(
        self, found: TimeColumns, columns: Sequence[Sequence[str]], block: Block
    ) -> tuple[Stamps, list[str]]:
        """A block's times, and their original text. `keep` takes those of its data rows."""
        texts = found.texts(columns) if found.indices else [*map(self._steps.time_text, block.rows)]
        if found.form == "date and clock":
            columns = self._with_dates_filled_down(columns, found.indices[0])
        if found.form == "number":
            stamps = self._read_numbers(texts, block.lines)
        else:
            stamps = read_stamps(found.stamps(columns, texts), self._dates)
            stamps.valid[(stamps.date_id != NO_DATE) != self._has_dates] = False
        if found.subsecond is not None:
            parts = self._fractions.read(columns[found.subsecond], block.lines)[0]
            unit_ns = UNIT_NS[found.subsecond_unit]
            parts_ns = np.rint(np.clip(np.nan_to_num(parts), 0, SECOND_NS / unit_ns) * unit_ns)
            stamps.clock_ns[:] += parts_ns.astype(np.int64) * (stamps.clock_ns % SECOND_NS == 0)
        return stamps, texts

    def _with_dates_filled_down(
        self, columns: Sequence[Sequence[str]], index: int
    ) -> list[Sequence[str]]:
        dates = list(accumulate(columns[index], lambda a, b: b or a, initial=self._last_date))
        self._last_date = dates[-1]
        return [*columns[:index], dates[1:], *columns[index + 1 :]]

    def keep(self, stamps: Stamps, rows: NDArray[np.bool_]) -> None:
        self._date_id.add(stamps.date_id[rows])
        self._clock_ns.add(stamps.clock_ns[rows])
        self._offset_min.add(stamps.offset_min[rows])

    def _read_numbers(self, texts: Sequence[str], lines: Sequence[int]) -> Stamps:
        unit, count = self._columns.unit, len(texts)
        values, units = self._numbers.read(texts, lines)
        unit_ns = np.array([UNIT_NS[unit_in(own) or unit] for own in units or [""]])
        if self._columns.step_s and self._columns.indices:
            values = (
                np.clip(values - self._layout.numbers(0)[0], -1e19, 1e19) * self._columns.step_s
            )
        if unit == "serial":
            values = values - SERIAL_OF_1970
        valid = np.abs(values) < _LARGEST_NS / unit_ns
        valid &= np.array([not own or bool(unit_in(own)) for own in units or [""]])
        if self._columns.since_1970:
            valid &= values >= EPOCH_RANGE_S[0] * SECOND_NS / unit_ns
        # A float holds a date only to about a microsecond, and serial days to a millisecond.
        grain_ns = 10**6 if unit == "serial" else 10**3 if self._columns.since_1970 else 1
        time_ns = np.rint(np.where(valid, values, 0) * (unit_ns / grain_ns)).astype(np.int64)
        time_ns = time_ns * grain_ns + self._columns.epoch_s * SECOND_NS
        if unit == "ns":
            exact = [row for row in np.flatnonzero(valid).tolist() if texts[row].isdecimal()]
            time_ns[exact] = [int(texts[row]) for row in exact]
        offset_min = np.full(count, 0 if self._columns.since_1970 else NO_OFFSET, np.int16)
        return Stamps(valid, np.full(count, NO_DATE, np.int32), time_ns, offset_min)

    def finish(self, series: NDArray[np.int32] | None, line_of: Callable[[int], int]) -> Times:
        date_id, time_ns = self._date_id.take(), self._clock_ns.take()
        offset_min = self._offset_min.take()
        self._source.notes.extend(self._numbers.notes)
        if self._has_dates:
            time_ns += (self._days(list(self._dates), date_id, time_ns) * DAY_NS)[date_id]
        elif not self._columns.since_1970 and self._columns.unit != "serial":
            return self._from_start(time_ns, series, line_of)
        elif self._columns.unit == "serial":
            time_ns = _without_rounding_errors(time_ns)
        if self._options.start:
            raise self._source.error("has dates of its own. Leave out --start.")
        return self._in_utc(time_ns, offset_min, series, line_of)

    def _days(
        self, dates: Sequence[WrittenDate], date_id: NDArray[np.int32], clock_ns: Ints
    ) -> Ints:
        lines = [" ".join(row) for row in (*self._layout.titles, *self._layout.header_rows)]
        order = self._options.date_order
        return resolve_days(self._source, dates, date_id, clock_ns, "\n".join(lines), order)

    def _in_utc(
        self,
        wall_ns: Ints,
        offset_min: NDArray[np.int16],
        series: NDArray[np.int32] | None,
        line_of: Callable[[int], int],
    ) -> Times:
        stated = offset_min != NO_OFFSET
        zone = self._zone()
        if stated.all():
            wall_ns -= offset_min.astype(np.int64) * 60 * SECOND_NS
            return Times(wall_ns, fixed_zone(int(offset_min[0])))
        if stated.any():
            rows = np.flatnonzero(~stated)
            time_ns = wall_ns - np.where(stated, offset_min, 0).astype(np.int64) * 60 * SECOND_NS
            own = None if series is None else series[rows]
            time_ns[rows], zone = to_utc(
                self._source, wall_ns[rows], zone, own, lambda at: line_of(int(rows[at]))
            )
        else:
            time_ns, zone = to_utc(self._source, wall_ns, zone, series, line_of)
        if zone.assumed:
            self._source.notes.append(
                f"No certain time zone is stated: assumed this computer's, {zone.name}; "
                "--timezone gives another."
            )
        return Times(time_ns, zone)

    def _zone(self) -> Zone:
        if self._options.timezone:
            return named_zone(self._options.timezone)
        for row in self._layout.header_rows:
            if zone := zone_in(" ".join(row[i] for i in self._columns.indices if i < len(row))):
                return zone
        for title in (" ".join(filter(None, row)) for row in self._layout.titles):
            about_zone = re.search(r"zone|\btz\b|times? (are |is )?in|utc offset", title, re.I)
            if about_zone and (zone := zone_in(title[about_zone.end() :])):
                return zone
        return local_zone()

    def _from_start(
        self, time_ns: Ints, series: NDArray[np.int32] | None, line_of: Callable[[int], int]
    ) -> Times:
        """Times without dates count from a start, which the user or a title may give."""
        on_clock = self._columns.form == "stamp"
        if on_clock:
            midnights = np.diff(time_ns, prepend=time_ns[0]) < -DAY_NS * 0.6
            time_ns = time_ns + np.cumsum(midnights) * DAY_NS
        text = self._options.start or start_in(self._layout.titles, needs_clock=not on_clock)
        if text is None:
            return Times(time_ns, None)
        dates: dict[WrittenDate, int] = {}
        start = read_stamps([text], dates)
        try:
            if not (start.valid[0] and dates):
                raise InputError(f'--start: "{text}" is no date. Write it like 2026-03-01T09:00.')
            day_ns = self._days(list(dates), start.date_id, start.clock_ns) * DAY_NS
        except InputError:
            if self._options.start:
                raise
            return Times(time_ns, None)
        if not self._options.start:
            self._source.notes.append(f"Counted times from {text}, which the titles give.")
        # A clock that begins at zero shows the time since the start; any other, the time of day.
        elapsed = time_ns[0] < 60 * SECOND_NS or not (
            start.clock_ns[0] == 0 or abs(time_ns[0] - start.clock_ns[0]) < 3600 * SECOND_NS
        )
        if on_clock and not elapsed:
            offset_min = np.full(len(time_ns), start.offset_min[0], np.int16)
            return self._in_utc(day_ns + time_ns, offset_min, series, line_of)
        origin = self._in_utc(day_ns + start.clock_ns, start.offset_min, None, line_of)
        if int(origin.time_ns[0]) + int(time_ns.max()) >= 2**63:
            raise self._source.error("its times run for centuries. Give the right --time-unit.")
        return Times(origin.time_ns[0] + time_ns, origin.zone)


def _without_rounding_errors(time_ns: Ints) -> Ints:
    """Round to whole seconds if all are near one: six-decimal serial days err by up to 43 ms."""
    seconds_ns = (time_ns + SECOND_NS // 2) // SECOND_NS * SECOND_NS
    return seconds_ns if np.abs(seconds_ns - time_ns).max() < 0.05 * SECOND_NS else time_ns
