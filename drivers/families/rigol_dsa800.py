"""Rigol DSA800 spectrum analyzers. Their raw socket is on port 5555."""

from temcal.drivers.kinds.analyzer import ANALYZER_SETTINGS, Analyzer
from temcal.drivers.replies import parse_register

_SWEEPING = 1 << 3
_TOP_HZ = {"DSA815": 1.5e9, "DSA832": 3.2e9, "DSA875": 7.5e9}


class Dsa800(Analyzer):
    MODELS = r"DSA8\d\d"
    COMMANDS = {
        **Analyzer.COMMANDS,
        "unit": ":UNIT:POW DBM",
        "get_unit": ":UNIT:POW?",
        "single": ":INIT:CONT OFF",
        "get_single": ":INIT:CONT?",
        "centre": ":SENS:FREQ:CENT {value}",
        "get_centre": ":SENS:FREQ:CENT?",
        "span": ":SENS:FREQ:SPAN {value}",
        "rbw": ":SENS:BAND {value}",
        "attenuation": ":SENS:POW:RF:ATT {value}",
        "reference_level": ":DISP:WIN:TRAC:Y:SCAL:RLEV {value}",
        "marker_on": ":CALC:MARK1:STAT ON",
        "sweep_time": ":SENS:SWE:TIME?",
        "auto_vbw": ":SENS:BAND:VID:AUTO ON",
        "auto_sweep_time": ":SENS:SWE:TIME:AUTO ON",
        "no_level_offset": ":DISP:WIN:TRAC:Y:SCAL:RLEV:OFFS 0",
        "no_corrections": ":SENS:CORR:CSET:ALL:STAT OFF",
        "no_preamplifier": ":SENS:POW:RF:GAIN:STAT OFF",
        "impedance": ":INP:IMP 50",
        "trigger": ":TRIG:SEQ:SOUR IMM",
        "trace_mode": ":TRAC1:MODE WRIT",
        "detector": ":SENS:DET:FUNC POS",
        "marker_mode": ":CALC:MARK1:MODE POS",
        "no_marker_function": ":CALC:MARK1:FUNC OFF",
        "marker_trace": ":CALC:MARK1:TRAC 1",
        "sweep": ":INIT:IMM",
        "operation": ":STAT:OPER:COND?",
        "peak": ":CALC:MARK1:MAX:MAX",
        "level": ":CALC:MARK1:Y?",
        "peak_frequency": ":CALC:MARK1:X?",
        "auto_alignment": ":CAL:AUTO {value}",
        "get_auto_alignment": ":CAL:AUTO?",
        "align": ":CAL:ALL",
    }
    OPTIONAL = (
        *("reference_level", "marker_on", "auto_alignment", "get_auto_alignment", "align"),
        *("sweep_time", "auto_vbw", "auto_sweep_time", "no_level_offset", "no_corrections"),
        *("no_preamplifier", "impedance", "trigger", "trace_mode", "detector", "marker_trace"),
        *("marker_mode", "no_marker_function"),
    )
    _HELD = {
        **ANALYZER_SETTINGS,
        "marker_on": "marker",
        "marker_mode": "marker mode",
        "no_marker_function": "marker function",
    }
    _DISTURBED = (
        *(":SENS:BAND:AUTO?", ":SENS:BAND:VID?", ":SENS:SWE:TIME?", ":SENS:POW:RF:ATT:AUTO?"),
    )

    def model_range_hz(self) -> tuple[float, float]:
        return 9e3, next((top for name, top in _TOP_HZ.items() if name in self.model), 1.5e9)

    def set_up(self) -> None:
        super().set_up()
        self.send("marker_on")
        self.notes["overload"] = "this analyzer does not report overload; give its channel a max"

    def sweep(self) -> None:
        # Its *OPC? is not known to wait for the sweep.
        self.link.write(self.command("sweep"))
        self.wait_while(
            lambda: bool(parse_register(self.ask("operation")) & _SWEEPING),
            "the sweep",
            self.spec.timeout_s,
        )
