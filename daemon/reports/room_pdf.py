"""The room's record as a PDF for the quality manual."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC
from importlib.metadata import version
from typing import TypeVar

import numpy as np
from matplotlib import dates

from temcal.daemon.config.alerts import Band
from temcal.daemon.config.lab import Lab
from temcal.daemon.core.text import amount_text, duration_text, shown_unit, time_text
from temcal.daemon.core.times import LATEST_NS
from temcal.daemon.limits.band import Span
from temcal.daemon.limits.engine import gap_s
from temcal.daemon.reports import style
from temcal.daemon.reports.room import Channel, Excursion, RoomRecord
from temcal.daemon.reports.style import Flowable

LONGEST_TABLE = 200
LONGEST_CELL = 300

T = TypeVar("T")


def room_pdf(record: RoomRecord, lab: Lab) -> bytes:
    period = f"{time_text(record.period.start_ns)} to {time_text(record.period.end_ns)}"
    facts = {
        "Laboratory": lab.name,
        "Place": lab.place,
        "Bench": record.bench,
        "Period": period,
        "Result": _result(record),
        "Other units": " ".join(record.left_out),
        "Made": f"{time_text(time.time_ns(), 'minute')}, by temcal {version('temcal')}",
    }
    story = [
        style.title("Record of environmental conditions"),
        style.facts(fact for fact in facts.items() if fact[1]),
        *_ranges(record),
        *(part for channel in record.channels for part in _chart(channel, record.period)),
        *_excursions(record),
        *_calibrations(record),
        *_gaps(record),
        style.closing("End of record"),
    ]
    marks = [style.SIMULATED_MARK] if record.simulated else []
    return style.build_pdf(story, name=f"{record.bench}, {period}", author=lab.name, marks=marks)


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def _result(record: RoomRecord) -> str:
    gaps = _counted(sum(len(channel.tally.gaps) for channel in record.channels), "gap")
    if not any(channel.tally.band and channel.tally.count for channel in record.channels):
        return f"No channel has both a band and readings, so nothing is judged; {gaps}."
    affected = {run.id for excursion in record.excursions for run in excursion.runs}
    return (
        f"{_counted(len(record.excursions), 'excursion').capitalize()}, "
        f"{_counted(len(affected), 'calibration')} during one, and {gaps} in the record."
    )


def _time(time_ns: int) -> str:
    return "–" if time_ns == LATEST_NS else time_text(time_ns).removesuffix(" UTC")


def _figure(value: float | None, unit: str) -> str:
    if value is None:
        return "–"
    return amount_text(value, unit) if unit != "degC" else f"{value:.2f} °C"


def _percent(share: float | None) -> str:
    """Rounded down, so that only an unbroken record reads 100."""
    return "–" if share is None else f"{math.floor(round(share * 1e4, 6)) / 100:.2f} %"


def _band(band: Band | None, unit: str) -> str:
    if band is None:
        return "none"
    if band.below is None:
        return f"up to {amount_text(band.above, unit)}"
    if band.above is None:
        return f"from {amount_text(band.below, unit)}"
    return f"{amount_text(band.below, '')} to {amount_text(band.above, unit)}"


def _ranges(record: RoomRecord) -> Iterator[Flowable]:
    rows = []
    for channel in record.channels:
        tally, unit = channel.tally, channel.unit
        rows.append(
            [
                channel.name,
                _band(tally.band, unit),
                *(_figure(value, unit) for value in (tally.minimum, tally.mean, tally.maximum)),
                _percent(tally.in_band_share),
                duration_text(tally.outside_s) if tally.band else "–",
                _percent(1 - sum(gap.seconds for gap in tally.gaps) / record.period.seconds),
            ]
        )
    yield style.heading("Range and time in band")
    headings = ("Channel", "Band", "Lowest", "Mean", "Highest", "In band", "Outside", "Recorded")
    yield style.table(headings, rows, (4, 4, 3, 3, 3, 3, 3, 3), right=range(2, 8))
    yield style.caption(
        "A reading stands for the time until the next. Time in band is a share of the recorded "
        "time: a gap counts neither as inside nor as outside. The bands are those in force when "
        "this record was made. All times are in UTC."
    )


def _moments(times_ns: Sequence[int]) -> "np.typing.NDArray[np.datetime64]":
    return np.array(times_ns, dtype="datetime64[ns]")


def _chart(channel: Channel, period: Span) -> Iterator[Flowable]:
    if not channel.outline:
        return
    label = ", ".join(filter(None, (channel.name, shown_unit(channel.unit))))
    figure, axes = style.new_chart("", label, height_mm=58)
    rows = [
        (b.time_ns + channel.bucket_ns // 2, b.minimum, b.mean, b.maximum) for b in channel.outline
    ]
    wide = [gap for gap in channel.tally.gaps if gap.end_ns - gap.start_ns > 2 * channel.bucket_ns]
    rows += [((gap.start_ns + gap.end_ns) // 2, math.nan, math.nan, math.nan) for gap in wide]
    times_ns, low, mean, high = zip(*sorted(rows), strict=True)
    times = _moments(times_ns)
    axes.fill_between(times, low, high, color=style.BLUE, alpha=0.3, linewidth=0, label="range")
    axes.plot(times, mean, color=style.BLUE, linewidth=0.7, label="mean")
    limits = [limit for limit in channel.tally.band or () if limit is not None]
    for index, limit in enumerate(limits):
        axes.axhline(limit, color=style.RED, ls="--", lw=0.8, label=None if index else "limit")
    shaded = (
        ("excursion", style.ORANGE, [each.span for each in channel.excursions]),
        ("gap", style.GREY, channel.tally.gaps),
    )
    for name, colour, spans in shaded:
        for index, span in enumerate(_longest(spans, lambda span: span)):
            start, end = _moments(span)
            axes.axvspan(start, end, color=colour, alpha=0.2, lw=0.3, label=None if index else name)
    axes.set_xlim(*_moments(period))
    axes.ticklabel_format(axis="y", useOffset=False)
    locator = dates.AutoDateLocator(tz=UTC)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    formatter = dates.ConciseDateFormatter(locator, tz=UTC, show_offset=False)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(formatter)
    figure.legend(loc="outside upper right", ncols=5, fontsize=8, frameon=False)
    yield style.chart(figure)


def _longest(items: Sequence[T], span_of: Callable[[T], Span]) -> list[T]:
    """The longest items, as many as a table holds, in time order."""
    by_length = sorted(items, key=lambda item: span_of(item).seconds, reverse=True)
    return sorted(by_length[:LONGEST_TABLE], key=span_of)


def _left_out(count: int) -> str:
    cut = count > LONGEST_TABLE
    return f" These are the longest {LONGEST_TABLE} of {count}; the CSV has all." if cut else ""


def _acknowledged(excursion: Excursion) -> str:
    if not excursion.signatures:
        return "nobody" if excursion.alerted else "no alert was raised"
    lines = [
        f"{signed.by}, {_time(signed.time_ns)}" + (f": {signed.note}" if signed.note else "")
        for signed in excursion.signatures
    ]
    text = "; ".join(lines)
    return text if len(text) <= LONGEST_CELL else text[:LONGEST_CELL] + "…"


def _excursions(record: RoomRecord) -> Iterator[Flowable]:
    yield style.heading("Excursions")
    if not record.excursions:
        yield style.body("None was recorded.")
        return
    units = {channel.name: channel.unit for channel in record.channels}
    rows = [
        [
            f"{each.channel}, {each.side}",
            _time(each.span.start_ns),
            "not ended" if each.ongoing else _time(each.span.end_ns),
            "> " * each.ongoing + duration_text(each.span.seconds),
            _figure(each.peak, units[each.channel]),
            _acknowledged(each),
        ]
        for each in _longest(record.excursions, lambda each: each.span)
    ]
    headings = ("Channel", "From", "To", "Lasted", "Peak", "Acknowledged by")
    yield style.table(headings, rows, (3.6, 5, 5, 2.8, 2.6, 7), right=(3, 4))
    yield style.caption(
        "Each runs from the first reading outside the band until the value is back inside by the "
        "rule's hysteresis. Those too short for an alert are included, and only what lies in the "
        "period is shown." + _left_out(len(record.excursions))
    )


def _calibrations(record: RoomRecord) -> Iterator[Flowable]:
    yield style.heading("Calibrations during an excursion")
    rows = []
    for run in record.runs:
        if during := [each for each in record.excursions if run in each.runs]:
            sides = ", ".join(dict.fromkeys(f"{each.channel} {each.side}" for each in during))
            rows.append([run.id, *map(_time, run.span), run.outcome, sides])
    if rows:
        headings = ("Calibration", "From", "To", "Outcome", "Out of band")
        yield style.table(headings, rows, (6, 5, 5, 4, 5))
    else:
        ran = _counted(len({run.id for run in record.runs}), "calibration")
        yield style.body(f"None. In the whole period, {ran} ran.")


def _gaps(record: RoomRecord) -> Iterator[Flowable]:
    yield style.heading("Gaps in the record")
    gaps = [(gap, channel.name) for channel in record.channels for gap in channel.tally.gaps]
    rows = [
        [name, _time(gap.start_ns), _time(gap.end_ns), duration_text(gap.seconds)]
        for gap, name in _longest(gaps, lambda each: each[0])
    ]
    if rows:
        yield style.table(("Channel", "From", "To", "Lasted"), rows, (4, 5, 5, 3), right=(3,))
    else:
        yield style.body("None.")
    longest = ", ".join(
        f"{duration_text(gap_s(each.tally.interval_s))} for {each.name}" for each in record.channels
    )
    yield style.caption(
        f"A gap is a time without a valid reading of more than {longest}. In an imported file "
        "with a slower pace, it is a step well beyond that pace." + _left_out(len(gaps))
    )
