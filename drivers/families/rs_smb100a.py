"""Rohde & Schwarz SMB100A signal generator."""

import re

from temcal.drivers.kinds.generator import GENERATOR_SETTINGS, Generator

_RANGES_HZ = {
    "B101": (9e3, 1.1e9),
    "B102": (9e3, 2.2e9),
    "B103": (9e3, 3.2e9),
    "B106": (9e3, 6e9),
    "B112": (100e3, 12.75e9),
    "B120": (100e3, 20e9),
    "B140": (100e3, 40e9),
}


class Smb100a(Generator):
    MODELS = r"SMB100A"
    COMMANDS = {
        **Generator.COMMANDS,
        "installed": "*OPT?",
        "modulation_off": "MOD:STAT 0",
        "fixed_frequency": "SOUR:FREQ:MODE CW",
        "fixed_level": "SOUR:POW:MODE CW",
        "level_unit": "UNIT:POW DBM",
        "no_frequency_offset": "SOUR:FREQ:OFFS 0",
        "no_level_offset": "SOUR:POW:OFFS 0",
        "no_correction": "SOUR:CORR:STAT OFF",
        "auto_attenuator": "OUTP:AMOD AUTO",
        "frequency": "FREQ {value}",
        "get_frequency": "FREQ?",
        "level": "SOUR:POW {value}",
        "get_level": "SOUR:POW?",
        "min_level": "SOUR:POW? MIN",
        "max_level": "SOUR:POW? MAX",
        "level_limit": "SOUR:POW:LIM?",
        "output": "OUTP:STAT {value}",
        "get_output": "OUTP:STAT?",
    }
    OPTIONAL = (
        *("installed", "fixed_frequency", "fixed_level", "level_unit", "no_frequency_offset"),
        *("min_level", "max_level", "level_limit", "no_correction", "auto_attenuator"),
    )
    _HELD = {**GENERATOR_SETTINGS, "level_limit": "level limit"}

    def model_range_hz(self) -> tuple[float, float]:
        installed = re.findall(r"B1\d\d", self.ask_optional("installed") or "")
        return next((_RANGES_HZ[name] for name in installed if name in _RANGES_HZ), (100e3, 1.1e9))
