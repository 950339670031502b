"""Signal generators: a Keysight N5171B and an R&S SMB100A. Either drives the one cell."""

from .. import rf
from ..faults import SENTINELS
from ..scpi import Call, ScpiTwin
from ..syntax import Choice, Number, flag, scientific
from ..twin import SERIAL_NUMBER

SETTLING_S = 0.05
LOWEST_DBM = -144.0
HIGHEST_DBM = 19.0
USER_CORRECTION_DB = 1.5
PULSED_DB = -3.0
DBUV_AT_0_DBM = 106.99
LEVEL = "[SOURce#]:POWer[:LEVel][:IMMediate]"
FREQUENCY = "[SOURce#]:FREQuency[:CW|FIXed]"


class SignalGenerator(ScpiTwin):
    """Levels and frequencies in commands include an offset; the output is lower by that much."""

    lowest_hz: float
    reset_dbm: float
    level_modes = Choice("FIXed", "LIST")

    def declare(self) -> None:
        generator = self.world.generator
        self.command(FREQUENCY, self._set_frequency, 1)
        self.command(f"{FREQUENCY}?", self._frequency, 1)
        self.command(f"{LEVEL}[:AMPLitude]", self._set_level, 1)
        self.command(f"{LEVEL}[:AMPLitude]?", self._level, 1)
        self.setting(f"{LEVEL}:OFFSet", "offset_db", Number(-100, 100, "dB"), 0.0)
        self.setting("[SOURce#]:FREQuency:MODE", "mode", Choice("CW", "FIXed", "LIST"), "CW")
        self.setting("[SOURce#]:FREQuency:OFFSet", "offset_hz", Number(-6e10, 6e10, "Hz"), 0.0)
        self.setting("[SOURce#]:POWer:MODE", "level_mode", self.level_modes, "FIX")
        self.setting("UNIT:POWer", "unit", Choice("DBM", "DBUV"), "DBM")
        self.level_switch("[SOURce#]:CORRection[:STATe]", "user_correction", False)
        self.level_switch("[SOURce#]:PULM:STATe", "pulsed", False)
        self.command("OUTPut#[:STATe]", self._switch, 1)
        self.query("OUTPut#[:STATe]?", lambda: generator.on)

    def level_switch(self, pattern: str, key: str, default: bool) -> None:
        """A switch that changes the output, and not the level shown."""
        self.setting(pattern, key, flag, default, changed=self._apply_level)

    def _apply_level(self, _suffix: int) -> None:
        self.set_connector_level(self.settings["level_dbm"])

    def start_up(self) -> None:
        """Keep the world's generator state, in which RF may be on."""
        self.settings["level_dbm"] = self.world.generator.power_dbm

    def reset(self) -> None:
        super().reset()
        self.world.generator.on = False
        self.world.generator.frequency_hz = 1e9
        self.set_connector_level(self.reset_dbm)

    def set_connector_level(self, level_dbm: float) -> None:
        self.settings["level_dbm"] = level_dbm
        level_dbm += USER_CORRECTION_DB * self.settings["user_correction"]
        level_dbm += PULSED_DB * (self.settings["pulsed"] and self.settings["modulation"])
        self.world.generator.set_power(min(level_dbm, self.settings.get("limit_dbm", level_dbm)))
        self.begin(SETTLING_S)

    def _frequencies(self) -> Number:
        offset_hz = self.settings["offset_hz"]
        return Number(self.lowest_hz + offset_hz, rf.HIGHEST_HZ + offset_hz, "Hz")

    def _levels(self) -> Number:
        offset_db = self.settings["offset_db"]
        return Number(LOWEST_DBM + offset_db, HIGHEST_DBM + offset_db, "dBm")

    def _set_frequency(self, call: Call) -> None:
        output_hz = self._frequencies()(call[0]) - self.settings["offset_hz"]
        output_hz /= self.settings.get("multiplier", 1.0)
        self.world.generator.frequency_hz = round(output_hz, 2)
        self.begin(SETTLING_S)

    def _set_level(self, call: Call) -> None:
        self.set_connector_level(round(self._levels()(call[0]) - self.settings["offset_db"], 2))

    def _switch(self, call: Call) -> None:
        self.world.generator.on = flag(call[0])
        self.begin(SETTLING_S)

    def _frequency(self, call: Call) -> str:
        if call.parameters:
            return self.format(self._frequencies()(call[0]))
        shown_hz = self.world.generator.frequency_hz * self.settings.get("multiplier", 1.0)
        return self._read_back("frequency", shown_hz + self.settings["offset_hz"])

    def _level(self, call: Call) -> str:
        if call.parameters:
            return self.format(self._levels()(call[0]))
        shown = self.settings["level_dbm"] + self.settings["offset_db"]
        return self._read_back("level", shown + DBUV_AT_0_DBM * (self.settings["unit"] == "DBUV"))

    def _read_back(self, name: str, value: float) -> str:
        """A generator measures nothing, so injected faults apply to its read-backs."""
        if fault := self.value_fault():
            value = SENTINELS.get(fault, SENTINELS["infinite"])
        return self.reading(name, self.format_number(value))


class KeysightGenerator(SignalGenerator):
    identity = f"Agilent Technologies, N5171B, {SERIAL_NUMBER}, B.01.80"
    integer_format = "{:+d}"
    lowest_hz = rf.LOWEST_HZ
    reset_dbm = LOWEST_DBM

    def declare(self) -> None:
        super().declare()
        self.query("*OPT?", lambda: "503")
        self.level_switch("OUTPut:MODulation[:STATe]", "modulation", True)
        self.setting("[SOURce#]:POWer:REFerence:STATe", "relative_level", flag, False)
        self.setting("[SOURce#]:FREQuency:REFerence:STATe", "relative_frequency", flag, False)
        self.setting("[SOURce#]:FREQuency:MULTiplier", "multiplier", Number(0.001, 1000), 1.0)
        self.setting("[SOURce#]:POWer:ATTenuation:AUTO", "auto_attenuator", flag, True)
        self.setting("[SOURce#]:POWer:ALC[:STATe]", "levelling", flag, True)

    def format_number(self, value: float) -> str:
        return scientific(value, 13)


class Smb100a(SignalGenerator):
    identity = f"Rohde&Schwarz,SMB100A,1406.6000k03/{SERIAL_NUMBER},3.1.19.15-3.20.390.24"
    lowest_hz = 100e3
    reset_dbm = -30.0
    level_modes = Choice("CW", "FIXed", "SWEep")

    def declare(self) -> None:
        super().declare()
        levels = Number(LOWEST_DBM, HIGHEST_DBM, "dBm")
        self.query("*OPT?", lambda: "SMB-B103")
        self.query("SYSTem:ERRor:ALL?", self.all_errors)
        self.level_switch("[SOURce#]:MODulation[:ALL]:STATe", "modulation", False)
        self.setting("OUTPut#:AMODe", "attenuator", Choice("AUTO", "FIXed"), "AUTO")
        at_power_on = Choice("OFF", "UNCHanged")
        self.setting("OUTPut#[:STATe]:PON", "power_on", at_power_on, "OFF", survives_reset=True)
        self.command("[SOURce#]:POWer:POWer", lambda c: self.set_connector_level(levels(c[0])), 1)
        self.query("[SOURce#]:POWer:POWer?", lambda: self.settings["level_dbm"])
        self.setting(
            "[SOURce#]:POWer:LIMit[:AMPLitude]",
            "limit_dbm",
            Number(LOWEST_DBM, 30.0, "dBm"),
            30.0,
            changed=self._apply_level,
            survives_reset=True,
        )
        self.query("CALibration:ALL[:MEASure]?", self._adjust)

    def _adjust(self) -> int:
        """Internal adjustment puts full power on the output, whatever is connected."""
        generator = self.world.generator
        generator.highest_power_dbm = max(generator.highest_power_dbm, 30.0)
        self.spend(10.0)
        return 0
