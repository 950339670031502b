"""Keysight X-series signal analyzers: N9000, N9010, N9020, N9030 and N9040."""

from temcal.drivers.faults import Refusal
from temcal.drivers.kinds.analyzer import ALIGNMENT_TIMEOUT_S, ANALYZER_SETTINGS, Analyzer
from temcal.drivers.replies import Event, parse_register
from temcal.drivers.settings import Options

_CALIBRATING = 1 << 0
_RF_ALIGNMENT_SKIPPED = 1 << 11
_ALIGNMENT_NEEDED = 1 << 12 | 1 << 14


class XSeries(Analyzer):
    MODELS = r"N90[0-4]\d[AB]"
    OVERLOAD_BITS = 1 << 4 | 1 << 5
    COMMANDS = {
        **Analyzer.COMMANDS,
        "mode": ":INST:SEL SA",
        "measurement": ":CONF:SAN:NDEF",
        "format": ":FORM ASC",
        "unit": ":UNIT:POW DBM",
        "get_unit": ":UNIT:POW?",
        "single": ":INIT:CONT 0",
        "get_single": ":INIT:CONT?",
        "centre": ":FREQ:CENT {value}",
        "get_centre": ":FREQ:CENT?",
        "span": ":FREQ:SPAN {value}",
        "rbw": ":BAND:RES {value}",
        "fixed_attenuation": ":POW:ATT:AUTO OFF",
        "attenuation": ":POW:ATT {value}",
        "reference_level": ":DISP:WIND:TRAC:Y:RLEV {value}",
        "coupling": ":INP:COUP {value}",
        "get_coupling": ":INP:COUP?",
        "highest_peak": ":CALC:MARK:PEAK:SEAR:MODE MAX",
        "get_measurement": ":CONF?",
        "sweep_time": ":SWE:TIME?",
        "auto_vbw": ":BAND:VID:AUTO ON",
        "auto_sweep_time": ":SWE:TIME:AUTO ON",
        "no_level_offset": ":DISP:WIND:TRAC:Y:RLEV:OFFS 0",
        "no_frequency_offset": ":FREQ:OFFS 0",
        "no_external_gain": ":CORR:SA:GAIN 0",
        "no_corrections": ":CORR:CSET:ALL OFF",
        "no_preamplifier": ":POW:GAIN OFF",
        "rf_input": ":FEED RF",
        "impedance": ":CORR:IMP 50",
        "trigger": ":TRIG:SOUR IMM",
        "no_average": ":AVER:STAT OFF",
        "trace_mode": ":TRAC1:TYPE WRIT",
        "trace_update": ":TRAC1:UPD ON",
        "detector": ":DET:TRAC1 POS",
        "marker_mode": ":CALC:MARK1:MODE POS",
        "no_marker_function": ":CALC:MARK1:FUNC OFF",
        "marker_trace": ":CALC:MARK1:TRAC 1",
        "sweep": ":INIT:IMM",
        "peak": ":CALC:MARK1:MAX",
        "level": ":CALC:MARK1:Y?",
        "peak_frequency": ":CALC:MARK1:X?",
        "overload": ":STAT:QUES:INT:COND?",
        "operation": ":STAT:OPER:COND?",
        "auto_alignment": ":CAL:AUTO {value}",
        "get_auto_alignment": ":CAL:AUTO?",
        "alignment_status": ":STAT:QUES:CAL:COND?",
        "last_alignment": ":CAL:TIME:LALL?",
        "align": ":CAL:ALL:NPEN",
    }
    OPTIONAL = (
        *("coupling", "get_coupling", "overload"),
        *("auto_alignment", "get_auto_alignment", "last_alignment"),
        *("sweep_time", "auto_vbw", "auto_sweep_time", "no_level_offset", "no_corrections"),
        *("no_preamplifier", "impedance", "trigger", "trace_mode", "detector", "marker_trace"),
        *("get_measurement", "no_frequency_offset", "no_external_gain", "rf_input"),
        *("no_average", "trace_update", "marker_mode", "no_marker_function"),
    )
    _HELD = {
        "mode": "mode",
        "get_measurement": "measurement",
        "marker_mode": "marker mode",
        "no_marker_function": "marker function",
        "no_average": "averaging",
        **ANALYZER_SETTINGS,
        "trace_update": "trace update",
        "fixed_attenuation": "automatic attenuation",
        "coupling": "coupling",
        "rf_input": "input",
        "no_external_gain": "external gain",
        "no_frequency_offset": "frequency offset",
        "highest_peak": "peak search",
    }
    _DISTURBED = (*(":FORM?", ":BAND:RES:AUTO?", ":BAND:VID?", ":SWE:TIME?", ":DET:TRAC1:AUTO?"),)

    def take_options(self, options: Options) -> None:
        super().take_options(options)
        self._aligned_at: str | None = None
        self._was_aligning = False

    def model_range_hz(self) -> tuple[float, float]:
        return (9e3, 3e9) if "N9000" in self.model else (10.0, 3.6e9)

    def _select_mode(self) -> None:
        for name in ("mode", "measurement"):
            self._originals.keep([self._query(name)])
            self.send(name)

    def set_up(self) -> None:
        for name in ("format", "fixed_attenuation", "highest_peak"):
            self.send(name)
        super().set_up()

    def _calibrating(self) -> bool:
        return bool(parse_register(self.ask("operation")) & _CALIBRATING)

    def aligning(self) -> bool:
        """Whether it is aligning now. Also records an alignment that ended since the last call."""
        if self._calibrating():
            self._was_aligning = True
            return True
        aligned_at = self.ask_optional("last_alignment")
        if self._was_aligning or self._aligned_at not in (None, aligned_at):
            self.link.confirm()
            self.events.append(Event("alignment", "the analyzer aligned itself"))
        self._was_aligning, self._aligned_at = False, aligned_at
        return False

    def alignment_due(self) -> bool | None:
        return self.status("alignment_status", _ALIGNMENT_NEEDED)

    def run_alignment(self) -> None:
        self.send("align")
        self.wait_while(self._calibrating, "the alignment", ALIGNMENT_TIMEOUT_S)
        self._was_aligning, self._aligned_at = False, self.ask_optional("last_alignment")
        if self.status("alignment_status", _RF_ALIGNMENT_SKIPPED | _ALIGNMENT_NEEDED):
            self.events.append(Event("alignment", "the analyzer was aligned only in part"))
            raise Refusal(
                "the alignment is incomplete; take any signal off the input and repeat it"
            )
