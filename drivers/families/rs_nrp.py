"""Rohde & Schwarz NRP power sensors, on LAN or USB. They answer in watts."""

import re
from collections.abc import Sequence

from temcal.drivers.driver import Channel
from temcal.drivers.faults import Overload, Refusal
from temcal.drivers.kinds.power import PowerMeter
from temcal.drivers.replies import Identity, parse_number, parse_register
from temcal.drivers.settings import Options
from temcal.drivers.units import to_canonical

_MEASURING = 1 << 1
_MEASURING_SUMMARY = 1 << 4
_CORRUPT = 1 << 1
_ZERO_FAILED = 1 << 1
# The letter after the top frequency names the kind: average, thermal, or three-path diode.
_LOWEST_HZ = {"A": 9e3, "T": 0.0, "S": 10e6}


class Nrp(PowerMeter):
    MODELS = r"\bNRP"
    _IS_ITS_OWN_HEAD = True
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
        "no_duty_cycle": "SENS:CORR:DCYC:STAT OFF",
        "no_gamma_correction": "SENS:SGAM:CORR:STAT OFF",
        "s_parameters": "SENS:CORR:SPD:STAT?",
        "trigger": "TRIG:SOUR IMM",
        "one_trigger": "TRIG:COUN 1",
        "no_buffer": "SENS:POW:AVG:BUFF:STAT OFF",
        "auto_range": "SENS:RANG:AUTO ON",
        "get_aperture": "SENS:POW:AVG:APER?",
        "frequency": "SENS:FREQ {value}",
        "get_frequency": "SENS:FREQ?",
        "start": "INIT:IMM",
        "measuring": "STAT:OPER:MEAS:COND?",
        "operation": "STAT:OPER:COND?",
        "fetch": "FETCH?",
        "power_status": "STAT:QUES:POW:COND?",
        "zero": "CAL:ZERO:AUTO ONCE",
        "zero_status": "STAT:QUES:CAL:COND?",
    }
    OPTIONAL = (
        *("unit", "get_unit", "no_offset", "power_status", "zero_status", "no_duty_cycle"),
        *("no_gamma_correction", "s_parameters", "trigger", "one_trigger", "no_buffer"),
        *("auto_range", "get_aperture", "measuring"),
    )
    _HELD = {
        "function": "function",
        "format": "data format",
        "unit": "unit",
        "single": "continuous measurement",
        "trigger": "trigger source",
        "one_trigger": "trigger count",
        "no_buffer": "buffer",
        "averages": "averages",
        "fixed_average": "automatic averaging",
        "average": "averaging",
        "whole_averages": "averaging filter",
        "get_aperture": "aperture",
        "frequency": "frequency",
        "no_offset": "offset",
        "no_duty_cycle": "duty cycle correction",
        "no_gamma_correction": "gamma correction",
        "s_parameters": "S-parameter correction",  # A sensor with its own attenuator needs it.
        "auto_range": "automatic range",
    }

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
        # Only the lab knows whether it is needed, so its known state is the one first found.
        if found := self._first_found.get(self.identity):
            self.link.write(command := self.command("s_parameters").replace("?", f" {found}"))
            self.expect_no_error(command)

    def take_options(self, options: Options) -> None:
        super().take_options(options)
        self._first_found: dict[Identity | None, str | None] = {}

    def _inputs(self, name: str) -> Sequence[str]:
        # A thermal sensor has one range.
        return [] if name == "auto_range" and re.search(r"NRP\d+T", self.model) else [""]

    def start(self) -> None:
        super().start()
        found = self._recorded_settings.get(self._HELD["s_parameters"])
        self._first_found.setdefault(self.identity, found)
        asked = (
            self.has("measuring")
            and self._setting_reader.ask(self.command("measuring")) is not None
        )
        self._busy = ("measuring", _MEASURING) if asked else ("operation", _MEASURING_SUMMARY)
        averages = self._number("averages", self.averages)
        aperture_s = self._number("get_aperture", 0.02)
        what = f"a reading of {averages:g} averages with an aperture of {aperture_s:g} s"
        self._expect_within_timeout(2 * averages * aperture_s, what, "Lower options.averages")

    def measure(self, channel: Channel) -> float:
        return to_canonical(self._measure_w(channel), "W")

    def _measure_w(self, channel: Channel) -> float:
        # FETCH? alone would give the last result again. So could the status alone, which is clear
        # until the sensor has triggered.
        self.send("start")
        self.complete()
        name, mask = self._busy
        self.wait_while(
            lambda: bool(parse_register(self.ask(name)) & mask),
            "the measurement",
            self.spec.timeout_s,
        )
        reply = self.ask("fetch")
        corrupt = self.status("power_status", _CORRUPT)
        self.expect_good_reading()
        if corrupt:
            raise Overload("overload, or a corrupt reading, by the sensor's own status")
        return parse_number(reply.partition(",")[0])

    def zero(self) -> None:
        super().zero()
        if self.status("zero_status", _ZERO_FAILED):
            raise Refusal("the zero failed; is there power at the sensor?")
