"""A Rigol DSA815 spectrum analyzer."""

from ..syntax import Choice, flag, scientific
from ..twin import SERIAL_NUMBER
from .analyzer import Analyzer


class Dsa815(Analyzer):
    identity = f"Rigol Technologies,DSA815,{SERIAL_NUMBER},00.01.12.00.02"
    highest_hz = 1.5e9
    attenuation_header = "[SENSe]:POWer[:RF]:ATTenuation"
    peak_header = "CALCulate:MARKer#:MAXimum:MAX"
    reference_header = "DISPlay:WINdow:TRACe:Y:SCALe:RLEVel"
    coupling = "DC"
    fixed_points = 601

    def declare(self) -> None:
        detectors = Choice("NORMal", "POSitive", "NEGative", "SAMPle", "RMS")
        self.setting(self.detector_header, "detector", detectors, "POS")  # It has no AUTO.
        super().declare()
        self.declare_marker_modes()
        self.setting("FORMat[:TRACe][:DATA]", "format", Choice("ASCii", "REAL"), "ASC")
        self.query("STATus:OPERation:CONDition?", self.operation_condition)
        self.action("CALibration:ALL", self.align)
        self.setting("CALibration:AUTO", "auto_align", flag, True, survives_reset=True)

    def format_number(self, value: float) -> str:
        whole = 0 <= value < 1e12 and float(value).is_integer()
        return str(int(value)) if whole else scientific(value, 6, sign="-")

    def value_fault(self) -> str | None:
        """No overload status is known for this model, so an overload shows as off the scale."""
        fault = super().value_fault()
        return "infinite" if fault == "overload" else fault
