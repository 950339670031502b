"""The start and the step that a log's titles give, and the times of rows that have none."""

import re
from collections.abc import Sequence

import numpy as np

from temcal.analysis.files.date_order import resolve_days
from temcal.analysis.files.headings import STEP_TITLE, is_setting, unit_in
from temcal.analysis.files.layout import TEXT, Layout, kind_of
from temcal.analysis.files.numbers import parse_number
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.rows import Source
from temcal.analysis.files.stamp_arrays import DAY_NS, WrittenDate, read_stamps
from temcal.analysis.files.stamps import stamp_of
from temcal.analysis.files.time_forms import UNIT_NS
from temcal.analysis.files.units import scale

_START_KEY = re.compile(r"start|begin|base time|開始", re.I)
_NO_READING = re.compile(r"min|max|mean|average|avg|sum|total|std|start|date|time\b", re.I)


def start_in(titles: Sequence[Sequence[str]], needs_clock: bool) -> str | None:
    """The start as a title gives it, in one entry or as one of "Date" and one of "Time"."""
    entries: dict[str, str] = {}
    for row in (part for title in titles for part in (title[2:], title)):
        if match := re.fullmatch(r"[#\s]*(\D+?)[\s:=]+(\d.*)", " ".join(filter(None, row[:3]))):
            values = (match[2], *row[1:2])
            if value := next((value for value in values if stamp_of(value)), None):
                entries[match[1].casefold()] = value
    found = [value for key, value in entries.items() if _START_KEY.search(key)]
    for prefix in ("start ", ""):
        if date := entries.get(prefix + "date"):
            text = f"{date} {entries.get(prefix + 'time', '')}".strip()
            found.insert(0 if prefix else len(found), text)  # a bare date may be the file's
    stamps = ((text, stamp_of(text)) for text in found)
    return next((t for t, s in stamps if s and s.date and (s.hour or not needs_clock)), None)


def duration_s(text: str) -> float:
    """From "10", "5 min", "00:05:00" or "2 Hz"; 0 if it is none of these."""
    if clock := re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d(?:\.\d+)?)", text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    parts = re.fullmatch(r"(?![1-9]\d*,\d{3}\b)(.*\d) ?(\D*?)(\(s\))?", text)  # 1,000 is unclear
    if not parts or not (number := parse_number(parts[1])) or not 0 < number.value < 1e9:
        return 0
    if to_hz := scale(parts[2], "Hz"):
        return 1 / number.value / to_hz
    return number.value * UNIT_NS.get(unit_in(parts[2] or "s") or "", 0) / 1e9


def find_step_s(source: Source, layout: Layout, titles: Sequence[list[str]]) -> float:
    """The step that the titles give, or 0."""
    steps_s = set()
    own_line = re.search(r"(?i)interval.?units?\W+(\w+)", " ".join(map(" ".join, titles)))
    for row in titles:
        if match := STEP_TITLE.fullmatch(" ".join(filter(None, row))):
            unit = match["unit"] or (own_line[1] if own_line else "")
            texts = [f"{match['value']} {unit}".strip()]
            if match["each"] and len(row) > 1:
                texts = [cell for cell, own in zip(row, layout.sample, strict=False) if any(own)]
            if not (match["rate"] and re.fullmatch(r"[\d.,]+", texts[0])):  # Hz or s?
                steps_s |= set(map(duration_s, texts)) - {0}
    if len(steps_s) > 1:
        steps = " and ".join(f"{step_s:g} s" for step_s in sorted(steps_s))
        raise source.error(f"has titles with steps of {steps}. Give --time-step.")
    pairs = {tuple(row[:2]) for row in titles}
    # LabVIEW gives single readings a step of 1, whenever they were taken.
    untimed = steps_s == {1} and {("Samples", "1"), ("Multi_Headings", "No")} <= pairs
    return 0 if untimed or ("X_Dimension", "Frequency") in pairs else max(steps_s, default=0)


class Steps:
    """Counts rows. Titles between them may begin a segment that has a start of its own."""

    def __init__(self, source: Source, layout: Layout, step_s: float, options: ReadOptions):
        self._source, self._layout, self._step_s = source, layout, step_s
        self._options, self._origin_s, self._count = options, _x0_s(layout.titles), 0
        self._titles: list[list[str]] = []
        self._width = sum(map(any, layout.sample))

    def time_text(self, cells: Sequence[str]) -> str:
        """The next row's time in seconds, or "" if it holds no readings."""
        row = [cell.strip() for cell in cells] or [""]
        if row == [""] or (kind_of(row[0]) == TEXT and self._is_title(row)):
            self._titles.append(row)
            return ""
        if self._titles and any(row):
            self._begin_segment()
        time_s = self._origin_s + self._count * self._step_s
        self._count += 1  # also for a row with no number, which stands for a lost reading
        return f"{time_s:.9f}".rstrip("0").rstrip(".") if any(row) else ""

    def _is_title(self, row: list[str]) -> bool:
        odd = not any(self._layout.sample[0]) or len(row) < self._width or _NO_READING.match(row[0])
        return bool(odd or row in self._layout.header_rows or is_setting(row))

    def _begin_segment(self) -> None:
        titles, self._titles = self._titles, []
        texts = [start_in(own, needs_clock=True) or "" for own in (self._layout.titles, titles)]
        dates: dict[WrittenDate, int] = {}
        starts = read_stamps(texts, dates)
        first_s, origin_s = _x0_s(self._layout.titles), _x0_s(titles)
        if starts.valid.all() and texts[0] != texts[1]:
            order = self._options.date_order
            days = resolve_days(self._source, [*dates], starts.date_id, starts.clock_ns, "", order)
            origin_s = first_s + np.diff(days[starts.date_id] * DAY_NS + starts.clock_ns)[0] / 1e9
        if origin_s not in (0, first_s):
            self._origin_s, self._count = origin_s, 0
            own_s = not self._options.time_step and find_step_s(self._source, self._layout, titles)
            self._step_s = own_s or self._step_s
        elif self._count:
            self._source.notes.append("Counted no step for blank lines or text between rows.")


def _x0_s(titles: Sequence[list[str]]) -> float:
    numbers = (parse_number(cell) for row in titles if row[0] == "X0" for cell in row[1:])
    return next((number.value for number in numbers if number), 0)
