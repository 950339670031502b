"""Rohde & Schwarz NRP power sensors, on LAN or USB. They answer in watts."""

import re

from temcal.drivers.driver import Channel
from temcal.drivers.faults import Overload, Refusal
from temcal.drivers.kinds.power import PowerMeter
from temcal.drivers.replies import parse_number, parse_register
from temcal.drivers.units import to_canonical

_MEASURING = 1 << 4
_CORRUPT = 1 << 1
_ZERO_FAILED = 1 << 1
# The letter after the top frequency names the kind: average, thermal, or three-path diode.
_LOWEST_HZ = {"A": 9e3, "T": 0.0, "S": 10e6}


class Nrp(PowerMeter):
    MODELS = r"\bNRP"
    COMMANDS = {
        **PowerMeter.COMMANDS,
        "single": "INIT:CONT OFF",
        "function": 'SENS:FUNC "POW:AVG"',
        "format": "FORM ASC",
        "unit": "UNIT:POW W",
        "get_unit": "UNIT:POW?",
        "fixed_average": "SENS:AVER:COUN:AUTO OFF",
        "get_auto_average": "SENS:AVER:COUN:AUTO?",
        "averages": "SENS:AVER:COUN {value}",
        "average": "SENS:AVER:STAT ON",
        "whole_averages": "SENS:AVER:TCON REP",
        "no_offset": "SENS:CORR:OFFS:STAT OFF",
        "frequency": "SENS:FREQ {value}",
        "get_frequency": "SENS:FREQ?",
        "start": "INIT:IMM",
        "operation": "STAT:OPER:COND?",
        "fetch": "FETCH?",
        "power_status": "STAT:QUES:POW:COND?",
        "zero": "CAL:ZERO:AUTO ONCE",
        "zero_status": "STAT:QUES:CAL:COND?",
    }
    OPTIONAL = ("unit", "get_unit", "no_offset", "power_status", "zero_status")

    def model_range_hz(self) -> tuple[float, float]:
        if named := re.search(r"NRP(\d+)([ATS])", self.model):
            return _LOWEST_HZ[named[2]], int(named[1]) * 1e9
        return (9e3, 6e9) if "Z91" in self.model else (10e6, 8e9)

    def set_up(self) -> None:
        for name in ("single", "function", "format", "unit", "fixed_average"):
            self.send(name)
        self.send("averages", value=self.averages)
        for name in ("average", "whole_averages", "no_offset"):
            self.send(name)

    def measure(self, channel: Channel) -> float:
        # FETCH? alone would give the last result again.
        self.send("start")
        self.wait_while(
            lambda: bool(parse_register(self.ask("operation")) & _MEASURING),
            "the measurement",
            self.spec.timeout_s,
        )
        reply = self.ask("fetch")
        corrupt = self.status("power_status", _CORRUPT)
        self.expect_good_reading()
        if corrupt:
            raise Overload("overload, or a corrupt reading, by the sensor's own status")
        return to_canonical(parse_number(reply.partition(",")[0]), "W")

    def zero(self) -> None:
        super().zero()
        if self.status("zero_status", _ZERO_FAILED):
            raise Refusal("the zero failed; is there power at the sensor?")
