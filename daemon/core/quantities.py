"""Quantities as users type them, such as "10min" or "23.5 mm", read into SI units."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*?)\s*", re.ASCII)

_SECONDS = {"ms": "0.001", "s": "1", "min": "60", "h": "3600", "d": "86400"}
_HERTZ = {"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9"}
_METRES = {"mm": "0.001", "cm": "0.01", "m": "1"}
_VOLTS_PER_METRE = {"mV/m": "0.001", "V/m": "1", "kV/m": "1e3"}
_BYTES = {"kB": "1e3", "MB": "1e6", "GB": "1e9", "KiB": "1024", "MiB": "1048576"}
_WATTS = {"mW": "0.001", "W": "1"}

_CENTURY_S = 36525 * 86400


def _scaled(
    given: object, kind: str, units: Mapping[str, str], example: str, most: float = 1e18
) -> float:
    match = _QUANTITY.fullmatch(given) if isinstance(given, str) else None
    if match is None or match[2] not in units:
        raise ValueError(
            f'"{given}" is not {kind}. Write a number and a unit ({", ".join(units)}), '
            f'as in "{example}".'
        )
    # Decimal, so that "23.5mm" is exactly the float 0.0235.
    value = float(Decimal(match[1]) * Decimal(units[match[2]]))
    if value > most:
        raise ValueError(f'"{given}" is too large. Write something like "{example}".')
    if value < 0:
        raise ValueError(f'"{given}" is negative. Write something like "{example}".')
    return value


def duration_s(given: object) -> float:
    return _scaled(given, "a duration", _SECONDS, "10s", _CENTURY_S)


def frequency_hz(given: object) -> float:
    return _scaled(given, "a frequency", _HERTZ, "100MHz", 1e12)


def length_m(given: object) -> float:
    return _scaled(given, "a length", _METRES, "180mm")


def field_v_per_m(given: object) -> float:
    return _scaled(given, "a field strength", _VOLTS_PER_METRE, "10V/m", 1e6)


def size_bytes(given: object) -> int:
    return round(_scaled(given, "a size", {**_BYTES, "GiB": "1073741824"}, "500MB"))


def power_dbm(given: object) -> float:
    match = _QUANTITY.fullmatch(given) if isinstance(given, str) else None
    if match is not None and match[2] == "dBm" and math.isfinite(float(match[1])):
        return float(match[1])
    if match is not None and match[2] in _WATTS:
        power_w = _scaled(given, "a power", _WATTS, "100mW")
        if power_w > 0:
            return 10 * math.log10(power_w) + 30
    raise ValueError(f'"{given}" is not a power. Write it as in "20dBm" or "100mW".')
