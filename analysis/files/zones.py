"""Wall-clock times into UTC, also across a change to or from daylight saving."""

import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.errors import InputError
from temcal.analysis.files.cells import group_rows
from temcal.analysis.files.rows import Source
from temcal.analysis.files.stamp_arrays import DAY_NS, SECOND_NS, Ints
from temcal.analysis.files.stamps import ZONE_HOURS

_SLOT_S = 900  # every zone changes its offset on a quarter of an hour
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OFFSET = r"([-+−]) ?(\d\d?)(?::?(\d\d))?(?::00)?"
_ZONES_OF_PAIRS = {
    ("EST", "EDT"): "America/New_York",
    ("CST", "CDT"): "America/Chicago",
    ("MST", "MDT"): "America/Denver",
    ("PST", "PDT"): "America/Los_Angeles",
    ("GMT", "BST"): "Europe/London",
    ("CET", "CEST"): "Europe/Berlin",
    ("MEZ", "MESZ"): "Europe/Berlin",
    ("EET", "EEST"): "Europe/Helsinki",
    ("AEST", "AEDT"): "Australia/Sydney",
}
_ZONE_IN_TEXT = re.compile(
    rf"(?<![A-Za-z])(?:(?:UTC|GMT) ?{_OFFSET}|[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+"
    rf"|{'|'.join(name for name in ZONE_HOURS if name != 'Z')}|utc|gmt)(?![A-Za-z])"
    rf"|(?<![\w-]){_OFFSET}(?=\)?\s*$)"
)


@dataclass(frozen=True)
class Zone:
    name: str
    rules: tzinfo | None  # None is this computer's zone
    assumed: bool = False

    def iso(self, time_ns: int) -> str:
        seconds, nanoseconds = divmod(time_ns, SECOND_NS)
        text = (_EPOCH + timedelta(seconds=seconds)).astimezone(self.rules).isoformat()
        digits = f"{nanoseconds:09}"
        while digits.endswith("000"):
            digits = digits[:-3]
        return text[:19] + (f".{digits}" if digits else "") + text[19:]


def fixed_zone(offset_min: int) -> Zone:
    rules = timezone(timedelta(minutes=offset_min))
    return Zone(str(rules), rules)


def local_zone() -> Zone:
    linked = str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    return Zone(os.environ.get("TZ", "").lstrip(":") or linked or time.tzname[0], None, True)


def named_zone(name: str) -> Zone:
    if match := re.fullmatch(rf"(?:UTC|GMT)? ?{_OFFSET}", name.strip(), re.I):
        minutes = int(match[2]) * 60 + int(match[3] or 0)
        if minutes <= 14 * 60:
            return fixed_zone(minutes if match[1] == "+" else -minutes)
    if name == "local":
        return Zone(local_zone().name, None)
    if name.upper() in ZONE_HOURS and name.upper() not in ("CET", "EET", "WET"):
        return fixed_zone(ZONE_HOURS[name.upper()] * 60)
    try:
        return Zone(name, ZoneInfo(name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'--timezone: "{name}" is not a zone. Give one like Europe/Berlin, UTC or +09:00.'
        ) from None


def zone_in(text: str) -> Zone | None:
    """The zone that a heading or title states, if it does."""
    for pair, name in _ZONES_OF_PAIRS.items():
        if all(re.search(rf"\b{half}\b", text) for half in pair):
            return named_zone(name)
    for match in _ZONE_IN_TEXT.finditer(text):
        if match[0] in ZONE_HOURS:
            return fixed_zone(ZONE_HOURS[match[0]] * 60)
        try:
            return named_zone(match[0])
        except InputError:
            continue
    return None


def to_utc(
    source: Source,
    wall_ns: Ints,
    zone: Zone,
    series: NDArray[np.int32] | None,
    line_of: Callable[[int], int],
) -> tuple[Ints, Zone]:
    """The times in UTC, and the zone that they turned out to be in.

    `series` tells rows of different channels apart, since each passes a repeated hour by itself.
    """
    if isinstance(zone.rules, timezone):
        return wall_ns - int(zone.rules.utcoffset(None).total_seconds()) * SECOND_NS, zone
    slot = wall_ns // (_SLOT_S * SECOND_NS)
    starts = np.flatnonzero(np.diff(slot, prepend=slot[0] - 1))
    slots, which = np.unique(slot[starts], return_inverse=True)
    lengths = np.diff(starts, append=len(slot))
    del slot
    offset_s, later_offset_s = (
        np.repeat(
            np.array([_offset_s(s, zone, fold) for s in slots.tolist()], "i4")[which], lengths
        )
        for fold in (0, 1)
    )
    first_offset = fixed_zone(int(offset_s[0]) // 60)
    skipped_hour = np.flatnonzero(offset_s < later_offset_s)
    if len(skipped_hour) and not zone.assumed:
        raise source.error(
            f"this time does not exist in {zone.name}, where the clocks went forward. If the "
            f"logger kept one offset throughout, give --timezone {first_offset.name}.",
            line_of(int(skipped_hour[0])),
        )
    repeated = np.flatnonzero(offset_s > later_offset_s)
    second_pass, passed_once = _second_pass(wall_ns, repeated, series)
    ignoring = [*skipped_hour[:1].tolist(), *passed_once]
    if ignoring and zone.assumed:
        source.notes.append(
            f"The logger's clock ran straight through the daylight-saving change at line "
            f"{line_of(min(ignoring))}, so it was taken to keep its first offset."
        )
        kept = Zone(f"{first_offset.name} ({zone.name} at the start)", first_offset.rules, True)
        return to_utc(source, wall_ns, kept, series, line_of)
    if ignoring:
        source.notes.append(
            f"The hour that repeats in {zone.name} comes only once, at line "
            f"{line_of(min(ignoring))}, and was taken as the first. If the logger ignores "
            f"daylight saving, give --timezone {first_offset.name}."
        )
    offset_s[second_pass] = later_offset_s[second_pass]
    return wall_ns - offset_s.astype(np.int64) * SECOND_NS, zone


def _offset_s(slot: int, zone: Zone, fold: int) -> int:
    wall = (_EPOCH + timedelta(seconds=slot * _SLOT_S)).replace(tzinfo=zone.rules, fold=fold)
    return slot * _SLOT_S - round(wall.timestamp())


def _second_pass(
    wall_ns: Ints, repeated: Ints, series: NDArray[np.int32] | None
) -> tuple[list[int], list[int]]:
    """The rows of a repeated hour's second pass, and a row of each such hour that came once."""
    if not len(repeated):
        return [], []
    channels = series[repeated].tolist() if series is not None else [0] * len(repeated)
    half_years = ((wall_ns[repeated] + 15 * DAY_NS) // (182 * DAY_NS)).tolist()
    second: list[int] = []
    once: list[int] = []
    for (channel, _), members in group_rows(list(zip(channels, half_years, strict=True))).items():
        own = wall_ns if series is None else wall_ns[series == channel]
        rows = repeated[members][:: -1 if np.sign(np.diff(own)).sum() < 0 else 1]
        times = wall_ns[rows]
        steps = np.diff(times)
        if len(steps) and (steps.min() < 0 or (len(steps) == 1 and steps[0] == 0)):
            second += rows[steps.argmin() + 1 :].tolist()
        elif own.max() > times.max():
            near = np.abs(own - times[0]) <= 2 * 3600 * SECOND_NS
            if not np.any(near & (own < times.min())):
                second += rows.tolist()  # the log begins in that hour, and runs on from it
            elif np.any(near & (own > times.max())):
                once.append(int(rows[0]))
    return second, once
