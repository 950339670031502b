"""Keysight power meters: a two-channel N1914A and a U2004A sensor."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import rf
from ..faults import NOT_A_NUMBER, SENTINELS
from ..scpi import Call, ScpiTwin
from ..syntax import Choice, Count, Number, Refusal, channel_list, flag, is_default, scientific
from ..twin import SERIAL_NUMBER
from .sensor import HIGHEST_W, ZERO_S, Sensor

SAMPLE_S = 0.025
AUTO_AVERAGES = 4
MEASUREMENT = "#[:SCALar][:POWer][:AC]"


@dataclass(frozen=True)
class Result:
    power_w: float
    overloaded: bool
    fault: str | None


class PowerMeter(ScpiTwin):
    """A suffix names a sensor, but on CONF, MEAS, READ, FETC and UNIT it names a window."""

    integer_format = "{:+d}"
    ports: tuple[str, ...]

    def declare(self) -> None:
        self.sensors = [Sensor(self.world, port) for port in self.ports]
        self._sense("FREQuency[:CW|FIXed]", "frequency_hz#", Number(1e3, 1e12, "Hz"), 50e6)
        self._sense("AVERage[:STATe]", "averaging#", flag, True)
        self._sense("AVERage:COUNt:AUTO", "auto_averages#", flag, True)
        self._sense("AVERage:SDETect", "step_detection#", flag, True)
        self._sense("MRATe", "rate#", Choice("NORMal", "DOUBle", "FAST"), "NORM")
        self._sense("CORRection:GAIN2:STATe", "offset_on#", flag, False)
        self._sense("AVERage:COUNt", "averages#", Count(1, 1024), 4, ("auto_averages", False))
        offset = "CORRection:GAIN2[:INPut][:MAGNitude]"
        self._sense(offset, "offset_db#", Number(-100, 100, "dB"), 0.0, ("offset_on", True))
        self.setting("FORMat[:READings][:DATA]", "format", Choice("ASCii", "REAL"), "ASC")
        self.setting("UNIT#:POWer", "unit#", Choice("DBM", "W"), "DBM")
        self.setting("INITiate#:CONTinuous", "continuous#", flag, False)
        sources = Choice("IMMediate", "BUS", "HOLD")
        self.setting("TRIGger#[:SEQuence]:SOURce", "trigger#", sources, "IMM")
        self.setting("TRIGger#[:SEQuence]:DELay:AUTO", "settle#", flag, True)
        self.action("ABORt#")
        self.command("INITiate#[:IMMediate]", lambda call: self._initiate(call.suffix))
        self.command(f"CONFigure{MEASUREMENT}", self._configure, 3)
        self.command(f"MEASure{MEASUREMENT}?", self._measure, 3)
        self.command(f"READ{MEASUREMENT}?", self._read, 3)
        self.command(f"FETCh{MEASUREMENT}?", self._fetch, 3)
        self.command("CALibration#:ZERO:AUTO", self._zero_once, 1)
        self.command("CALibration#[:ALL]?", self._calibrate)
        self.query("STATus:DEVice:CONDition?", lambda: 2 + 4 * (len(self.sensors) > 1))
        self.query("STATus:OPERation:CONDition?", self._operation_condition)
        self.query("STATus:QUEStionable:CONDition?", self._questionable_condition)
        self.query("STATus:QUEStionable:POWer[:SUMMary]:CONDition?", self._power_condition)

    def _sense(
        self,
        pattern: str,
        key: str,
        parse: Callable[[str], Any],
        default: object,
        implies: tuple[str, bool] | None = None,
    ) -> None:
        def changed(channel: int) -> None:
            self._results.pop(channel, None)
            if implies:
                self.settings[f"{implies[0]}{channel}"] = implies[1]

        self.setting(f"[SENSe#]:{pattern}", key, parse, default, changed=changed)

    def reset(self) -> None:
        super().reset()
        self._results: dict[int, Result] = {}
        self._doubtful: set[int] = set()
        self._zero_ends_s = 0.0
        for window in range(1, len(self.sensors) + 1):
            self.settings |= {f"source{window}": window, f"resolution{window}": 3}

    def power_on(self) -> None:
        super().power_on()
        for channel in range(1, len(self.sensors) + 1):
            # As the front panel was left: running freely, every window on the first sensor.
            self.settings |= {f"continuous{channel}": True, f"source{channel}": 1}

    def format_number(self, value: float) -> str:
        return scientific(value, 8, 3)

    # Measuring

    def _source(self, call: Call) -> int:
        """The sensor that the call's window shows, after any change that the call asks for."""
        if len(call.parameters) == 3:
            channels = channel_list(call[2])
            if len(channels) != 1 or not 1 <= channels[0] <= len(self.sensors):
                raise Refusal(-222)
            self.settings[f"source{call.suffix}"] = channels[0]
        return int(self.settings[f"source{call.suffix}"])

    def _resolution(self, call: Call) -> int:
        if len(call.parameters) > 1 and not is_default(call[1]):
            return Count(1, 4)(call[1])
        return int(self.settings[f"resolution{call.suffix}"])

    def _configure(self, call: Call) -> None:
        self.settings[f"resolution{call.suffix}"] = self._resolution(call)
        channel = self._source(call)
        presets = {"continuous": False, "trigger": "IMM", "averaging": True, "auto_averages": True}
        self.settings |= {f"{key}{channel}": value for key, value in presets.items()}
        self._results.pop(channel, None)

    def _measure(self, call: Call) -> str:
        self._configure(call)
        return self._read(call)

    def _read(self, call: Call) -> str:
        if self._resolution(call) != self.settings[f"resolution{call.suffix}"]:
            raise Refusal(-221)
        channel = self._source(call)
        if self.settings[f"trigger{channel}"] != "IMM":
            raise Refusal(-214)
        self._initiate(channel)
        return self._fetch(call)

    def _initiate(self, channel: int) -> None:
        if self.settings[f"continuous{channel}"]:
            raise Refusal(-213)
        if self.settings[f"trigger{channel}"] != "IMM":
            self._results.pop(channel, None)
            return
        if self.now_s < self._zero_ends_s:
            self.finish()
        averages = self.settings[f"averages{channel}"]
        if self.settings[f"auto_averages{channel}"]:
            averages = AUTO_AVERAGES
        self.begin(SAMPLE_S * (1 + averages * self.settings[f"averaging{channel}"]))
        self._sample(channel)

    def _sample(self, channel: int) -> None:
        fault = self.value_fault()
        power_w = self.sensors[channel - 1].measure_w(self.settings[f"frequency_hz{channel}"])
        overloaded = power_w > HIGHEST_W or fault == "overload"
        if overloaded:
            power_w = 0.8 * min(power_w, HIGHEST_W)
        if self.settings[f"offset_on{channel}"]:
            power_w *= rf.ratio(self.settings[f"offset_db{channel}"])
        self._results[channel] = Result(power_w, overloaded, fault)

    def _fetch(self, call: Call) -> str:
        channel = self._source(call)
        if self.settings[f"continuous{channel}"]:
            self._sample(channel)
        self._doubtful.add(channel)
        if channel not in self._results:
            raise Refusal(-230)
        self.finish()
        result = self._results[channel]
        in_watts = self.settings[f"unit{call.suffix}"] == "W"
        if not in_watts and result.power_w <= 0:
            value = NOT_A_NUMBER
            self.queue(Refusal(-231, "Data questionable;Window log error"))
        else:
            value = result.power_w if in_watts else rf.dbm(result.power_w)
            if result.overloaded:
                self.queue(Refusal(-231, "Data questionable;Input Overload"))
            else:
                self._doubtful.discard(channel)
        value = SENTINELS.get(result.fault or "", value)
        text = self.reading(self.sensors[channel - 1].port, self.format_number(value), result.fault)
        if self.settings["format"] == "REAL":
            return struct.pack(">d", value).decode("latin-1")
        return text

    # Zeroing and status

    def _zero(self, channel: int) -> bool:
        self.finish()
        self._zero_ends_s = self.begin(ZERO_S)
        self._results.pop(channel, None)
        if self.sensors[channel - 1].zero():
            return True
        self.queue(Refusal(-231, "Data questionable;ZERO ERROR"))
        return False

    def _zero_once(self, call: Call) -> None:
        if Choice("ONCE", "OFF", "0")(call[0]) == "ONCE":
            self._zero(call.suffix)

    def _calibrate(self, call: Call) -> str:
        zeroed = self._zero(call.suffix)
        self.finish()
        return self.format(0 if zeroed else 1)

    def _operation_condition(self) -> int:
        return 1 if self.now_s < self._zero_ends_s else 16 * self.working

    def _questionable_condition(self) -> int:
        return 8 * bool(self._doubtful) + 256 * any(sensor.zero_failed for sensor in self.sensors)

    def _power_condition(self) -> int:
        return sum(1 << channel for channel in self._doubtful)


class Epm(PowerMeter):
    identity = f"Agilent Technologies,N1914A,{SERIAL_NUMBER},A2.01.06"
    ports = ("forward", "reflected")
    highest_suffix = 2


class U2000(PowerMeter):
    identity = f"Agilent Technologies,U2004A,{SERIAL_NUMBER},A1.03.05"
    ports = ("through",)

    def declare(self) -> None:
        super().declare()
        kinds = Choice("INTernal", "EXTernal")
        self.setting("CALibration#:ZERO:TYPE", "zero_type", kinds, "EXT", survives_reset=True)
