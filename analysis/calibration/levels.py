"""An analyzer's level, in any unit of power or of voltage across 50 Ω, as dBm."""

import math

from temcal.analysis.errors import InputError
from temcal.analysis.files.units import DBUV, is_unit, normal_unit, scale

UNITS = "dBm, dBµV, dBmV, W or V"
_DBM_AT_1_V = 30 - 10 * math.log10(50)
_DBM_AT_0 = {"dBm": 0, "dBW": 30, "dBpW": -90, "dBmV": _DBM_AT_1_V - 60}
_DBM_AT_0[DBUV] = -90 - 10 * math.log10(50)
_SPELLINGS = {unit.casefold(): unit for unit in _DBM_AT_0}
_SPELLINGS |= {"watt": "W", "watts": "W", "volt": "V", "volts": "V"}


def _spelled(unit: str) -> str:
    unit = normal_unit(unit)
    return _SPELLINGS.get(unit.casefold(), unit)


def is_level_unit(unit: str) -> bool:
    unit = _spelled(unit)
    return bool(unit in _DBM_AT_0 or scale(unit, "W") or scale(unit, "V"))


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
    if is_unit(stated) or stated.casefold().startswith("db"):
        raise InputError(
            f"a level in {stated} is not a power at the analyzer's input. "
            f"Save it in {UNITS}, with no transducer or normalization."
        )
    if not given:
        problem = f'unit "{stated}" is not known' if stated else "unit is not stated"
        raise InputError(f"the levels' {problem}. Give --unit with one of {UNITS}.")
    return given
