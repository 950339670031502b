"""A Keysight 53230A counter with the microwave input. Inputs 1 and 3 see the generator."""

import math

from ..faults import NOT_A_NUMBER, SENTINELS
from ..scpi import Call, ScpiTwin
from ..syntax import Choice, Number, Refusal, channel_list, is_default, scientific
from ..twin import SERIAL_NUMBER, Hang

RANGES_HZ = {1: (0.1, 350e6), 2: (0.1, 350e6), 3: (100e6, 6e9)}
WEAKEST_DBM = -45.0
ARMING_S = 0.03
SINGLE_SHOT_S = 20e-12
DISABLED = 9.9e37


def _timeout_s(text: str) -> float:
    return DISABLED if text.upper() in ("INF", "INFINITY") else Number(0.01, 2000.0, "s")(text)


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
        self.command("CONFigure[:SCALar]:FREQuency", self._configure, 3)
        self.command("MEASure[:SCALar]:FREQuency?", self._measure, 3)
        self.action("INITiate[:IMMediate]", self._count)
        self.action("ABORt")
        self.query("READ?", self._read)
        self.query("FETCh?", self._fetch)
        self.query("INPut3:STRength?", lambda: 3 if self._has_signal(3) else 0)
        self.query("STATus:QUEStionable[:EVENt]?", lambda: 0)

    def reset(self) -> None:
        super().reset()
        self.settings["input"] = 1
        self._result: tuple[float, str | None] | None = None
        self._waiting = False

    def format_number(self, value: float) -> str:
        return scientific(value, 14, 3)

    def _configure(self, call: Call) -> None:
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
        self.settings |= {"input": channels[0], "gate_s": gate_s}
        self._result = None

    def _measure(self, call: Call) -> str:
        self._configure(call)
        return self._read()

    def _has_signal(self, channel: int) -> bool:
        generator = self.world.generator
        lowest_hz, highest_hz = RANGES_HZ[channel]
        in_range = lowest_hz <= generator.frequency_hz <= highest_hz
        return channel != 2 and generator.on and in_range and generator.power_dbm > WEAKEST_DBM

    def _count(self) -> None:
        timeout_s = self.settings["timeout_s"]
        counting = self._has_signal(self.settings["input"])
        self._waiting = not counting and math.isclose(timeout_s, DISABLED)
        if counting:
            fault = self.value_fault()
            spoilt = SENTINELS.get(fault or "", NOT_A_NUMBER)
            self._result = (spoilt if fault else self.world.counter_hz(), fault)
            self.begin(ARMING_S + self.settings["gate_s"])
        elif not self._waiting:
            self._result = (NOT_A_NUMBER, None)
            self.queue(Refusal(321, "Measurement timeout occurred"))
            self.begin(timeout_s)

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
        return self.reading("counter", self.format_number(frequency_hz), fault)
