"""A Rohde & Schwarz FSV-7 signal analyzer."""

from ..scpi import Call
from ..syntax import Choice, flag
from ..twin import SERIAL_NUMBER
from .analyzer import Analyzer

RF_OVERLOAD = 1
UNDERLOAD = 2
UNDERLOAD_BELOW_W = 1e-8


class Fsv(Analyzer):
    identity = f"Rohde&Schwarz,FSV-7,1307.9002K07/{SERIAL_NUMBER},2.30 SP1"
    highest_hz = 7e9
    attenuation_header = "INPut#:ATTenuation"
    preamplifier_header = "INPut#:GAIN:STATe"
    corrections_header = "[SENSe#]:CORRection:TRANsducer[:STATe]"
    trace_header = "DISPlay[:WINDow#]:TRACe#:MODE"

    def declare(self) -> None:
        super().declare()
        self.setting("INSTrument[:SELect]", "mode", Choice("SANalyzer"), "SAN")
        self.setting("INPut#:COUPling", "coupling", Choice("AC", "DC"), "AC")
        self.setting("CALCulate#:MATH:STATe", "trace_math", flag, False)
        self.setting("CALCulate#:MARKer#:X:SLIMits[:STATe]", "search_limits", flag, False)
        # Its result has a query of its own, so the marker's level stays as it is.
        self.setting("CALCulate#:MARKer#:FUNCtion:NOISe[:STATe]", "noise_marker", flag, False)
        self.query(
            "[SENSe#]:CORRection:TRANsducer:ACTive?",
            lambda: "'ANTENNA'" if self.settings["corrections"] else "''",
        )
        self.command("FORMat[:DATA]", self._set_format, 2)
        self.query("FORMat[:DATA]?", lambda: self.settings["format"])
        self.query("SYSTem:ERRor:ALL?", self.all_errors)
        self.query("STATus:OPERation:CONDition?", self.operation_condition)
        self.query("STATus:QUEStionable:POWer:CONDition?", self._power_condition)
        self.query("STATus:QUEStionable:TEMPerature:CONDition?", lambda: self.alignment_due)
        self.query("SOURce:TEMPerature:FRONtend?", self.inside_c)
        self.action("CALibration[:ALL]", self.align_and_wait)
        self.query("CALibration[:ALL]?", self.align_and_wait)
        self.query("*CAL?", self.align_and_wait)
        self.query("CALibration:RESult?", lambda: '"Total Calibration Status: PASSED"')

    def reset(self) -> None:
        super().reset()
        self.settings["format"] = "ASC,0"

    def _gain_db(self) -> float:
        """Trace math subtracts another trace, here one at -30 dBm."""
        return super()._gain_db() + (30.0 if self.settings["trace_math"] else 0.0)

    def _set_format(self, call: Call) -> None:
        self.settings["format"] = (
            "ASC,0" if Choice("ASCii", "REAL")(call[0]) == "ASC" else "REAL,32"
        )

    def _power_condition(self) -> int:
        """Underload shares the register, and a probe's weak tone sets it."""
        trace = self.trace
        return RF_OVERLOAD if trace.overloaded else UNDERLOAD * (trace.tone_w < UNDERLOAD_BELOW_W)
