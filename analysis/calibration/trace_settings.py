"""The settings that analyzers write above a trace, in their makers' spellings."""

import re
from collections.abc import Sequence

from temcal.analysis.files.units import scale


def _setting(name: str, value: str = r"(?: ?/ ?|[^\s)\]])+") -> re.Pattern[str]:
    return re.compile(rf"\b(?:{name})[\s:=]+({value})", re.I)


ANALYZER_SETTING = _setting(
    r"span|rbw|vbw|(?:res\w*|video) b\w+|ref\w*.level|sweep.time|x?st(?:art|op)(?:.freq\w*)?"
    r"|cent\w+.freq\w*|detector|trace.(?:mode|type|name)|x.(?:axis.)?units?|num\w*.?(?:of )?points"
)
X_UNIT = _setting(r"(?:x.?(?:axis.)?|freq\w*.)units?")
Y_UNIT = _setting(r"(?:^\W*|y.?(?:axis.)?|(?:data|level|ampl\w*|power|trace)\W+)units?")
# Beside the trace's name, with no number of its own.
BARE_Y_UNIT = re.compile(r"^(?:trace|scan|math) ?\d* (db\S*|watts?|volts?)(?: |$)", re.I)
START = _setting(r"x?start(?:.freq\w*)?", r"\d\S*(?: [kMG]?Hz)?")
TRACE_MODE = _setting(r"trace mode")
SPAN = _setting(r"span(?: freq\w*)?")
POINTS = _setting(r"values|num\w*.?(?:of )?points", r"\d{1,9}")
TRACE_TITLE = re.compile(r"^\W*(?:begin |trace name )?(trace ?(?:\d+|[a-f])\b)", re.I)
_ALTERS_LEVELS = _setting(
    r"(?:ref|level|ampl|freq)\w*\W(?:level )?offset|ext\w*\W+(?:preamp )?gain|normalize"
    r"|trace math(?! o(?:per|ffset))|transducer|corrections?\d?(?: state)?"
    r"|(?:impedance|input)(?= 75)",
    r"\S+",
)
_OFF = re.compile(r"[-+0.,]*(?:e[-+]?\d+)?(?:db|hz)?|off|none|no|false|n/a", re.I)


def frequency_unit_in(settings: Sequence[str]) -> str:
    unit = last_value(X_UNIT, settings)
    return unit if scale(unit, "Hz") else ""


def last_value(pattern: re.Pattern[str], settings: Sequence[str]) -> str:
    return next((found[1] for line in reversed(settings) if (found := pattern.search(line))), "")


def altered_levels(settings: Sequence[str]) -> list[str]:
    """A note for each setting that changes what the analyzer shows."""
    return [
        f'The analyzer had "{found[0]}", which is not undone. '
        "The field is right only if the calibration had it too."
        for line in settings
        for found in _ALTERS_LEVELS.finditer(line)
        if not _OFF.fullmatch(found[1])
    ]
