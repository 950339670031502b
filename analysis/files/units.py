"""Units as they are spelled in headings and cells."""

import re
import unicodedata
from functools import lru_cache

CELSIUS, FAHRENHEIT, KELVIN = "degC", "degF", "K"

# A degree sign that went through the wrong code page comes out as any of these.
_DEGREE = r"(?:Â?[°º˚]|[ø¡ｰ∞?*o\ufffd]|ï¿½|deg(?:rees?)?[._]?|grad)"
_TEMPERATURE = re.compile(
    rf"{_DEGREE}?\s*(c|f|celsius|centigrade|fahrenheit|kelvin)°?|{_DEGREE}\s*(k)|((?-i:K))", re.I
)
_PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9}
_PREFIXABLE = {"V", "A", "W", "Hz", "s", "m", "g", "l", "Pa", "bar", "V/m", "Ω", "Ohm", "ohm"}
_PREFIXABLE |= {"VDC", "VAC", "ADC", "AAC", "V DC", "V AC", "A DC", "A AC"}
_OTHERS = {"%", "%rh", "% rh", "rh%", "%rf", "%hr", "%r.h.", "ppm", "ppb", "db", "dbm", "dbuv"}
_OTHERS |= {"dbµv", "db/m", "hpa", "psi", "lx", "lux", "min", "h", "sec", "volt", "volts", "ohms"}
_SPELLINGS = {unit.casefold(): unit for unit in ("Hz", "kHz", "GHz", "dB", "dBm", "VDC", "VAC")}
_SPELLINGS["mhz"] = "MHz"

_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}")
_WHOLE_BRACKETS = re.compile(r"\((?:[^()]|\([^()]*\))*\)$|\[[^\[\]]*\]$")
_TAIL = re.compile(r"\s+in\s+|[\s,;/_:-]+|(?=[°º%])|(?<=[a-z])(?=[CFK]$)")


def clean(text: str) -> str:
    """Trim, and make full-width and no-break characters plain ones."""
    if text.isascii():
        return " ".join(text.split())
    text = text.replace("º", "°").replace("˚", "°").replace("\ufeff", "").replace("\u200b", "")
    kept = (c if c in "²³µ" else unicodedata.normalize("NFKC", c) for c in text)
    return " ".join(unicodedata.normalize("NFC", "".join(kept)).split())


@lru_cache(maxsize=1024)
def normal_unit(text: str) -> str:
    """One spelling for each temperature scale; other units stay much as they are."""
    if "ｰ" not in text:
        text = clean(text)
    if _WHOLE_BRACKETS.match(text):
        text = text[1:-1].strip()
    if match := _TEMPERATURE.fullmatch(text):
        letter = (match[1] or match[2] or match[3])[0].lower()
        return {"c": CELSIUS, "f": FAHRENHEIT, "k": KELVIN}[letter]
    return text if text == "mHz" else _SPELLINGS.get(text.casefold(), text)


def split_prefix(unit: str) -> tuple[int, str]:
    """The power of ten and the plain unit: "mV" is (-3, "V")."""
    if unit[:1] in _PREFIXES and unit[1:] in _PREFIXABLE and unit not in _PREFIXABLE:
        return _PREFIXES[unit[0]], unit[1:]
    return 0, unit


def scale(from_unit: str, to_unit: str) -> float | None:
    """The factor between two units that differ only by a prefix, else None."""
    from_power, from_base = split_prefix(normal_unit(from_unit))
    to_power, to_base = split_prefix(normal_unit(to_unit))
    return 10.0 ** (from_power - to_power) if from_base == to_base else None


def is_unit(text: str) -> bool:
    unit = normal_unit(text)
    return (
        unit in (CELSIUS, FAHRENHEIT, KELVIN)
        or split_prefix(unit)[1] in _PREFIXABLE
        or unit.casefold() in _OTHERS
    )


@lru_cache(maxsize=1024)
def split_heading(heading: str) -> tuple[str, str]:
    """Name and unit, from "Temp (°F)", "Temp, °F (S/N 12)", "f/MHz" or "room_degC"."""
    heading = clean(heading)
    for match in reversed(list(_BRACKETS.finditer(heading))):
        inside = match[0][1:-1]
        if is_unit(inside):
            name = clean(heading[: match.start()] + heading[match.end() :])
            return name or heading, normal_unit(inside)
    remark = _WHOLE_BRACKETS.search(heading)
    bare = heading[: remark.start()].strip() if remark else heading
    for match in _TAIL.finditer(bare):
        name, tail = bare[: match.start()], bare[match.end() :]
        if name and is_unit(tail) and not _is_only_a_letter(name, match[0], tail):
            return name, normal_unit(tail)
    if remark and bare:
        inside = remark[0][1:-1].strip()
        if remark[0][0] == "[" or re.search(r"^\S*[/%°²³]\S*$", inside):
            return bare, inside
    return heading, normal_unit(heading) if len(heading) > 1 and is_unit(heading) else ""


def _is_only_a_letter(name: str, separator: str, tail: str) -> bool:
    """Whether a last letter is part of the name ("Sensor F") and not a unit ("temp_f", "T/K")."""
    if len(tail) > 1 or not tail.isalpha() or separator.strip() in ("/", "in", ","):
        return False
    if tail.lower() in "cfk":
        return (
            not re.search(r"(?:te?mp(?:erat\w+)?|ambient|^t)\d*$", name, re.I)
            or "type" in name.lower()
        )
    return not re.search(r"time|elapsed|volt|power|current|^t$", name, re.I)


def name_key(text: str) -> str:
    """A name without case, spaces or punctuation, for matching."""
    return re.sub(r"[\W_]+", "", clean(text).casefold())
