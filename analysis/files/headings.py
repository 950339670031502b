"""Classify a column by its heading, in the languages that loggers commonly use."""

import re
from collections.abc import Sequence

from temcal.analysis.files.units import name_key, split_heading

_TIME = re.compile(
    r"time(?!out|r\b)|date|^t$|^ts$|^x ?value$|stamp|elapsed|epoch|unix|^utc$|^mjd$|^clock$"
    r"|^sec(ond)?s?$|^min(ute)?s$|^hours?$|^days?$|zeit|datum|heure|^temps$|fecha|\bhora|tiempo"
    r"|^tempo$|^ora$|tijd|^tid$|czas|時刻|日時|日付|時間|时间|日期"
    r"|^last (changed|reported)$"
)
_TEMPERATURE = re.compile(
    r"temp(?!s$|o$|co|late)|therm|ambient|^tmp|^t ?\d+$|^tc ?\d*$|^rtd|^pt ?100|^room$|^cell$"
    r"|^t (room|cell|amb|air|lab)|温度|室温|気温"
)
_DERIVED_TEMPERATURE = re.compile(
    r"dew|taupunkt|rosée|frost|wet ?bulb|heat ?index|chill|set ?p|露点"
)
_COUNTER = re.compile(
    r"(no|nr|n|num|number|id|index|idx|row|line|scan|sweep|record|sample|reading|point|番号)?"
    r"(no|nr|num|number|id)?|unnamed\d+"
)
_HOUSEKEEPING = re.compile(
    r"alarm|^serial|^s ?n$|comment|remark|^notes?$|^events?$|^marker|^status$|^duration|警報"
    r"|^(flags?|state|mode|result|error|valid|description|range|function|sense)$|\bdigits$"
)
_LABEL = re.compile(
    r"(channel|chan|ch|kanal|canal|sensor|probe|series|metric|field|measurement|tag|tags|name"
    r"|parameter|variable|quantity|signal|device|logger|location|entity|topic|bench|host|site|チャンネル)"
    r"(name|id|no|number)?"
)
_UNIT_WORDS = {
    "ns": "ns|nsecs?|nanos(?:ec(?:ond)?s?)?",
    "us": "[uµμ]s|[uµμ]secs?|micros(?:ec(?:ond)?s?)?",
    "ms": "ms|msecs?|millitm|millis(?:ec(?:ond)?s?)?",
    "s": "s|secs?|seconds?|sekunden|秒",
    "min": "mins?|minutes?|minuten|分",
    "h": "h|hrs?|hours?|stunden",
    "d": "d|days?|tage|mjd",
}
STEP_TITLE = re.compile(
    r"""[#\s]*(?: (?P<each>delta.?x) | delta.?t | dt | time.?(?:step|increment) | \w*(?:間隔|周期)
    | (?:(?:sampl|log|record|scan|meas|mess|stor|time|acq|read)\w*.?)?intervall?
    | (?:sampl|log|record|scan)\w*.?(?:period|(?P<rate>rate|freq\w*)) )
    \ ?(?:[(\[_](?P<unit>\w+)\b[)\]]?)? [\s:=;]* (?:every\ )? (?P<value>\.?\d.*)""",
    re.I | re.VERBOSE,
)
_SETTING = re.compile(
    r"(?i)[#\s]*((x0|samples|channels|start time)[\s:=]+[-\d]"
    r"|(time ?zone|(date|time) format|operator|model|serial|location|device|units?)[\s:=]+\S+$)"
)
_VALUE = re.compile(r"values?|reading|val|(mess)?wert|valeur|valor|(測定)?値")


def _words(heading: str) -> str:
    """The name in lower case, without its unit or a remark in brackets."""
    name = split_heading(heading)[0]
    return re.sub(r"[\s_]+", " ", re.sub(r"(?<=.)\(.*\)", "", name)).strip().casefold()


def names_time(heading: str) -> bool:
    timeless = split_heading(heading)[1] in ("degC", "degF", "K")
    return not timeless and heading != "T" and bool(_TIME.search(_words(heading)))


def names_temperature(heading: str) -> bool:
    return bool(_TEMPERATURE.search(_words(heading)))


def names_derived_temperature(heading: str) -> bool:
    return bool(_DERIVED_TEMPERATURE.search(_words(heading)))


def names_difference(heading: str) -> bool:
    return bool(re.search(r"δ|∆|delta|diff|\brise|uncertain", _words(heading)))


def names_counter(heading: str) -> bool:
    return bool(_COUNTER.fullmatch(name_key(heading)))


def names_housekeeping(heading: str) -> bool:
    return bool(_HOUSEKEEPING.search(_words(heading)))


def names_label(heading: str) -> bool:
    return bool(_LABEL.fullmatch(name_key(heading)))


def names_channel(heading: str) -> bool:
    return name_key(heading).startswith(("chan", "kanal", "canal")) or name_key(heading) == "ch"


def names_value(heading: str) -> bool:
    return bool(_VALUE.fullmatch(name_key(_words(heading))))


def names_unit(heading: str) -> bool:
    return bool(re.search(r"\b(units?|einheit|unité|unidad|uom)\b|単位", _words(heading)))


def unit_in(text: str) -> str | None:
    """The unit of time that a heading ends with or puts in brackets."""
    for unit, words in _UNIT_WORDS.items():
        if re.search(rf"(?<![^\W_])(?:{words})\.?(?:[)\]]|$| since)", text, re.I):
            return unit
    return None


def is_setting(row: Sequence[str]) -> bool:
    """Whether a row is a title that could pass for a header or for readings."""
    text = " ".join(filter(None, row))
    is_header = names_temperature(text.rpartition(" ")[2])  # "Location,Temperature"
    return bool(STEP_TITLE.fullmatch(text) or (_SETTING.match(text) and not is_header))
