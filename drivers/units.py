"""The one place where units are converted: powers to dBm, temperatures to °C, frequencies to Hz."""

import math

from temcal.drivers.faults import NO_SIGNAL, Refusal

_SPELLINGS = {
    **dict.fromkeys(["C", "°C", "℃", "degc", "DegC"], "degC"),
    **dict.fromkeys(["°F", "℉", "degf", "DegF"], "degF"),
    **dict.fromkeys(["dbm", "DBM"], "dBm"),
    **dict.fromkeys(["µW", "μW"], "uW"),
    **dict.fromkeys(["%rh", "% RH"], "%RH"),
    **dict.fromkeys(["hz", "HZ"], "Hz"),
}
_DBM_OF_ONE = {"W": 30.0, "mW": 0.0, "uW": -30.0, "nW": -60.0}
# Canonical value = (value + offset) × factor.
_LINEAR = {
    "dBW": ("dBm", 30.0, 1.0),
    "degF": ("degC", -32.0, 5 / 9),
    "K": ("degC", -273.15, 1.0),
    "kHz": ("Hz", 0.0, 1e3),
    "MHz": ("Hz", 0.0, 1e6),
    "GHz": ("Hz", 0.0, 1e9),
}


def spelled(unit: str) -> str:
    return _SPELLINGS.get(unit, unit)


def canonical_unit(unit: str) -> str:
    """The unit that readings are kept in. One that temcal does not know stays as it is."""
    unit = spelled(unit)
    if unit in _DBM_OF_ONE:
        return "dBm"
    return _LINEAR[unit][0] if unit in _LINEAR else unit


def to_canonical(value: float, unit: str) -> float:
    unit = spelled(unit)
    if unit in _DBM_OF_ONE:
        if value <= 0:
            raise Refusal(f"{NO_SIGNAL}: {value:g} {unit} has no value in dBm")
        return 10 * math.log10(value) + _DBM_OF_ONE[unit]
    if unit in _LINEAR:
        _, offset, factor = _LINEAR[unit]
        return (value + offset) * factor
    return value


def hertz_text(frequency_hz: float) -> str:
    for unit in ("GHz", "MHz", "kHz"):
        if frequency_hz >= (size_hz := _LINEAR[unit][2]):
            return f"{frequency_hz / size_hz:.10g} {unit}"
    return f"{frequency_hz:.10g} Hz"
