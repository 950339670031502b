"""Convert columns of dates and times to arrays. The order of day and month is decided later."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.files.cells import group_rows
from temcal.analysis.files.options import DATE_ORDERS
from temcal.analysis.files.stamps import TO_SHAPE, ZONE_HOURS, Span, Stamp, parse_shape

Ints = NDArray[np.int64]

SECOND_NS = 10**9
DAY_NS = 86_400 * SECOND_NS
NO_OFFSET = -(2**15)
NO_DATE = -1
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class WrittenDate:
    """Three numbers as they stand in a cell."""

    parts: tuple[int, int, int]
    order: str | None  # None unless the format shows it
    dotted: bool

    def day(self, order: str) -> int | None:
        """Days since 1970, or None if it is no date in that order."""
        if self.order is None and order == "ymd" and self.parts[2] > 99:
            return None
        named = dict(zip(self.order or order, self.parts, strict=True))
        year = named["y"] + (0 if named["y"] > 99 else 2000 if named["y"] < 70 else 1900)
        try:
            day = date(year, named["m"], named["d"]).toordinal() - _EPOCH
        except ValueError:
            return None
        return day if 1900 < year < 2200 else None


@dataclass(frozen=True)
class Stamps:
    valid: NDArray[np.bool_]
    date_id: NDArray[np.int32]  # the date's place among all that were seen, or NO_DATE
    clock_ns: Ints
    offset_min: NDArray[np.int16]  # from UTC, or NO_OFFSET


def read_stamps(cells: Sequence[str], dates: dict[WrittenDate, int]) -> Stamps:
    """Read a block of cells. Dates not seen before are added to `dates`."""
    count = len(cells)
    stamps = Stamps(
        np.zeros(count, bool),
        np.full(count, NO_DATE, np.int32),
        np.zeros(count, np.int64),
        np.full(count, NO_OFFSET, np.int16),
    )
    shapes = "\n".join(cells).translate(TO_SHAPE).split("\n")
    for shape, rows in group_rows(shapes).items():
        if stamp := parse_shape(shape):
            text = "".join(cells if len(rows) == count else [cells[row] for row in rows.tolist()])
            codes = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
            _read_shape(stamp, codes.reshape(len(rows), len(shape)), rows, dates, stamps)
    return stamps


def _read_shape(
    stamp: Stamp,
    codes: NDArray[np.uint8],
    rows: Ints,
    dates: dict[WrittenDate, int],
    into: Stamps,
) -> None:
    def digits(span: Span | int | None) -> Ints:
        value = np.full(len(rows), span if isinstance(span, int) else 0, np.int64)
        if isinstance(span, tuple):
            for at in range(*span):
                value = value * 10 + (codes[:, at] - ord("0"))
        return value

    hour, minute, second = digits(stamp.hour), digits(stamp.minute), digits(stamp.second)
    valid = (minute < 60) & (second <= 60)
    if stamp.afternoon is not None:
        valid &= hour <= (23 if stamp.afternoon else 12)
        hour = hour % 12 + 12 * stamp.afternoon
    clock_ns = (hour * 3600 + minute * 60 + second) * SECOND_NS
    if stamp.fraction:
        start, end = stamp.fraction[0], min(stamp.fraction[1], stamp.fraction[0] + 9)
        clock_ns += digits((start, end)) * 10 ** (9 - (end - start))
    if stamp.zone_sign:
        offset_min = digits(stamp.zone_hours) * 60 + digits(stamp.zone_minutes)
        valid &= offset_min <= 14 * 60
        into.offset_min[rows] = stamp.zone_sign * offset_min
    elif stamp.zone_name in ZONE_HOURS:
        into.offset_min[rows] = ZONE_HOURS[stamp.zone_name] * 60
    if stamp.date:
        first, middle, last = map(digits, stamp.date)
        distinct, which = np.unique((first * 100 + middle) * 10_000 + last, return_inverse=True)
        ids = []
        for packed in distinct.tolist():
            parts = (packed // 1_000_000, packed // 10_000 % 100, packed % 10_000)
            written = WrittenDate(parts, stamp.order, stamp.dotted)
            possible = any(written.day(order) is not None for order in DATE_ORDERS)
            ids.append(dates.setdefault(written, len(dates)) if possible else NO_DATE)
        into.date_id[rows] = np.array(ids)[which]
        valid &= (into.date_id[rows] != NO_DATE) & (clock_ns <= DAY_NS)
    into.valid[rows] = valid
    into.clock_ns[rows] = clock_ns
