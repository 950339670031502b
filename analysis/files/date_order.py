"""Decide whether 01/02/03 has day, month or year first. Without evidence it is an error."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.files.options import DATE_ORDERS
from temcal.analysis.files.rows import Source
from temcal.analysis.files.stamp_arrays import DAY_NS, Ints, WrittenDate, read_stamps

_LABELS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_DATE_IN_TITLE = re.compile(
    r"\b(?:\d{1,4}[-/.年]\d\d?[-/.月]\d{1,4}|\d\d?[- ][^\W\d]{3,9}[- ]\d{2,4}"
    r"|[^\W\d]{3,9} \d\d?,? \d{4})"
)
_UNIX_STYLE_DATE = re.compile(r"\b([A-Z][a-z]{2} +\d\d?) \d\d:\d\d:\d\d (?:\S+ )?(\d{4})\b")
_PATTERN = re.compile(r"\b(dd?|mm?|yy|yyyy)[-/.](dd?|mm?)[-/.](dd?|mm?|yy|yyyy)\b", re.I)


def resolve_days(
    source: Source,
    dates: Sequence[WrittenDate],
    date_id: NDArray[np.int32],
    clock_ns: Ints,
    titles: str,
    given: str | None,
) -> Ints:
    """Days since 1970 for each of `dates`."""
    days: dict[str, list[int]] = {}
    for order in [given] if given else DATE_ORDERS:
        read = [written.day(order) for written in dates]
        whole = [day for day in read if day is not None]
        if len(whole) == len(read) and whole not in days.values():
            days[order] = whole
    if not days:
        raise source.error(_order_error(dates, given))
    if len(days) > 1:
        reason = _narrow(days, dates, date_id, clock_ns, titles)
        if len(days) > 1:
            example = next(
                at for at in range(len(dates)) if len({d[at] for d in days.values()}) > 1
            )
            readings = " or ".join(_long_date(days[order][example]) for order in days)
            raise source.error(
                f"cannot tell the order of day and month: {_written(dates[example])} may be "
                f"{readings}. Give {' or '.join(f'--date-order {order}' for order in days)}."
            )
        source.notes.append(
            f"Read dates as {_LABELS[next(iter(days))]}, {reason}; --date-order says otherwise."
        )
    return np.array(next(iter(days.values())), np.int64)


def _narrow(
    days: dict[str, list[int]],
    dates: Sequence[WrittenDate],
    date_id: NDArray[np.int32],
    clock_ns: Ints,
    titles: str,
) -> str:
    """Drop orders from `days`, strongest evidence first, and give the last reason used."""
    changes = np.flatnonzero(np.diff(date_id))
    within_day = np.abs(np.delete(np.diff(clock_ns), changes)[:100_000])
    within_day = within_day[within_day > 0]
    usual_step_ns = float(np.median(within_day)) if len(within_day) else 0.0

    def steps_ns(order: str) -> Ints:
        day = np.array(days[order], np.int64)
        whole_days = day[date_id[changes + 1]] - day[date_id[changes]]
        return whole_days * DAY_NS + clock_ns[changes + 1] - clock_ns[changes]

    def runs_through_midnight(order: str) -> bool:
        return bool(np.any(np.abs(steps_ns(order)) <= min(3 * usual_step_ns, DAY_NS)))

    def runs_one_way(order: str) -> bool:
        steps = steps_ns(order)
        return len(steps) > 1 and bool(np.all(steps > 0) or np.all(steps < 0))

    stated = {"".join(part[0] for part in parts).lower() for parts in _PATTERN.findall(titles)}
    title_dates = find_dates(titles)
    sure_days = {written.day(written.order) for written in (*title_dates, *dates) if written.order}
    shown = {
        orders[0]
        for written in title_dates
        if written.order is None and len(orders := _orders(written)) == 1
    }
    next_year = (datetime.now(UTC).date() - date(1970, 1, 1)).days + 366
    dotted = all(written.dotted for written in dates)
    evidence = (
        ("since only then do times run on evenly at midnight", runs_through_midnight),
        ("as the header says", stated.__contains__),
        ("which agrees with the date in the titles", lambda o: not sure_days.isdisjoint(days[o])),
        ("as in the titles", shown.__contains__),
        ("since only then are the rows in order", runs_one_way),
        ("since they would otherwise lie in the future", lambda o: max(days[o]) < next_year),
        ("as is the custom for dates with dots", lambda o: not dotted or o != "mdy"),
    )
    for reason, holds in evidence:
        failed = [order for order in days if not holds(order)]
        if len(failed) < len(days):
            for order in failed:
                del days[order]
        if len(days) == 1:
            return reason
    return ""


def find_dates(text: str) -> list[WrittenDate]:
    found = _DATE_IN_TITLE.findall(text) + [" ".join(p) for p in _UNIX_STYLE_DATE.findall(text)]
    found += [
        str(np.datetime64(int(s), "s")) for s in re.findall(r"(?i)seconds\W+(1\d{9})\b", text)
    ]
    dates: dict[WrittenDate, int] = {}
    read_stamps(found or [""], dates)
    return list(dates)


def _orders(written: WrittenDate) -> list[str]:
    return [order for order in DATE_ORDERS if written.day(order) is not None]


def _order_error(dates: Sequence[WrittenDate], given: str | None) -> str:
    if given:
        odd = next(written for written in dates if written.day(given) is None)
        return f"{_written(odd)} is not {_LABELS[given]}. Give another --date-order."
    odd, other = (next(d for d in dates if d.day(order) is None) for order in ("dmy", "mdy"))
    return (
        f"has dates in more than one order, such as {_written(odd)} and {_written(other)}. "
        "Write them all alike."
    )


def _written(written: WrittenDate) -> str:
    return ("." if written.dotted else "/").join(f"{part:02}" for part in written.parts)


def _long_date(day: int) -> str:
    return f"{date(1970, 1, 1) + timedelta(day):%d %B %Y}".lstrip("0")
