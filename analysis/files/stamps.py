"""Where the parts of a date and time lie in a cell.

A cell's *shape* is its text with every digit made 0. A log of millions of rows has only a few
shapes, so each is taken apart once, and the digits are then read by position.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

Span = tuple[int, int]

TO_SHAPE = str.maketrans("123456789", "000000000")
LONGEST_STAMP = 80

_MONTHS = (
    "january januar janvier enero gennaio janv ene",
    "february februar février febrero febbraio févr",
    "march märz mars marzo mrz",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio juil",
    "august août agosto",
    "september septembre septiembre settembre sept",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_MONTH_NUMBERS = {
    spelling: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
# CST, IST and BST are left out: each names several zones.
ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2}
ZONE_HOURS |= {"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_HALF = r"[AaPp]\.?[ ]?[Mm]\.?(?![A-Za-z])|午前|午後"
_CLOCK = re.compile(
    rf"""(?:(?P<half_first>午前|午後)\ ?)?(?<![0:])(?P<hour>0{{1,4}})[:時h](?P<minute>00?)分?
    (?:[:m]?(?P<second>00?)(?:[.,:](?P<fraction>0+)|\ (?P<millis>000)(?!0))?[秒s]?)?(?![0:])
    \ *(?P<half>{_HALF})?""",
    re.VERBOSE,
)
# 10.30.00, 10-30-00 and 103000 are a time of day only behind a whole date.
_CLOCK_AFTER_DATE = re.compile(
    rf"""(?:(?<=0{{8}})(?<![.,:0]0{{8}})[T_\ -]?|(?<=[-./]00)[T_\ ]|(?<=[-./]0000)[T_\ ])
    (?P<hour>00?)(?P<mark>[-.]?)(?P<minute>00)
    (?:(?P=mark)(?P<second>00)(?:[.,](?P<fraction>0+))?)?(?!0)
    \ *(?P<half>{_HALF})?""",
    re.VERBOSE,
)
_ZONE = re.compile(
    r" *(?:(?:UTC|GMT)? ?(?P<sign>[-+−])(?P<hours>00?)(?::?(?P<minutes>00))?(?![-0./])"
    r"(?: [A-Z]{3,4}\b| ?\([^()]*\)|\[[^\[\]]*\])?|(?P<name>[Zz]|[A-Z]{2,3}T|UTC|MES?Z)\b)"
)
_WEEKDAY = re.compile(
    r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\b\.?|\([月火水木金土日]\)",
    re.I,
)
_FILLER = re.compile(r"(?<=0)(?:st|nd|rd|th)\b|\b(?:at|of|Uhr)\b|[Tt](?= *$)|[年月日]")
_DATE_PART = re.compile(r"0+|[^\W\d_]+")


@dataclass(frozen=True)
class Stamp:
    """Positions within cells of one shape."""

    date: tuple[Span | int, ...] = ()  # three parts; a month given by name is its number
    order: str | None = None  # None unless the shape alone shows it
    dotted: bool = False
    hour: Span | None = None
    minute: Span | None = None
    second: Span | None = None
    fraction: Span | None = None
    afternoon: bool | None = None
    zone_sign: int = 0
    zone_hours: Span | None = None
    zone_minutes: Span | None = None
    zone_name: str = ""


def stamp_of(cell: str) -> Stamp | None:
    return parse_shape(cell.translate(TO_SHAPE)) if len(cell) <= LONGEST_STAMP else None


@lru_cache(maxsize=4096)
def parse_shape(shape: str) -> Stamp | None:
    if "0" not in shape or len(shape) > LONGEST_STAMP or re.fullmatch(r"\s*0*[.,]?0*\s*", shape):
        return None
    shape = re.sub(r"\s", " ", shape)
    clock = _CLOCK_AFTER_DATE.search(shape) or _CLOCK.search(shape)
    if clock and clock.re is _CLOCK_AFTER_DATE and shape[clock.end() :].startswith(":"):
        clock = _CLOCK.search(shape)
    zone = _ZONE.match(shape, clock.end()) if clock else None
    rest = shape
    if clock:
        end = (zone or clock).end()
        rest = shape[: clock.start()] + " " * (end - clock.start()) + shape[end:]
    for noise in (_WEEKDAY, _FILLER):
        rest = noise.sub(lambda match: " " * len(match[0]), rest)
    date = _date(rest) if rest.strip(" '") else ((), None)
    if date is None or not (clock or date[0]):
        return None
    if clock is None:
        return Stamp(*date, dotted="0.0" in rest)
    parts = clock.groupdict()
    half = parts["half"] or parts.get("half_first")
    fraction = _span(clock, "millis" if parts.get("millis") else "fraction")
    return Stamp(
        *date,
        dotted="0.0" in rest,
        hour=_span(clock, "hour"),
        minute=_span(clock, "minute"),
        second=_span(clock, "second"),
        fraction=fraction,
        afternoon=half[0] in "Pp" or half == "午後" if half else None,
        zone_sign=0 if not zone or not zone["sign"] else 1 if zone["sign"] == "+" else -1,
        zone_hours=_span(zone, "hours"),
        zone_minutes=_span(zone, "minutes"),
        zone_name=(zone["name"] or "").upper() if zone else "",
    )


def _span(match: re.Match[str] | None, group: str) -> Span | None:
    return match.span(group) if match and match[group] else None


def _date(rest: str) -> tuple[tuple[Span | int, ...], str | None] | None:
    if re.search(r"[^-\w ./,']", rest):
        return None
    parts = list(_DATE_PART.finditer(rest))
    if len(parts) == 1 and parts[0][0] == "0" * 8:
        at = parts[0].start()
        return ((at, at + 4), (at + 4, at + 6), (at + 6, at + 8)), "ymd"
    widths = [len(part[0]) for part in parts if part[0][0] == "0"]
    if len(parts) != 3 or not set(widths) <= {1, 2, 4} or widths.count(4) > 1:
        return None
    if len(widths) == 3:
        between = {rest[a.end() : b.start()].strip() for a, b in (parts[:2], parts[1:])}
        blank_apart = between == {""} and widths[0] != 4
        if len(between) > 1 or "," in between or blank_apart or widths[1] == 4 or max(widths) < 2:
            return None
        return tuple(part.span() for part in parts), "ymd" if widths[0] == 4 else None
    names = [part[0].casefold() for part in parts if part[0][0] != "0"]
    if len(names) != 1 or names[0] not in _MONTH_NUMBERS:
        return None
    first, last = (part.span() for part in parts if part[0][0] == "0")
    return (first, _MONTH_NUMBERS[names[0]], last), "ymd" if widths[0] == 4 else "dmy"
