"""A Keysight 34972A logger with one 20-channel card: 101 is the room and 102 the cell."""

from collections.abc import Callable
from typing import Any

from ..faults import INFINITY, SENTINELS
from ..scpi import DEVICE_ERROR, Call, ScpiTwin
from ..syntax import Choice, Count, Number, Refusal, channel_list, flag, is_default, scientific
from ..twin import SERIAL_NUMBER

PLACES = {101: "room", 102: "cell"}
CHANNELS = range(101, 121)
CHANNEL_S = 0.06
TEMPERATURE_OVERLOAD = 1 << 10
OPEN_INPUT_C = 24.7  # an open thermocouple, unchecked, shows about the terminals' temperature
FIELDS = ("UNIT", "TIME", "CHANnel", "ALARm")
PROBES = {
    "TC": Choice(*"BEJKNRST"),
    "RTD": Choice("85", "91"),
    "FRTD": Choice("85", "91"),
    "THER": Choice("2252", "5000", "10000"),
}


class Logger(ScpiTwin):
    identity = f"Agilent Technologies,34972A,{SERIAL_NUMBER},1.16-1.12-02-02"
    integer_format = "{:+d}"
    queue_length = 10

    def declare(self) -> None:
        self._channel_defaults: dict[str, Any] = {"probe": "TC", "type": "J"}
        transducer = "[SENSe]:TEMPerature:TRANsducer"
        junctions = Choice("INTernal", "EXTernal", "FIXed")
        self._channel_setting("UNIT:TEMPerature", "unit", Choice("C", "F", "K"), "C")
        self._channel_setting(f"{transducer}:TCouple:RJUNction:TYPE", "junction", junctions, "INT")
        self._channel_setting(f"{transducer}:TCouple:CHECk", "check", flag, False)
        self._channel_setting("[SENSe]:TEMPerature:NPLCycles", "cycles", Number(0.02, 200), 1.0)
        fixed = f"{transducer}:TCouple:RJUNction"
        self._channel_setting(fixed, "junction_c", Number(-20, 80), 0.0)
        self._channel_setting(f"{transducer}:TCouple:TYPE", "type", PROBES["TC"], "J")
        nominal = f"{transducer}:RTD|FRTD:RESistance[:REFerence]"
        self._channel_setting(nominal, "nominal_ohm", Number(49, 2100, "ohm"), 100.0)
        self._channel_setting("CALCulate:SCALe:GAIN", "gain", Number(-1e15, 1e15), 1.0)
        self._channel_setting("CALCulate:SCALe:OFFSet", "offset", Number(-1e15, 1e15), 0.0)
        self._channel_setting("CALCulate:SCALe:STATe", "scaling", flag, False)
        for side in ("LOWer", "UPPer"):
            self._channel_setting(f"CALCulate:LIMit:{side}", side, Number(-1e15, 1e15), 0.0)
            self._channel_setting(f"CALCulate:LIMit:{side}:STATe", f"{side}_on", flag, False)
        self.command("CONFigure?", self._configuration, 1)
        for field in FIELDS:
            self.setting(f"FORMat:READing:{field}", field, flag, False)
        self.setting("TRIGger:SOURce", "trigger", Choice("IMMediate", "BUS", "TIMer"), "IMM")
        self.setting("TRIGger:COUNt", "scans", Count(1, 50_000), 1)
        self.command("CONFigure:TEMPerature", self._configure, 5)
        self.command("MEASure:TEMPerature?", self._measure, 5)
        self.command("ROUTe:SCAN", self._set_scan, 1)
        self.query("ROUTe:SCAN?", self._scan_block)
        self.query("ROUTe:SCAN:SIZE?", lambda: len(self.settings["scan"]))
        self.action("INITiate[:IMMediate]", self._scan)
        self.action("ABORt")
        self.query("FETCh?", self._fetch)
        self.query("READ?", self._read)
        self.query("STATus:QUEStionable[:EVENt]?", self._read_questionable)

    def _channel_setting(
        self, pattern: str, key: str, parse: Callable[[str], Any], default: object
    ) -> None:
        """With no channel list, a command is for the channels of the scan."""
        self._channel_defaults[key] = default

        def write(call: Call) -> None:
            value = parse(call[0])
            channels = _channels(call[1]) if len(call.parameters) > 1 else self.settings["scan"]
            self.settings |= {f"{key}{channel}": value for channel in channels}

        def read(call: Call) -> str:
            channels = _channels(call[0]) if call.parameters else self.settings["scan"]
            return ",".join(self.format(self.settings[f"{key}{channel}"]) for channel in channels)

        self.command(pattern, write, 2)
        self.command(pattern + "?", read, 1)

    def reset(self) -> None:
        super().reset()
        self._preset(list(CHANNELS))
        self.settings["scan"] = []
        self._stored: list[tuple[int, float, str | None]] = []
        self._questionable = 0

    def clear_status(self) -> None:
        super().clear_status()
        self._questionable = 0

    def format_number(self, value: float) -> str:
        return scientific(value, 8)

    def _preset(self, channels: list[int]) -> None:
        for key, default in self._channel_defaults.items():
            self.settings |= {f"{key}{channel}": default for channel in channels}
        self.settings |= dict.fromkeys(FIELDS, False) | {"trigger": "IMM", "scans": 1}

    def _configure(self, call: Call) -> None:
        channels = _channels(call[-1])
        given = call.parameters[:-1]
        probe = "TC"
        if given and not is_default(given[0]):
            probe = Choice("TCouple", "RTD", "FRTD", "THERmistor")(given[0])
        kind = {"TC": "J", "THER": "5000"}.get(probe, "85")
        if len(given) > 1 and not is_default(given[1]):
            kind = PROBES[probe](given[1])
        if probe == "FRTD" and any(channel > 110 for channel in channels):
            raise Refusal(306, "Part of a 4-wire pair")
        self._preset(channels)
        self.settings |= {f"probe{channel}": probe for channel in channels}
        self.settings |= {f"type{channel}": kind for channel in channels}
        self.settings["scan"] = channels
        self._stored = []

    def _configuration(self, call: Call) -> str:
        settings = self.settings
        return ",".join(
            f'"TEMP {settings[f"probe{n}"]},{settings[f"type{n}"]},+1.000000E+00,+3.000000E-06"'
            for n in (_channels(call[0]) if call.parameters else settings["scan"])
        )

    def _measure(self, call: Call) -> str:
        self._configure(call)
        return self._read()

    def _set_scan(self, call: Call) -> None:
        self.settings["scan"] = _channels(call[0])

    def _scan_block(self) -> str:
        text = f"(@{','.join(map(str, self.settings['scan']))})"
        return f"#{len(str(len(text)))}{len(text)}{text}"

    def _scan(self) -> None:
        if not self.settings["scan"]:
            raise Refusal(113, "Channel list: empty scan list")
        if self.settings["trigger"] == "BUS":
            raise Refusal(-214)
        fault = self.value_fault()
        channels = self.settings["scan"] * self.settings["scans"]
        self._stored = [(channel, self._convert(channel, fault), fault) for channel in channels]
        self.begin(CHANNEL_S * len(channels))

    def _convert(self, channel: int, fault: str | None) -> float:
        if fault in SENTINELS:
            return SENTINELS[fault]
        unchecked = (
            self.settings[f"probe{channel}"] == "TC" and not self.settings[f"check{channel}"]
        )
        if fault == "overload" or (channel not in PLACES and not unchecked):
            self._questionable |= TEMPERATURE_OVERLOAD
            self.events |= DEVICE_ERROR
            return INFINITY
        celsius = self.world.thermometer_c(PLACES[channel]) if channel in PLACES else OPEN_INPUT_C
        own = {key: self.settings[f"{key}{channel}"] for key in self._channel_defaults}
        if own["probe"] == "TC" and own["junction"] == "FIX":
            celsius += own["junction_c"] - OPEN_INPUT_C
        if own["probe"].endswith("RTD"):
            celsius += (100 / own["nominal_ohm"] - 1) * (celsius + 1 / 0.00385)
        value = {"C": celsius, "F": celsius * 1.8 + 32.0, "K": celsius + 273.15}[own["unit"]]
        return round(float(own["gain"] * value + own["offset"] if own["scaling"] else value), 3)

    def _read(self) -> str:
        self._scan()
        return self._fetch()

    def _fetch(self) -> str:
        if not self._stored:
            raise Refusal(-230)
        self.finish()
        fields = []
        for index, (channel, value, fault) in enumerate(self._stored):
            text = self.reading(PLACES.get(channel, str(channel)), self.format_number(value), fault)
            unit = f" {self.settings[f'unit{channel}']}" if self.settings["UNIT"] else ""
            extras = {"TIME": f"{index * CHANNEL_S:012.3f}", "CHANnel": str(channel), "ALARm": "0"}
            fields += [text + unit, *(extra for key, extra in extras.items() if self.settings[key])]
        return ",".join(fields)

    def _read_questionable(self) -> int:
        events, self._questionable = self._questionable, 0
        return events


def _channels(text: str) -> list[int]:
    """The logger scans in ascending order, however the list was written."""
    channels = sorted(set(channel_list(text)))
    if not all(channel in CHANNELS for channel in channels):
        raise Refusal(112, "Channel list: channel number out of range")
    return channels
