"""Keysight MXG and EXG signal generators: N5181, N5182, N5171 and N5172."""

import re

from temcal.drivers.kinds.generator import GENERATOR_SETTINGS, Generator

_TOP_HZ = {"501": 1e9, "503": 3e9, "506": 6e9}


class KeysightGenerator(Generator):
    MODELS = r"N51[78][12][AB]"
    COMMANDS = {
        **Generator.COMMANDS,
        "installed": "*OPT?",
        "modulation_off": "OUTP:MOD OFF",
        "fixed_frequency": "SOUR:FREQ:MODE CW",
        "fixed_level": "SOUR:POW:MODE FIX",
        "level_unit": "UNIT:POW DBM",
        "no_frequency_offset": "SOUR:FREQ:OFFS 0",
        "no_level_offset": "SOUR:POW:OFFS 0",
        "no_correction": "SOUR:CORR:STAT OFF",
        "auto_attenuator": "SOUR:POW:ATT:AUTO ON",
        "no_level_reference": "SOUR:POW:REF:STAT OFF",
        "no_frequency_reference": "SOUR:FREQ:REF:STAT OFF",
        "no_multiplier": "SOUR:FREQ:MULT 1",
        "levelling": "SOUR:POW:ALC:STAT?",
        "frequency": "SOUR:FREQ {value}",
        "get_frequency": "SOUR:FREQ?",
        "level": "SOUR:POW {value} DBM",
        "get_level": "SOUR:POW?",
        "min_level": "SOUR:POW? MIN",
        "max_level": "SOUR:POW? MAX",
        "output": "OUTP:STAT {value}",
        "get_output": "OUTP:STAT?",
    }
    OPTIONAL = (
        *("installed", "modulation_off", "fixed_frequency", "fixed_level", "level_unit"),
        *("no_frequency_offset", "no_level_offset", "min_level", "max_level", "no_correction"),
        *("auto_attenuator", "no_level_reference", "no_frequency_reference", "no_multiplier"),
        "levelling",
    )
    _HELD = {
        **GENERATOR_SETTINGS,
        "no_level_reference": "level reference",
        "no_frequency_reference": "frequency reference",
        "no_multiplier": "frequency multiplier",
        "levelling": "automatic level control",
    }

    def model_range_hz(self) -> tuple[float, float]:
        installed = re.findall(r"\w+", self.ask_optional("installed") or "")
        top_hz = max((_TOP_HZ[name] for name in installed if name in _TOP_HZ), default=1e9)
        return (100e3 if re.search(r"N518\dA", self.model) else 9e3), top_hz
