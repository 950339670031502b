"""A Rohde & Schwarz NRP6AN power sensor, behind the cell."""

from .. import rf
from ..faults import NOT_A_NUMBER, SENTINELS
from ..scpi import Call, ScpiTwin
from ..syntax import Choice, Count, Number, Refusal, flag, quoted, scientific
from ..twin import SERIAL_NUMBER
from .sensor import HIGHEST_W, ZERO_S, Sensor

MEASURING = 2
MEASURING_SUMMARY = 16
PAD_DB = 10.0  # of the two-port whose S-parameters it holds
CORRUPT_DATA = 2
ZERO_FAILED = 2


def _function(text: str) -> str:
    if quoted(text).upper() not in ("POW:AVG", "POWER:AVG"):
        raise Refusal(-224)
    return '"POW:AVG"'


class Nrp(ScpiTwin):
    identity = f"ROHDE&SCHWARZ,NRP6AN,{SERIAL_NUMBER},03.20.24090501"

    def declare(self) -> None:
        self.sensors = [Sensor(self.world, "through")]
        self.setting("[SENSe#]:FREQuency", "frequency_hz", Number(8e3, 6e9, "Hz"), 50e6)
        self.setting("[SENSe#]:FUNCtion", "function", _function, '"POW:AVG"')
        self.setting("[SENSe#]:AVERage[:STATe]", "averaging", flag, True)
        self.setting("[SENSe#]:AVERage:COUNt", "averages", Count(1, 65_536), 4)
        self.setting("[SENSe#]:AVERage:COUNt:AUTO", "auto_averages", flag, True)
        self.setting("[SENSe#]:AVERage:TCONtrol", "filter", Choice("MOVing", "REPeat"), "REP")
        self.setting("[SENSe#][:POWer][:AVG]:APERture", "aperture_s", Number(1e-5, 2.0, "s"), 0.02)
        self.setting("[SENSe#]:CORRection:OFFSet", "offset_db", Number(-200, 200, "dB"), 0.0)
        self.setting("[SENSe#]:CORRection:OFFSet:STATe", "offset_on", flag, False)
        self.setting("UNIT:POWer", "unit", Choice("DBM", "W"), "W")
        self.setting("FORMat[:DATA]", "format", Choice("ASCii"), "ASC")
        sources = Choice("IMMediate", "INTernal", "EXTernal", "BUS", "HOLD")
        self.setting("TRIGger:SOURce", "trigger", sources, "IMM")
        self.setting("TRIGger:COUNt", "triggers", Count(1, 8192), 1)
        self.setting("[SENSe#][:POWer][:AVG]:BUFFer:STATe", "buffered", flag, False)
        self.setting("[SENSe#]:RANGe:AUTO", "auto_range", flag, True)
        self.setting("[SENSe#]:CORRection:DCYCle", "duty_percent", Number(0.001, 100, "%"), 1.0)
        self.setting("[SENSe#]:CORRection:DCYCle:STATe", "duty_on", flag, False)
        self.setting("[SENSe#]:CORRection:SPDevice:STATe", "two_port", flag, False)
        self.setting("[SENSe#]:SGAMma:MAGNitude", "source_gamma", Number(0, 1), 0.0)
        self.setting("[SENSe#]:SGAMma:CORRection:STATe", "gamma_on", flag, False)
        self.setting("INITiate:CONTinuous", "continuous", flag, False)
        self.action("INITiate[:IMMediate]", self._initiate)
        self.action("ABORt")
        self.query("FETCh#[:SCALar][:POWer][:AVG]?", self._fetch)
        self.command("CALibration#:ZERO:AUTO", self._zero, 1)
        self.query("SYSTem:ERRor:ALL?", self.all_errors)
        self.query("STATus:OPERation:CONDition?", self._operation_condition)
        self.query("STATus:OPERation:MEASuring:CONDition?", lambda: MEASURING * self.working)
        self.query("STATus:OPERation:MEASuring[:SUMMary][:EVENt]?", self._read_measuring_event)
        enable = "STATus:OPERation:MEASuring:ENABle"
        self.setting(enable, "measuring_mask", Count(0, 65_535), 32_767, survives_reset=True)
        self.query("STATus:QUEStionable:POWer:CONDition?", lambda: CORRUPT_DATA * self._overloaded)
        self.query(
            "STATus:QUEStionable:CALibration:CONDition?",
            lambda: ZERO_FAILED * self.sensors[0].zero_failed,
        )

    def reset(self) -> None:
        super().reset()
        self._last: tuple[float, str | None] | None = None
        self._coming: tuple[float, str | None] | None = None
        self._overloaded = False
        self._measuring_event = 0

    def _operation_condition(self) -> int:
        """The bit sums up an event register, so it does not fall when the measurement ends."""
        return MEASURING_SUMMARY * bool(self._measuring_event & self.settings["measuring_mask"])

    def _read_measuring_event(self) -> int:
        event, self._measuring_event = self._measuring_event, 0
        return event

    def _initiate(self) -> None:
        if self.settings["continuous"]:
            raise Refusal(-213)
        if not self.working:
            self._last = self._coming
        if self.settings["trigger"] != "IMM":
            return  # A steady tone never triggers it.
        self._measuring_event = MEASURING
        self._sample()
        averages = self.settings["averages"] if self.settings["averaging"] else 1
        self.begin(0.01 + 2 * self.settings["aperture_s"] * averages)  # chopped: two windows each

    def _sample(self) -> None:
        fault = self.value_fault()
        power_w = self.sensors[0].measure_w(self.settings["frequency_hz"])
        self._overloaded = power_w > HIGHEST_W or fault == "overload"
        if self._overloaded:
            power_w = 0.8 * min(power_w, HIGHEST_W)
        if self.settings["offset_on"]:
            power_w *= rf.ratio(self.settings["offset_db"])
        if self.settings["duty_on"]:
            power_w *= 100 / self.settings["duty_percent"]
        if self.settings["two_port"]:
            power_w *= rf.ratio(PAD_DB)
        if self.settings["gamma_on"]:
            power_w *= (1 - 0.05 * self.settings["source_gamma"]) ** 2
        self._coming = (power_w, fault)

    def _fetch(self) -> str:
        """The last valid result, even while a newer one is being measured."""
        if self.settings["continuous"]:
            self._sample()
        result = self._last if self.working and self._last else self._coming
        if result is None:
            raise Refusal(-230)
        if result is self._coming:
            self.finish()
        value, fault = result
        if self.settings["unit"] == "DBM":
            value = rf.dbm(value) if value > 0 else NOT_A_NUMBER
        text = scientific(SENTINELS.get(fault or "", value), 6, sign="-")
        return self.reading(self.sensors[0].port, text, fault)

    def _zero(self, call: Call) -> None:
        if Choice("ONCE", "OFF")(call[0]) == "ONCE":
            self.spend(ZERO_S)
            if not self.sensors[0].zero():
                raise Refusal(-200, "Execution error;zeroing aborted, power is applied")
