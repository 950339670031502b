"""Keysight 53220A and 53230A counters. Input 1 ends at 350 MHz, and input 3 is an option."""

import re
from collections.abc import Sequence

from temcal.drivers.driver import Channel
from temcal.drivers.faults import NO_SIGNAL, Refusal, quoted
from temcal.drivers.kinds.counter import Counter
from temcal.drivers.replies import parse_number
from temcal.drivers.settings import Options
from temcal.drivers.spec import SettingsError

_BASEBAND_HZ = (10.0, 350e6)
_INPUT_3_HZ = {"106": (100e6, 6e9), "115": (300e6, 15e9)}


class Counter53230a(Counter):
    MODELS = r"532[23]0A"
    INPUTS = ("AUTO", "1", "2", "3")
    COMMANDS = {
        **Counter.COMMANDS,
        "installed": "*OPT?",
        "configure": "CONF:FREQ {value},DEF,(@{input})",
        "impedance": "INP{input}:IMP 50",
        "coupling": "INP{input}:COUP AC",
        "gate": "SENS:FREQ:GATE:TIME {value}",
        "get_gate": "SENS:FREQ:GATE:TIME?",
        "get_impedance": "INP{input}:IMP?",
        "give_up_after": "SYST:TIM {value}",
        "get_function": "CONF?",
        "format": "FORM ASC",
        "no_math": "CALC:STAT OFF",
        "no_filter": "INP{input}:FILT OFF",
        "gate_source": "SENS:FREQ:GATE:SOUR TIME",
        "trigger": "TRIG:SOUR IMM",
        "one_trigger": "TRIG:COUN 1",
        "one_sample": "SAMP:COUN 1",
        "time_base": "SENS:ROSC:SOUR?",
        "read": "READ?",
    }
    OPTIONAL = (
        *("installed", "get_function", "format", "no_math", "no_filter", "gate_source"),
        *("trigger", "one_trigger", "one_sample", "time_base"),
    )
    _HELD = {
        "get_function": "function",
        "format": "data format",
        "impedance": "impedance",
        "coupling": "coupling",
        "no_filter": "low-pass filter",
        "gate": "gate time",
        "gate_source": "gate source",
        "trigger": "trigger source",
        "one_trigger": "trigger count",
        "one_sample": "sample count",
        "no_math": "math",
        "give_up_after": "measurement timeout",
        "time_base": "time base",
    }
    _DISTURBED = ("CONF?", "INP{input}:LEV?", "INP{input}:LEV:AUTO?")

    def take_options(self, options: Options) -> None:
        super().take_options(options)
        if len(self.channels) > 1:
            raise SettingsError("channels", "the counter measures one input. Keep one channel.")
        self._input = next(iter(self.channels.values())).input
        self._baseband = "2" if self._input == "2" else "1"
        longest_s = self.spec.timeout_s / 2
        self._gate_s = options.number("gate_s", min(0.1, longest_s / 2), 1e-4, longest_s)

    def model_range_hz(self) -> tuple[float, float]:
        installed = re.findall(r"\w+", self.ask_optional("installed") or "")
        input_3_hz = next((_INPUT_3_HZ[name] for name in installed if name in _INPUT_3_HZ), None)
        if self._input == "3":
            return input_3_hz or _INPUT_3_HZ["106"]
        if self._input == "AUTO" and input_3_hz:
            return _BASEBAND_HZ[0], input_3_hz[1]
        return _BASEBAND_HZ

    def set_up(self) -> None:
        # Without a signal it would otherwise wait for ever.
        limit_s = round(max(0.75 * self.spec.timeout_s, 0.01), 3)
        command = self.command("give_up_after", value=limit_s)
        self._originals.keep_lasting(self._query("give_up_after"), command)
        self.send("give_up_after", value=limit_s)
        self.apply_frequency(500e6 if self._input == "3" else 10e6)

    def restore_frequency(self) -> None:
        if self._asked_hz is not None:
            super().restore_frequency()

    def apply_frequency(self, frequency_hz: float) -> float:
        third = self._input == "3" or (self._input == "AUTO" and frequency_hz > _BASEBAND_HZ[1])
        self.send("configure", value=frequency_hz, input="3" if third else self._baseband)
        self.send("impedance", input=self._baseband)
        self.send("coupling", input=self._baseband)
        self.send("gate", value=self._gate_s)  # CONF has just reset the gate time.
        return frequency_hz

    def _inputs(self, name: str) -> Sequence[str]:
        return [self._baseband if "{input}" in self.COMMANDS.get(name, name) else ""]

    def measure(self, channel: Channel) -> float:
        reply = self.ask("read")
        errors = self.errors()
        try:
            frequency_hz = parse_number(reply)
        except Refusal:
            raise Refusal(f"{NO_SIGNAL} at the counter's input") from None
        if errors:
            raise Refusal(f"doubtful reading: error {errors[0][0]}, {quoted(errors[0][1])}")
        return frequency_hz
