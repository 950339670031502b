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
        "scan": "ROUT:SCAN (@{input})",
        "get_scan": "ROUT:SCAN?",
        "read": "READ?",
    }
    OPTIONAL = ("get_unit", "get_scan")

    def check_input(self, key: str, given: str | None) -> str:
        if not re.fullmatch(r"[1-3](0[1-9]|[1-3][0-9]|40)", str(given)):
            raise SettingsError(key, 'name the slot and the channel, as in input = "101".')
        return str(given)

    def batches(self) -> list[Sequence[Channel]]:
        # A scan runs in ascending order, whatever order it was given in.
        return [sorted(self.channels.values(), key=lambda channel: channel.input)]

    def _scan_list(self) -> str:
        return ",".join(channel.input for channel in self.batches()[0])

    def set_up(self) -> None:
        for channel in self.batches()[0]:
            if not channel.sensor:
                self.notes["sensor"] = "a channel without a sensor is read as a type J thermocouple"
            transducer = _TRANSDUCERS[channel.sensor or "J"]
            self.send("configure", value=transducer, input=channel.input)
            self.send("unit", input=channel.input)
            if transducer.startswith("TC"):
                self.send("junction", input=channel.input)
                self.send("open_check", input=channel.input)
        # Each CONF has replaced the scan list.
        self.send("scan", input=self._scan_list())

    def settings(self) -> dict[str, str | None]:
        scan_list = self.ask_optional("get_scan")
        if scan_list != self._expected_settings.get("scan list", scan_list):
            return {"scan list": scan_list}  # Channels that were reset may refuse the next query.
        unit = self.ask_optional("get_unit", input=self._scan_list())
        return {"scan list": scan_list, "unit": unit}

    def measure_batch(self, channels: Sequence[Channel]) -> list[float | Refusal]:
        reply = self.ask("read")
        self.expect_no_error(self.command("read"))
        if len(fields := reply.split(",")) != len(channels):
            raise garbled(reply, f"a list of {len(channels)} temperatures")
        return [_temperature(field) for field in fields]


def _temperature(field: str) -> float | Refusal:
    try:
        return parse_number(field)
    except Refusal as refusal:
        return refusal
