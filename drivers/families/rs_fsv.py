"""Rohde & Schwarz FSV, FSVA, FSW and FPL spectrum analyzers."""

import re

from temcal.drivers.faults import Refusal
from temcal.drivers.kinds.analyzer import ALIGNMENT_TIMEOUT_S, Analyzer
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
        "sweep": "INIT",
        "peak": "CALC1:MARK1:MAX",
        "level": "CALC1:MARK1:Y?",
        "peak_frequency": "CALC1:MARK1:X?",
        "overload": "STAT:QUES:POW:COND?",
        "temperature_status": "STAT:QUES:TEMP:COND?",
        "align": "*CAL?",
    }
    OPTIONAL = ("unit", "get_unit", "coupling", "get_coupling", "temperature_status", "align")

    def model_range_hz(self) -> tuple[float, float]:
        # The name ends in the top frequency in GHz: FSV-7, FSW-26, FSV3013, FPL1003.
        named = re.search(r"(?:FSVA?|FSW|FPL)-?(?:30(?=\d\d)|10(?=\d\d))?(\d{1,2})", self.model)
        return (5e3 if "FPL" in self.model else 10.0, int(named[1]) * 1e9 if named else 3e9)

    def set_up(self) -> None:
        self.send("format")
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
