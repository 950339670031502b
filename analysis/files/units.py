"""Units as they are spelled in headings and cells."""

import re
import unicodedata
from functools import lru_cache

CELSIUS, FAHRENHEIT, KELVIN = "degC", "degF", "K"
ANGLE, DBUV = "deg", "dBµV"

# A degree sign that went through the wrong code page comes out as any of these.
_DEGREE = r"(?:Â?[°º˚]|[ø¡ｰß∞?*o\ufffd]|ï¿½|deg(?:rees?)?[._]?|grad)"
_TEMPERATURE = re.compile(
    rf"{_DEGREE}?\s*(c|f|celsius|centigrade|fahrenheit|kelvin)°?|{_DEGREE}\s*(k)|((?-i:K))", re.I
)
_PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9}
_PREFIXABLE = {"V", "A", "W", "Hz", "s", "m", "g", "l", "Pa", "bar", "V/m", "Ω", "Ohm", "ohm"}
_PREFIXABLE |= {"VDC", "VAC", "ADC", "AAC", "V DC", "V AC", "A DC", "A AC"}
_OTHERS = {"%", "%rh", "% rh", "rh%", "%rf", "%hr", "%r.h.", "ppm", "ppb", "db", "dbm", "dbmv"}
_OTHERS |= {DBUV.casefold(), f"{DBUV}/m".casefold(), ANGLE}
_OTHERS |= {"db/m", "hpa", "psi", "lx", "lux", "min", "h", "sec", "volt", "volts", "ohms"}
_SPELLINGS = {unit.casefold(): unit for unit in ("Hz", "kHz", "GHz", "dB", "dBm", "VDC", "VAC")}
_SPELLINGS |= {"mhz": "MHz", "dbmv": "dBmV", "deg": ANGLE, "degree": ANGLE, "degrees": ANGLE}
_DBUV = re.compile(r"db ?\(?(?:[uµμオ?\ufffd]|Âµ)v(/m)?\)?(/m)?", re.I)

_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}")
_WHOLE_BRACKETS = re.compile(r"\((?:[^()]|\([^()]*\))*\)$|\[[^\[\]]*\]$")
_TAIL = re.compile(r"\s+in\s+|[\s,;/_:-]+|(?=[°º%])|(?<=[a-z])(?=[CFK]$)")
_STATISTIC = re.compile(r"(.{1,80}?)((?<! in)[ _.:-]+(?:min|max|avg|mean))", re.I)
_RATE = re.compile(r"(?:^|[\s_,]+)(°?[CFK]|[mµunck]?[lLmgV]|m[3³]|%|counts)/(?:s|sec|min|hr?)$")
_NAMES_TEMPERATURE = re.compile(r"(?:te?mp(?:erat\w+)?|ambient|^t)[\s_.]*\d*$", re.I)
_NAMES_TIME = re.compile(
    r"time|elapsed|durat|dauer|zeit|tijd|tiempo|temp[so]$|時間|时间|^(?-i:[tx])$", re.I
)
# A bare letter is a unit only after the name of what it measures.
_MEASURED_IN = {"V": "volt", "A": "current", "W": "power", "s": "^t$"}


def clean(text: str) -> str:
    """Trim, and make full-width and no-break characters plain ones."""
    if text.isascii():
        return " ".join(text.split())
    text = text.replace("º", "°").replace("˚", "°").replace("\ufeff", "").replace("\u200b", "")
    text = re.sub("(?<![ﾊ-ﾎ])[ﾟ゜]", "°", text)  # after these kana it is a sound mark
    kept = (c if c in "²³µ" else unicodedata.normalize("NFKC", c) for c in text)
    return " ".join(unicodedata.normalize("NFC", "".join(kept)).split())


@lru_cache(maxsize=1024)
def normal_unit(text: str) -> str:
    """One spelling for each temperature scale; other units stay much as they are."""
    if "ｰ" not in text:
        text = clean(text)
    if _WHOLE_BRACKETS.match(text):
        text = text[1:-1].strip()
    text = re.sub(r"^(?:±|\+/?-) ?(?=[^\d\s.])", "", text)
    if match := _DBUV.fullmatch(text):
        return DBUV + "/m" * any(match.groups())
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
    if (last := _STATISTIC.fullmatch(heading)) and not _NAMES_TIME.search(last[1]):
        name, unit = split_heading(last[1])
        return name + last[2] if _BRACKETS.search(heading) else heading, unit
    whole = _WHOLE_BRACKETS.search(heading)
    for match in filter(None, [whole, *reversed(list(_BRACKETS.finditer(heading)))]):
        name = clean(heading[: match.start()] + heading[match.end() :])
        if unit := _unit_after(name, "(", match[0][1:-1]):
            return name or heading, unit
    bare = heading[: whole.start()].strip() if whole else heading
    if rate := _RATE.search(bare):
        return bare[: rate.start()] or bare, bare[rate.start(1) :]
    for match in _TAIL.finditer(bare):
        name = bare[: match.start()]
        if name and (unit := _unit_after(name, match[0].strip(), bare[match.end() :])):
            return name, unit
    if whole and bare:
        inside = whole[0][1:-1].strip()
        if whole[0][0] == "[" or re.search(r"^\S*[/%°²³]\S*$", inside):
            return bare, inside
    return heading, normal_unit(heading) if len(heading) > 1 and is_unit(heading) else ""


def _unit_after(name: str, separator: str, tail: str) -> str:
    """The unit that `tail` is ("temp_f", "T/K"), or "" if it is part of the name ("Sensor F")."""
    temperature = _NAMES_TEMPERATURE.search(re.sub(r" ?[(\[].*", "", name))
    if tail in "kK" and separator == "_" and not re.search(r"(?i)\btc\b|_tc|couple", name):
        temperature = temperature or re.search(r"(?i)(^|_)(te?mp(erat\w+)?|t|room|cell)(_|$)", name)
    unit = normal_unit("K" if tail == "k" and temperature else tail)
    if not is_unit(unit) or (temperature and len(name) > 1 and unit.lower() in ("min", ANGLE)):
        return ""  # a temperature's minimum, or degrees of an unstated scale
    if len(tail) > 1 or not tail.isalpha() or separator in ("(", "/", "in", ","):
        return unit
    if tail.lower() in "cfk":
        return unit if temperature and "type" not in name.lower() else ""
    if tail in "smh" and _NAMES_TIME.search(name):
        return unit
    return unit if tail in _MEASURED_IN and re.search(_MEASURED_IN[tail], name, re.I) else ""


def name_key(text: str) -> str:
    """A name without case, spaces or punctuation, for matching."""
    return re.sub(r"[\W_]+", "", clean(text).casefold())
