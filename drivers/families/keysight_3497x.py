"""Keysight 34970A, 34972A and DAQ970A loggers, with thermocouples, Pt100 or thermistors."""

import re
from collections.abc import Sequence

from temcal.drivers.driver import Channel
from temcal.drivers.faults import Refusal
from temcal.drivers.ieee488 import Ieee488Driver
from temcal.drivers.link import Framing
from temcal.drivers.replies import garbled, parse_number
from temcal.drivers.spec import ChannelSpec, SerialSpec, SettingsError

_TRANSDUCERS = {
    **{letter: f"TC,{letter}" for letter in "BEJKNRST"},
    "pt100": "FRTD,85",
    "pt100-2wire": "RTD,85",
    "thermistor-2252": "THER,2252",
    "thermistor-5k": "THER,5000",
    "thermistor-10k": "THER,10000",
}
_CHANNEL_HEADERS = (
    *("CONF", "SENS:TEMP:NPLC", "SENS:TEMP:TRAN:TC:RJUN", "SENS:TEMP:TRAN:TC:RJUN:TYPE"),
    *("SENS:TEMP:TRAN:TC:CHECK", "SENS:TEMP:TRAN:RTD:RES", "SENS:TEMP:TRAN:FRTD:RES"),
    *("CALC:SCAL:GAIN", "CALC:SCAL:OFFS"),
    *(f"CALC:LIM:{side}{state}" for side in ("LOW", "UPP") for state in ("", ":STAT")),
)
_ONLY_FOR = {"junction": "TC", "open_check": "TC", "nominal_2wire": "RTD", "nominal_4wire": "FRTD"}
_CHANNEL_S = 0.04


class Logger3497x(Ieee488Driver):
    kind = "thermometer"
    MODELS = r"3497[02]A|DAQ97[03]A"
    FRAMING = Framing(serial=SerialSpec(baud_rate=57600, flow_control="xon-xoff"))
    UNITS = ("degC",)
    SENSORS = tuple(_TRANSDUCERS)
    DEFAULT_CHANNELS = {"room": ChannelSpec(input="101"), "cell": ChannelSpec(input="102")}
    COMMANDS = {
        **Ieee488Driver.COMMANDS,
        "configure": "CONF:TEMP {value},(@{input})",
        "unit": "UNIT:TEMP C,(@{input})",
        "get_unit": "UNIT:TEMP? (@{input})",
        "junction": "SENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@{input})",
        "open_check": "SENS:TEMP:TRAN:TC:CHECK ON,(@{input})",
        "get_function": "CONF? (@{input})",
        "no_scaling": "CALC:SCAL:STAT OFF,(@{input})",
        "nominal_2wire": "SENS:TEMP:TRAN:RTD:RES? (@{input})",
        "nominal_4wire": "SENS:TEMP:TRAN:FRTD:RES? (@{input})",
        "trigger": "TRIG:SOUR IMM",
        "one_trigger": "TRIG:COUN 1",
        "no_units": "FORM:READ:UNIT OFF",
        "no_times": "FORM:READ:TIME OFF",
        "no_channels": "FORM:READ:CHAN OFF",
        "no_alarms": "FORM:READ:ALAR OFF",
        "scan": "ROUT:SCAN (@{input})",
        "get_scan": "ROUT:SCAN?",
        "read": "READ?",
    }
    OPTIONAL = (
        *("get_unit", "get_scan", "get_function", "no_scaling", "nominal_2wire", "nominal_4wire"),
        *("trigger", "one_trigger", "no_units", "no_times", "no_channels", "no_alarms"),
    )
    _HELD = {
        "get_scan": "scan list",
        "get_function": "function",
        "unit": "unit",
        "junction": "reference junction",
        "open_check": "open-sensor check",
        "nominal_2wire": "nominal resistance",
        "nominal_4wire": "nominal resistance",
        "no_scaling": "Mx+B scaling",
        "trigger": "trigger source",
        "one_trigger": "trigger count",
        "no_units": "unit in each reading",
        "no_times": "time in each reading",
        "no_channels": "channel in each reading",
        "no_alarms": "alarm in each reading",
    }
    # CONF resets all of these.
    _DISTURBED = ("ROUT:SCAN?", *(f"{header}? (@{{input}})" for header in _CHANNEL_HEADERS))

    def check_input(self, key: str, given: str | None) -> str:
        if not re.fullmatch(r"[1-3](0[1-9]|[1-3][0-9]|40)", str(given)):
            raise SettingsError(key, 'name the slot and the channel, as in input = "101".')
        return str(given)

    def batches(self) -> list[Sequence[Channel]]:
        # A scan runs in ascending order, whatever order it was given in.
        return [sorted(self.channels.values(), key=lambda channel: channel.input)]

    def _inputs(self, name: str) -> Sequence[str]:
        """One list of channels, so that the read-back does not grow with their number."""
        if "{input}" not in self.COMMANDS.get(name, name):
            return [""]
        kind = _ONLY_FOR.get(name, "")
        inputs = [c.input for c in self.batches()[0] if _transducer(c).startswith(kind)]
        return [",".join(inputs)] if inputs else []

    def set_up(self) -> None:
        for channel in self.batches()[0]:
            if not channel.sensor:
                self.notes["sensor"] = "a channel without a sensor is read as a type J thermocouple"
            self.send("configure", value=_transducer(channel), input=channel.input)
        # Each CONF has replaced the scan list.
        self.send("scan", input=self._inputs("scan")[0])
        self._expect_within_timeout(
            _CHANNEL_S * len(self.channels), "a scan", "Name fewer channels"
        )

    def measure_batch(self, channels: Sequence[Channel]) -> list[float | Refusal]:
        reply = self.ask("read")
        self.expect_no_error(self.command("read"))
        if len(fields := reply.split(",")) != len(channels):
            raise garbled(reply, f"a list of {len(channels)} temperatures")
        return [_temperature(field) for field in fields]


def _transducer(channel: Channel) -> str:
    return _TRANSDUCERS[channel.sensor or "J"]


def _temperature(field: str) -> float | Refusal:
    try:
        return parse_number(field)
    except Refusal as refusal:
        return refusal
