"""Keysight power meters: a two-channel N1914A and a U2004A sensor."""

import re
import struct
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial
from typing import Any

from .. import rf
from ..faults import NOT_A_NUMBER, SENTINELS
from ..scpi import Call, ScpiTwin
from ..syntax import (
    Choice,
    Count,
    Number,
    Refusal,
    channel_list,
    flag,
    is_default,
    quoted,
    scientific,
)
from ..twin import SERIAL_NUMBER
from .sensor import HIGHEST_W, ZERO_S, Sensor

SAMPLE_S = 0.025
AUTO_AVERAGES = 4
MEASUREMENT = "#[:SCALar][:POWer][:AC]"
SPEEDS = {"NORM": 20, "DOUB": 40, "FAST": 200}
LOWER_RANGE_W = rf.watts(-13.5)
# By name, the share of the power that each table expects at a frequency.
SENSOR_TABLES: dict[str, Callable[[float], float]] = {
    "DEFAULT": lambda _hz: 1.0,
    "HP8481A": rf.sensor_efficiency,
}
OFFSET_TABLES: dict[str, Callable[[float], float]] = {"CUSTOM_A": lambda hz: 0.01 + hz * 1e-12}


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
        self._sense("AVERage[:STATe]", "averaging#", flag, True, guard=self._unless_fast)
        self._sense("AVERage:COUNt:AUTO", "auto_averages#", flag, True)
        self._sense("AVERage:SDETect", "step_detection#", flag, True)
        self._sense("MRATe", "rate#", Choice("NORMal", "DOUBle", "FAST"), "NORM")
        self._sense("CORRection:GAIN2:STATe", "offset_on#", flag, False)
        self._sense("AVERage:COUNt", "averages#", Count(1, 1024), 4, ("auto_averages", False))
        offset = "CORRection:GAIN2[:INPut][:MAGNitude]"
        self._sense(offset, "offset_db#", Number(-100, 100, "dB"), 0.0, ("offset_on", True))
        duty = "CORRection:DCYCle|GAIN3"
        self._sense(f"{duty}:STATe", "duty_on#", flag, False)
        share = Number(0.001, 99.999, "%")
        self._sense(f"{duty}[:INPut][:MAGNitude]", "duty_percent#", share, 1.0, ("duty_on", True))
        self._sense("POWer:AC:RANGe:AUTO", "auto_range#", flag, True)
        self._sense("POWer:AC:RANGe", "range#", Count(0, 1), 1, ("auto_range", False))
        self.setting("CALCulate#:GAIN:STATe", "display_offset_on#", flag, False)
        self.setting(
            "CALCulate#:GAIN[:MAGNitude]",
            "display_offset_db#",
            Number(-100, 100, "dB"),
            0.0,
            changed=lambda window: self.settings.update({f"display_offset_on{window}": True}),
        )
        self.setting("CALCulate#:RELative:STATe", "relative#", flag, False)
        self.command("CALCulate#:RELative[:MAGNitude]:AUTO", self._take_reference, 1)
        self.command("CALCulate#:MATH[:EXPRession]", self._set_source, 1)
        self.command("CALCulate#:MATH[:EXPRession]?", lambda c: f'"(SENS{self._source(c)})"')
        self.setting("DISPlay[:WINDow#]:RESolution", "resolution#", Count(1, 4), 3)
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
        **more: Any,
    ) -> None:
        def changed(channel: int) -> None:
            self._results.pop(channel, None)
            if implies:
                self.settings[f"{implies[0]}{channel}"] = implies[1]

        self.setting(f"[SENSe#]:{pattern}", key, parse, default, changed=changed, **more)

    def _unless_fast(self, channel: int) -> None:
        if self.settings[f"rate{channel}"] == "FAST":
            raise Refusal(-221)

    def reset(self) -> None:
        super().reset()
        self._results: dict[int, Result] = {}
        self._doubtful: set[int] = set()
        self._zero_ends_s = 0.0
        for window in range(1, len(self.sensors) + 1):
            self.settings |= {f"source{window}": window, f"reference_w{window}": 1e-5}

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

    def _set_source(self, call: Call) -> None:
        named = re.fullmatch(r"\(SENSE?(\d)\)", quoted(call[0]).upper())
        if not named or not 1 <= int(named[1]) <= len(self.sensors):
            raise Refusal(-224)
        self.settings[f"source{call.suffix}"] = int(named[1])

    def _take_reference(self, call: Call) -> None:
        if Choice("ONCE", "OFF")(call[0]) == "ONCE":
            reference_w = abs(self._corrected_w(int(self.settings[f"source{call.suffix}"])))
            self.settings[f"reference_w{call.suffix}"] = reference_w
            self.settings[f"relative{call.suffix}"] = True

    def _resolution(self, call: Call) -> int:
        if len(call.parameters) > 1 and not is_default(call[1]):
            return Count(1, 4)(call[1])
        return int(self.settings[f"resolution{call.suffix}"])

    def _configure(self, call: Call) -> None:
        self.settings[f"resolution{call.suffix}"] = self._resolution(call)
        channel = self._source(call)
        self.settings[f"relative{call.suffix}"] = False
        presets = {"continuous": False, "trigger": "IMM", "averaging": True, "auto_averages": True}
        presets["settle"] = True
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
        settings = self.settings
        power_w = self._corrected_w(channel)
        held_low = not settings[f"auto_range{channel}"] and not settings[f"range{channel}"]
        highest_w = LOWER_RANGE_W if held_low else HIGHEST_W
        overloaded = power_w > highest_w or fault == "overload"
        if overloaded:
            power_w = 0.8 * min(power_w, highest_w)
        if settings[f"offset_on{channel}"]:
            power_w *= rf.ratio(settings[f"offset_db{channel}"])
        if settings[f"duty_on{channel}"]:
            power_w *= 100 / settings[f"duty_percent{channel}"]
        self._results[channel] = Result(power_w * self._table_gain(channel), overloaded, fault)

    def _corrected_w(self, channel: int) -> float:
        return self.sensors[channel - 1].measure_w(self.settings[f"frequency_hz{channel}"])

    def _table_gain(self, channel: int) -> float:
        return 1.0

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
            shown_w = result.power_w
            if self.settings[f"display_offset_on{call.suffix}"]:
                shown_w *= rf.ratio(self.settings[f"display_offset_db{call.suffix}"])
            if self.settings[f"relative{call.suffix}"]:  # in % or dB
                shown_w *= (100 if in_watts else 1e-3) / self.settings[f"reference_w{call.suffix}"]
            value = shown_w if in_watts else rf.dbm(shown_w)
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


def _table_name(known: Container[str], text: str) -> str:
    if quoted(text) not in known:
        raise Refusal(-256)
    return f'"{quoted(text)}"'


class Epm(PowerMeter):
    """`heads` names the head on each input. One of the 8480 series has no memory of its factors."""

    identity = f"Agilent Technologies,N1914A,{SERIAL_NUMBER},A2.01.06"
    ports: tuple[str, ...] = ("forward", "reflected")
    highest_suffix = 2

    def declare(self) -> None:
        super().declare()
        self.heads = ["E9304A"] * len(self.ports)
        self.command("SERVice:SENSor#:TYPE?", self._head_type)
        self.command("[SENSe#]:SPEed", self._set_speed, 1)
        self.command("[SENSe#]:SPEed?", lambda c: str(SPEEDS[self.settings[f"rate{c.suffix}"]]))
        self._sense("V2P", "linearity#", Choice("ATYPe", "DTYPe"), "ATYP")
        factor = "CORRection:CFACtor|GAIN1[:INPut][:MAGNitude]"
        self.command(f"[SENSe#]:{factor}?", lambda c: self.format(100 * self._factor(c.suffix)))
        self._sense(factor, "factor_percent#", Number(1, 150, "%"), 100.0, guard=self._unless_table)
        kept = partial(self._sense, survives_reset=True)
        sensor_table = partial(kept, guard=self._need_plain_head)
        names = partial(_table_name, SENSOR_TABLES)
        sensor_table("CORRection:CSET|CSET1[:SELect]", "sensor_table#", names, '"HP8481A"')
        sensor_table("CORRection:CSET|CSET1:STATe", "sensor_table_on#", flag, False)
        names = partial(_table_name, OFFSET_TABLES)
        kept("CORRection:CSET2[:SELect]", "offset_table#", names, '"CUSTOM_A"')
        kept("CORRection:CSET2:STATe", "offset_table_on#", flag, False)

    def _is_plain(self, channel: int) -> bool:
        return self.heads[channel - 1].startswith("848")

    def _head_type(self, call: Call) -> str:
        head = self.heads[call.suffix - 1]
        return head[-1] if self._is_plain(call.suffix) else head

    def _need_plain_head(self, channel: int) -> None:
        if not self._is_plain(channel):
            raise Refusal(-241)

    def _unless_table(self, channel: int) -> None:
        self._need_plain_head(channel)
        if self.settings[f"sensor_table_on{channel}"]:
            raise Refusal(-221)

    def _set_speed(self, call: Call) -> None:
        rates = {str(speed): rate for rate, speed in SPEEDS.items()}
        self.settings[f"rate{call.suffix}"] = rates[Choice(*rates)(call[0])]

    def _factor(self, channel: int) -> float:
        self._need_plain_head(channel)
        settings = self.settings
        if not settings[f"sensor_table_on{channel}"]:
            return float(settings[f"factor_percent{channel}"]) / 100
        table = SENSOR_TABLES[quoted(settings[f"sensor_table{channel}"])]
        return table(settings[f"frequency_hz{channel}"])

    def _corrected_w(self, channel: int) -> float:
        power_w = super()._corrected_w(channel)
        if not self._is_plain(channel):
            return power_w
        uncorrected_w = power_w * rf.sensor_efficiency(self.settings[f"frequency_hz{channel}"])
        return uncorrected_w / self._factor(channel)

    def _table_gain(self, channel: int) -> float:
        if not self.settings[f"offset_table_on{channel}"]:
            return 1.0
        table = OFFSET_TABLES[quoted(self.settings[f"offset_table{channel}"])]
        return 1 / table(self.settings[f"frequency_hz{channel}"])


class U2000(PowerMeter):
    identity = f"Agilent Technologies,U2004A,{SERIAL_NUMBER},A1.03.05"
    ports = ("through",)

    def declare(self) -> None:
        super().declare()
        kinds = Choice("INTernal", "EXTernal")
        self.setting("CALibration#:ZERO:TYPE", "zero_type", kinds, "EXT", survives_reset=True)
