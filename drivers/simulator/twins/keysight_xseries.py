"""A Keysight N9020A signal analyzer."""

import time
from functools import partial

from ..faults import NOT_A_NUMBER
from ..scpi import Call
from ..syntax import Choice, Count, Number, Refusal, flag, scientific, short_form
from ..twin import SERIAL_NUMBER
from .analyzer import Analyzer

ALIGNMENT_NEEDED = 1 << 14
RF_ALIGNMENT_SKIPPED = 1 << 11
INPUT_OVERLOAD = 1 << 4
DATA_OUTDATED = 1 << 12


class XSeries(Analyzer):
    identity = f"Agilent Technologies,N9020A,{SERIAL_NUMBER},A.13.15"
    integer_format = "{:+d}"
    highest_hz = 3.6e9
    attenuation_header = "[SENSe]:POWer[:RF]:ATTenuation"
    detector_header = "[SENSe]:DETector[:TRACe#][:FUNCtion]"
    impedance_header = "[SENSe]:CORRection:IMPedance[:INPut][:MAGNitude]"
    trace_header = "TRACe#:TYPE"
    trace_modes = Choice("WRITe", "AVERage", "MAXHold", "MINHold")  # View is UPDate OFF.
    _rf_skipped = False

    def declare(self) -> None:
        super().declare()
        self.setting("INSTrument[:SELect]", "mode", Choice("SA", "BASIC"), "SA")
        for name in ("SANalyzer", "CHPower"):
            self.action(f"CONFigure:{name}:NDEFault", partial(self._select, short_form(name)))
        self.query("CONFigure?", lambda: self.settings["measurement"])
        self.command("FORMat[:TRACe][:DATA]", self._set_format, 2)
        self.query("FORMat[:TRACe][:DATA]?", lambda: self.settings["format"])
        self.declare_marker_modes()
        self.setting("TRACe#:UPDate[:STATe]", "updating", flag, True)
        self.setting("[SENSe]:FEED", "input", Choice("RF", "AREFerence"), "RF")
        gain = "[SENSe]:CORRection:SA[:RF]:GAIN"
        self.setting(gain, "external_gain_db", Number(-120, 120, "dB"), 0.0, survives_reset=True)
        self.setting("INPut:COUPling", "coupling", Choice("AC", "DC"), "AC")
        self.setting("[SENSe]:AVERage[:STATe]", "averaging", flag, False)
        self.setting(
            "CALCulate:MARKer:PEAK:SEARch:MODE", "search", Choice("MAXimum", "PARameter"), "MAX"
        )
        self.query("STATus:OPERation:CONDition?", self.operation_condition)
        self.query("STATus:QUEStionable:INTegrity:CONDition?", self._integrity)
        self.query("STATus:QUEStionable:CALibration:CONDition?", self._calibration_condition)
        self.setting(
            "CALibration:AUTO",
            "auto_align",
            Choice("ON", "LIGHt", "PARTial", "OFF"),
            "ON",
            changed=lambda _: self._align_if_due(),
            survives_reset=True,
        )
        alerts = Choice("TTEMperature", "DAY", "WEEK", "NONE")
        self.setting("CALibration:AUTO:ALERt", "alert", alerts, "TTEM", survives_reset=True)
        self.action("CALibration[:ALL]:NPENding", self.align)
        self.action("CALibration[:ALL]", self.align_and_wait)
        self.query("CALibration[:ALL]?", self.align_and_wait)
        self.query("*CAL?", self.align_and_wait)
        self.query("CALibration:TEMPerature:CURRent?", self.inside_c)
        self.query("CALibration:TEMPerature:LALL?", lambda: self.aligned_at_c)
        self.query("CALibration:TIME:LALL?", self._last_alignment)

    def reset(self) -> None:
        super().reset()
        self.settings |= {"format": "ASC", "measurement": "SAN"}

    def _select(self, measurement: str) -> None:
        self.settings["measurement"] = measurement

    def format_number(self, value: float) -> str:
        return scientific(value, 9, sign="-")

    def marker_is_off(self) -> float:
        return NOT_A_NUMBER

    def sweep(self) -> None:
        self._align_if_due()
        super().sweep()

    def find_peak(self) -> None:
        trace = self.trace
        if self.settings["search"] == "PAR" and trace.power_w(trace.peak_hz) < 4 * trace.noise_w:
            raise Refusal(-200, "Execution error;No peak found")
        super().find_peak()

    def align(self) -> None:
        # The alignment's own reference is at 50 MHz.
        generator = self.world.generator
        self._rf_skipped = generator.on and abs(generator.frequency_hz - 50e6) < 1e6
        super().align()

    def _align_if_due(self) -> None:
        if self.settings["auto_align"] in ("ON", "LIGH") and self.alignment_due:
            self.align()

    def _set_format(self, call: Call) -> None:
        # It shapes traces only; a marker is always text.
        self.settings["format"] = Choice("ASCii", "REAL", "INTeger")(call[0])
        if len(call.parameters) > 1:
            Count(0, 64)(call[1])

    def _integrity(self) -> int:
        return INPUT_OVERLOAD * self.trace.overloaded + DATA_OUTDATED * self.outdated

    def _calibration_condition(self) -> int:
        needed = self.alignment_due and self.settings["alert"] != "NONE"
        return ALIGNMENT_NEEDED * needed + RF_ALIGNMENT_SKIPPED * self._rf_skipped

    def _last_alignment(self) -> str:
        return time.strftime('"%m/%d/%Y %H:%M:%S"', time.gmtime(self.aligned_at_s))
