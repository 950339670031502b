"""A Keysight 53230A counter with the microwave input. Inputs 1 and 3 see the generator."""

import math
from functools import partial

from ..faults import NOT_A_NUMBER, SENTINELS
from ..scpi import Call, ScpiTwin
from ..syntax import Choice, Count, Number, Refusal, channel_list, flag, is_default, scientific
from ..twin import SERIAL_NUMBER, Hang

RANGES_HZ = {1: (0.1, 350e6), 2: (0.1, 350e6), 3: (100e6, 6e9)}
WEAKEST_DBM = -45.0
ARMING_S = 0.03
SINGLE_SHOT_S = 20e-12
DISABLED = 9.9e37
LOW_PASS_HZ = 100e3


def _timeout_s(text: str) -> float:
    if text.upper() in ("INF", "INFINITY") or Number(0.0, DISABLED, "s")(text) == DISABLED:
        return DISABLED
    return Number(0.01, 2000.0, "s")(text)


class Counter(ScpiTwin):
    identity = f"AGILENT TECHNOLOGIES,53230A,{SERIAL_NUMBER},1.00-1.00-01-1"
    integer_format = "{:+d}"
    highest_suffix = 3

    def declare(self) -> None:
        self.query("*OPT?", lambda: '"106"')
        self.setting("INPut#:IMPedance", "impedance_ohm#", Number(50.0, 1e6, "ohm"), 1e6)
        self.setting("INPut#:COUPling", "coupling#", Choice("AC", "DC"), "AC")
        self.setting("[SENSe]:FREQuency:GATE:TIME", "gate_s", Number(1e-6, 1000.0, "s"), 0.1)
        self.setting("FORMat[:DATA]", "format", Choice("ASCii"), "ASC")
        self.setting("SYSTem:TIMeout", "timeout_s", _timeout_s, DISABLED, survives_reset=True)
        self.setting("INPut#:FILTer[:LPASs][:STATe]", "low_pass#", flag, False)
        self.setting("INPut#:LEVel:AUTO", "auto_level#", flag, True)
        self.setting("INPut#:LEVel[:ABSolute]", "level_v#", Number(-5.125, 5.125), 0.0)
        self.setting("CALCulate#[:STATe]", "math", flag, False)
        self.setting("CALCulate#:SCALe[:STATe]", "scaling", flag, False)
        self.setting("CALCulate#:SCALe:GAIN", "gain", Number(-1e15, 1e15), 1.0)
        self.setting("CALCulate#:SCALe:OFFSet", "offset_hz", Number(-1e15, 1e15), 0.0)
        self.setting("TRIGger:SOURce", "trigger", Choice("IMMediate", "EXTernal", "BUS"), "IMM")
        self.setting("TRIGger:COUNt", "triggers", Count(1, 1_000_000), 1)
        self.setting("SAMPle:COUNt", "samples", Count(1, 1_000_000), 1)
        self.setting("[SENSe]:FREQuency:GATE:SOURce", "gate", Choice("TIME", "EXTernal"), "TIME")
        clocks = Choice("INTernal", "EXTernal")
        self.setting("[SENSe]:ROSCillator:SOURce", "clock", clocks, "INT", survives_reset=True)
        self.command("CONFigure[:SCALar]:FREQuency", self._configure, 3)
        self.command("CONFigure[:SCALar]:PERiod", partial(self._configure, function="PER"), 3)
        self.query("CONFigure?", self._configuration)
        self.command("MEASure[:SCALar]:FREQuency?", self._measure, 3)
        self.action("INITiate[:IMMediate]", self._count)
        self.action("ABORt")
        self.query("READ?", self._read)
        self.query("FETCh?", self._fetch)
        self.query("INPut3:STRength?", lambda: 3 if self._has_signal(3) else 0)
        self.query("STATus:QUEStionable[:EVENt]?", lambda: 0)

    def reset(self) -> None:
        super().reset()
        self.settings |= {"input": 1, "function": "FREQ", "expected_hz": 10e6}
        self._result: tuple[float, str | None] | None = None
        self._waiting = False

    def format_number(self, value: float) -> str:
        return scientific(value, 14, 3)

    def _configuration(self) -> str:
        settings = self.settings
        expected, resolution = (self.format(settings["expected_hz"] * n) for n in (1, 1e-10))
        return f'"{settings["function"]} {expected},{resolution},(@{settings["input"]})"'

    def _configure(self, call: Call, function: str = "FREQ") -> None:
        numbers = list(call.parameters)
        channels = channel_list(numbers.pop()) if numbers and numbers[-1][:1] == "(" else [1]
        if len(channels) != 1 or channels[0] not in RANGES_HZ:
            raise Refusal(-222)
        expected, resolution = [*numbers, "DEF", "DEF"][:2]
        expected_hz = 500e6 if channels == [3] else 10e6
        if not is_default(expected):
            expected_hz = Number(*RANGES_HZ[channels[0]], "Hz")(expected)
        gate_s = 0.1
        if not is_default(resolution):
            resolutions = Number(1e-15 * expected_hz, 1e-5 * expected_hz, "Hz")
            gate_s = min(1000.0, SINGLE_SHOT_S * expected_hz / resolutions(resolution))
        self.settings |= {"input": channels[0], "gate_s": gate_s, "gate": "TIME"}
        self.settings |= {"function": function, "expected_hz": expected_hz, "math": False}
        self.settings |= {"trigger": "IMM", "triggers": 1, "samples": 1}
        self.settings[f"auto_level{channels[0]}"] = True
        self._result = None

    def _measure(self, call: Call) -> str:
        self._configure(call)
        return self._read()

    def _has_signal(self, channel: int) -> bool:
        generator = self.world.generator
        lowest_hz, highest_hz = RANGES_HZ[channel]
        if self.settings[f"low_pass{channel}"]:
            highest_hz = LOW_PASS_HZ
        in_range = lowest_hz <= generator.frequency_hz <= highest_hz
        return channel != 2 and generator.on and in_range and generator.power_dbm > WEAKEST_DBM

    def _count(self) -> None:
        timeout_s = self.settings["timeout_s"]
        triggered = self.settings["trigger"] == "IMM" and self.settings["gate"] == "TIME"
        counting = triggered and self._has_signal(self.settings["input"])
        self._waiting = not counting and math.isclose(timeout_s, DISABLED)
        if counting:
            fault = self.value_fault()
            spoilt = SENTINELS.get(fault or "", NOT_A_NUMBER)
            self._result = (spoilt if fault else self._shown(), fault)
            self.begin(ARMING_S + self.settings["gate_s"])
        elif not self._waiting:
            self._result = (NOT_A_NUMBER, None)
            self.queue(Refusal(321, "Measurement timeout occurred"))
            self.begin(timeout_s)

    def _shown(self) -> float:
        settings, value = self.settings, self.world.counter_hz()
        if settings["function"] == "PER":
            value = 1 / value
        if settings["math"] and settings["scaling"]:
            value = settings["gain"] * value - settings["offset_hz"]
        return value

    def _read(self) -> str:
        self._count()
        return self._fetch()

    def _fetch(self) -> str:
        if self._waiting:
            raise Hang
        if self._result is None:
            raise Refusal(-230)
        self.finish()
        frequency_hz, fault = self._result
        text = self.reading("counter", self.format_number(frequency_hz), fault)
        return ",".join([text] * min(self.settings["samples"] * self.settings["triggers"], 1000))
