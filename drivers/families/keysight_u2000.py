"""Keysight U2000-series USB power sensors. Only the U2004A reaches below 10 MHz."""

from temcal.drivers.families.keysight_power import KeysightPower

_RANGES_HZ = {"U2000": (10e6, 18e9), "U2002": (50e6, 24e9), "U2004": (9e3, 6e9)}


class U2000(KeysightPower):
    MODELS = r"U200\d[ABH]"
    _IS_ITS_OWN_HEAD = True
    COMMANDS = {
        **KeysightPower.COMMANDS,
        "format": "FORM ASC",
        "unit": "UNIT:POW DBM",
        "watts": "UNIT:POW W",
        "get_unit": "UNIT:POW?",
        "single": "INIT:CONT OFF",
        "trigger": "TRIG:SOUR IMM",
        "fixed_average": "SENS:AVER:COUN:AUTO 0",
        "get_auto_average": "SENS:AVER:COUN:AUTO?",
        "averages": "SENS:AVER:COUN {value}",
        "no_offset": "SENS:CORR:GAIN2 0",
        "rate": "SENS:MRAT NORM",
        "settle": "TRIG:DEL:AUTO ON",
        "average": "SENS:AVER:STAT 1",
        "no_duty_cycle": "SENS:CORR:DCYC:STAT OFF",
        "no_display_offset": "CALC:GAIN:STAT OFF",
        "no_relative": "CALC:REL:STAT OFF",
        "auto_range": "SENS:POW:AC:RANG:AUTO ON",
        "frequency": "SENS:FREQ {value}",
        "get_frequency": "SENS:FREQ?",
        "read": "READ?",
        "zero_type": "CAL:ZERO:TYPE {value}",
        "zero": "CAL:ZERO:AUTO ONCE",
    }
    OPTIONAL = (
        *("trigger", "zero_type", "rate", "settle", "average", "no_duty_cycle"),
        *("no_display_offset", "no_relative", "auto_range"),
    )
    _DISTURBED = ("SENS:CORR:GAIN2:STAT?",)

    def model_range_hz(self) -> tuple[float, float]:
        return next((r for name, r in _RANGES_HZ.items() if name in self.model), (10e6, 6e9))

    def set_up(self) -> None:
        for name in ("rate", "format", "unit", "single", "trigger", "fixed_average", "no_offset"):
            self.send(name)
        self.send("averages", value=self.averages)

    def zero(self) -> None:
        # External zeroing is valid because RF is off, and is the only kind that every model has.
        self.send("zero_type", value="EXT")
        super().zero()
