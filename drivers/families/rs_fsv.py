"""Rohde & Schwarz FSV, FSVA, FSW and FPL spectrum analyzers."""

import re

from temcal.drivers.faults import Refusal, quoted
from temcal.drivers.kinds.analyzer import ALIGNMENT_TIMEOUT_S, ANALYZER_SETTINGS, Analyzer
from temcal.drivers.readback import plain
from temcal.drivers.replies import parse_number


class Fsv(Analyzer):
    MODELS = r"\b(FSV|FSW|FPL)"
    # RF overload, IF overload, input disconnected by its protection. Bit 1 is underload.
    OVERLOAD_BITS = 1 << 0 | 1 << 2 | 1 << 3
    COMMANDS = {
        **Analyzer.COMMANDS,
        "format": "FORM ASC",
        "unit": "UNIT:POW DBM",
        "get_unit": "UNIT:POW?",
        "single": "INIT:CONT 0",
        "get_single": "INIT:CONT?",
        "centre": "FREQ:CENT {value}",
        "get_centre": "FREQ:CENT?",
        "span": "FREQ:SPAN {value}",
        "rbw": "BAND:RES {value}",
        "attenuation": "INP:ATT {value}",
        "reference_level": "DISP:WIND:TRAC:Y:SCAL:RLEV {value}",
        "coupling": "INP:COUP {value}",
        "get_coupling": "INP:COUP?",
        "mode": "INST:SEL SAN",
        "sweep_time": "SWE:TIME?",
        "auto_vbw": "BAND:VID:AUTO ON",
        "auto_sweep_time": "SWE:TIME:AUTO ON",
        "no_level_offset": "DISP:WIND:TRAC:Y:SCAL:RLEV:OFFS 0",
        "no_frequency_offset": "FREQ:OFFS 0",
        "no_corrections": "CORR:TRAN:STAT OFF",
        "transducers": "CORR:TRAN:ACT?",
        "no_preamplifier": "INP:GAIN:STAT OFF",
        "impedance": "INP:IMP 50",
        "trigger": "TRIG:SOUR IMM",
        "trace_mode": "DISP:TRAC1:MODE WRIT",
        "no_trace_math": "CALC1:MATH:STAT OFF",
        "detector": "DET POS",
        "marker_trace": "CALC1:MARK1:TRAC 1",
        "no_marker_function": "CALC1:MARK1:FUNC:NOIS OFF",
        "no_search_limits": "CALC1:MARK1:X:SLIM OFF",
        "sweep": "INIT",
        "peak": "CALC1:MARK1:MAX",
        "level": "CALC1:MARK1:Y?",
        "peak_frequency": "CALC1:MARK1:X?",
        "overload": "STAT:QUES:POW:COND?",
        "temperature_status": "STAT:QUES:TEMP:COND?",
        "align": "*CAL?",
    }
    OPTIONAL = (
        *("unit", "get_unit", "coupling", "get_coupling", "temperature_status", "align"),
        *("sweep_time", "auto_vbw", "auto_sweep_time", "no_level_offset", "no_corrections"),
        *("no_preamplifier", "impedance", "trigger", "trace_mode", "detector", "marker_trace"),
        *("mode", "no_frequency_offset", "transducers", "no_trace_math", "no_marker_function"),
        "no_search_limits",
    )
    _HELD = {
        "mode": "mode",
        "no_marker_function": "noise marker",
        **ANALYZER_SETTINGS,
        "transducers": "active transducers",
        "coupling": "coupling",
        "no_frequency_offset": "frequency offset",
        "no_trace_math": "trace math",
        "no_search_limits": "search limits",
    }
    _DISTURBED = (
        *("FORM?", "BAND:RES:AUTO?", "BAND:VID?", "SWE:TIME?", "INP:ATT:AUTO?", "DET:AUTO?"),
        "CALC1:MARK1:STAT?",
    )

    def model_range_hz(self) -> tuple[float, float]:
        # The name ends in the top frequency in GHz: FSV-7, FSW-26, FSV3013, FPL1003.
        named = re.search(r"(?:FSVA?|FSW|FPL)-?(?:30(?=\d\d)|10(?=\d\d))?(\d{1,2})", self.model)
        return (5e3 if "FPL" in self.model else 10.0, int(named[1]) * 1e9 if named else 3e9)

    def _select_mode(self) -> None:
        self._originals.keep([self._query("mode")])
        self.send("mode")

    def set_up(self) -> None:
        self.send("format")
        self.send("no_corrections")  # First, since a transducer dictates the unit.
        # That reaches only the selected one of several.
        query = self._query("transducers")
        if (active := plain((query and self._setting_reader.ask(query)) or "")) not in (
            "",
            "0",
            "NONE",
        ):
            raise Refusal(f"the transducer {quoted(active)} is on; switch it off at the instrument")
        super().set_up()

    def alignment_due(self) -> bool | None:
        return self.status("temperature_status", 1 << 0)

    def run_alignment(self) -> None:
        if "?" not in self.commands["align"]:
            super().run_alignment()
        elif (result := self.ask_optional("align", ALIGNMENT_TIMEOUT_S)) is None:
            raise Refusal('the analyzer refused to align; try commands.align = "CAL:ALL"')
        elif parse_number(result) != 0:
            raise Refusal(f"the alignment failed with the result {result}")
