"""Omega iTHX thermo-hygrometer, on port 2000. It has no identity, no status and no set-up."""

import re

from temcal.drivers.driver import Channel, Driver
from temcal.drivers.faults import Refusal
from temcal.drivers.link import Framing
from temcal.drivers.replies import parse_identity, parse_number
from temcal.drivers.settings import Options
from temcal.drivers.spec import ChannelSpec

# Well beyond what its probes can measure. A failed read may come as -888.88.
_POSSIBLE = {"degC": (-100.0, 200.0), "%RH": (0.0, 100.0)}


class Ithx(Driver):
    kind = "thermometer"
    # Some units send no terminator.
    FRAMING = Framing("\r", "\r", whole_reply=re.compile(rb"\s*[-+]?\d+\.\d+"))
    UNITS = ("degC", "%RH")
    INPUTS = ("1", "2")
    DEFAULT_CHANNELS = {
        "room": ChannelSpec(input="1"),
        "humidity": ChannelSpec(input="1", unit="%RH"),
    }
    COMMANDS = {"temperature": "*SRTC{input}", "humidity": "*SRH{input}"}

    def take_options(self, options: Options) -> None:
        self.refuse_shared_inputs()

    def connect(self) -> None:
        super().connect()
        self.identified(parse_identity("Omega,iTHX"))

    def measure(self, channel: Channel) -> float:
        name = "temperature" if channel.unit == "degC" else "humidity"
        reply = self.link.query(self.command(name, input="" if channel.input == "1" else "2"))
        if self.link.doubtful:
            self.link.confirm()
        low, high = _POSSIBLE[channel.unit]
        if not low <= (value := parse_number(reply)) <= high:
            raise Refusal(f"probe {channel.input} could not be read: it gave {reply}")
        return value
