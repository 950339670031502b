"""An analyzer's level, in any unit of power or of voltage across 50 Ω, as dBm."""

import math
import re
from collections.abc import Sequence

from temcal.analysis.errors import InputError
from temcal.analysis.files.units import DBUV, is_unit, normal_unit, scale, split_heading

UNITS = "dBm, dBµV, dBmV, W or V"
_DBM_AT_1_V = 30 - 10 * math.log10(50)
_DBM_AT_0 = {"dBm": 0, "dBW": 30, "dBpW": -90, "dBmV": _DBM_AT_1_V - 60}
_DBM_AT_0[DBUV] = -90 - 10 * math.log10(50)
_SPELLINGS = {unit.casefold(): unit for unit in _DBM_AT_0}
_SPELLINGS |= {"watt": "W", "watts": "W", "volt": "V", "volts": "V"}
_FILLER = r"\d|all|the|are|is|in|of|given|measured|y|axis|analy[sz]er|receiver|probe|trace|rf"


def _spelled(unit: str) -> str:
    unit = normal_unit(unit)
    return _SPELLINGS.get(unit.casefold(), unit)


def is_level_unit(unit: str) -> bool:
    unit = _spelled(unit)
    return bool(unit in _DBM_AT_0 or scale(unit, "W") or scale(unit, "V"))


def may_be_level_unit(unit: str) -> bool:
    """Also true of what an analyzer may show in place of a power, such as dBµV/m."""
    return is_level_unit(unit) or bool(re.fullmatch(r"db\S*|[mµμu]?V/m", unit, re.I))


def is_other_unit(unit: str) -> bool:
    return not is_level_unit(unit) and (is_unit(unit) or unit.casefold().startswith("db"))


def units_in_titles(titles: Sequence[str], heading: str) -> tuple[set[str], set[str]]:
    """The units that titles give the readings under `heading`, and those they only mention."""
    name = re.escape(split_heading(heading)[0] or "probe")
    subject = rf"(?:{name}|level|reading|value|amplitude|data|unit)s?"
    statement = re.compile(
        rf"(?:^\W*|[.,;(]|hz|\band)\s*(?:(?:{_FILLER}|{subject})\W+)*"
        rf"{subject}\W+(?:(?:{_FILLER})\W+)*$|^\W*(?:(?:{_FILLER})\W+)*$",
        re.I,
    )
    stated: set[str] = set()
    mentioned: set[str] = set()
    for title in (re.sub(" ?/ ?", "/", each) for each in titles):
        for word in re.finditer(r"[^\s:=,;()\[\]]+(?:\([uµμ]V\S*\))?", title):
            unit, before = _spelled(word[0].rstrip(".")), title[: word.start()][-80:]
            is_value = re.search(r"\d $", before)  # "Ref level 107 dBuV"
            if not may_be_level_unit(unit):
                continue
            if statement.search(before) and not is_value and (unit[1:] or before.strip("#! ")):
                (mentioned if unit == "dB" else stated).add(unit)  # often said loosely of dBm
            elif is_level_unit(unit) and unit.startswith("dB"):
                mentioned.add(unit)
    return stated, mentioned


def to_dbm(value: float, unit: str) -> float:
    """No unit means dBm."""
    unit = _spelled(unit) or "dBm"
    if unit in _DBM_AT_0:
        return value + _DBM_AT_0[unit]
    if (factor := scale(unit, "mW")) and value > 0:
        return 10 * (math.log10(value) + math.log10(factor))
    if (factor := scale(unit, "V")) and value > 0:
        return 20 * (math.log10(value) + math.log10(factor)) + _DBM_AT_1_V
    raise InputError(f"{value:g} {unit} is not a power. Give readings in {UNITS}.")


def level_unit(stated: str, given: str | None) -> str:
    """The unit of a file's levels. `given` only stands in for one that is missing or unknown."""
    if is_level_unit(stated):
        if given and _spelled(given) != _spelled(stated):
            raise InputError(f"the levels are in {stated}, not {given}. Leave out --unit.")
        return stated
    if is_other_unit(stated):
        raise InputError(
            f"a level in {stated} is not a power at the analyzer's input. "
            f"Save it in {UNITS}, with no transducer or normalization."
        )
    if not given:
        problem = f'unit "{stated}" is not known' if stated else "unit is not stated"
        raise InputError(f"the levels' {problem}. Give --unit with one of {UNITS}.")
    return given
