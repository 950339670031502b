"""Keysight EPM power meters: E4418B, E4419B, N1913A and N1914A."""

from temcal.drivers.driver import Channel
from temcal.drivers.kinds.power import PowerMeter
from temcal.drivers.replies import parse_number
from temcal.drivers.spec import ChannelSpec

_HEADS_HZ = {
    "E9304A": (9e3, 6e9),
    "E9300A": (10e6, 18e9),
    "E9301A": (10e6, 6e9),
    "E4412A": (10e6, 18e9),
    "8481A": (10e6, 18e9),
    "8482A": (100e3, 4.2e9),
    "N8481A": (10e6, 18e9),
    "N8482A": (100e3, 6e9),
}
_UNKNOWN_HEAD_HZ = (9e3, 110e9)


class Epm(PowerMeter):
    MODELS = r"E441[89][AB]|N191[34][AB]"
    INPUTS = ("A", "B")
    SENSORS = tuple(_HEADS_HZ)
    DEFAULT_CHANNELS = {"forward": ChannelSpec(input="A"), "reflected": ChannelSpec(input="B")}
    # On CONF, UNIT and READ the suffix is a display window. "window" binds it to its sensor.
    COMMANDS = {
        **PowerMeter.COMMANDS,
        "format": "FORM ASC",
        "window": "CONF{input} DEF,3,(@{input})",
        "unit": "UNIT{input}:POW DBM",
        "get_unit": "UNIT{input}:POW?",
        "single": "INIT{input}:CONT OFF",
        "trigger": "TRIG{input}:SOUR IMM",
        "settle": "TRIG{input}:DEL:AUTO ON",
        "average": "SENS{input}:AVER:STAT 1",
        "fixed_average": "SENS{input}:AVER:COUN:AUTO 0",
        "get_auto_average": "SENS{input}:AVER:COUN:AUTO?",
        "averages": "SENS{input}:AVER:COUN {value}",
        "no_offset": "SENS{input}:CORR:GAIN2:STAT OFF",
        "frequency": "SENS{input}:FREQ {value}",
        "get_frequency": "SENS{input}:FREQ?",
        "read": "READ{input}?",
        "zero": "CAL{input}:ZERO:AUTO ONCE",
    }
    OPTIONAL = ("no_offset",)

    def check_input(self, key: str, given: str | None) -> str:
        return super().check_input(key, {"1": "A", "2": "B"}.get(str(given), given))

    def suffix(self, channel: Channel) -> str:
        return str(self.INPUTS.index(channel.input) + 1)

    def model_range_hz(self) -> tuple[float, float]:
        ranges = [_HEADS_HZ.get(c.sensor, _UNKNOWN_HEAD_HZ) for c in self.channels.values()]
        if _UNKNOWN_HEAD_HZ in ranges and self._lowest_hz is None:
            self.notes["sensor"] = "the heads' range is not checked; give each channel its sensor"
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    def set_up(self) -> None:
        self.send("format")
        for n in self.suffixes():
            for name in ("window", "unit", "single", "trigger", "settle", "average"):
                self.send(name, input=n)
            self.send("fixed_average", input=n)
            self.send("averages", input=n, value=self.averages)
            self.send("no_offset", input=n)

    def measure(self, channel: Channel) -> float:
        reply = self.ask("read", input=self.suffix(channel))
        self.expect_good_reading()
        return parse_number(reply)
