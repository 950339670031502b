"""Lake Shore 218 and 336. A bad input still gives a number, so its status is read every time."""

from collections.abc import Sequence

from temcal.drivers.driver import Channel, Driver
from temcal.drivers.faults import Refusal, Stale
from temcal.drivers.link import Framing
from temcal.drivers.replies import Event, garbled, parse_number, parse_register
from temcal.drivers.settings import Options
from temcal.drivers.spec import ChannelSpec, SerialSpec
from temcal.drivers.units import to_canonical

_STATUS = {
    128: "the sensor's signal is over range, or it is open",
    64: "the sensor's signal is under range, or it is shorted",
    32: "the temperature is over range",
    16: "the temperature is under range",
}
# They belong to the sensor, and to any control loop, so they are watched but never changed.
_WATCHED = ("curve", "filter")


class _LakeShore(Driver):
    kind = "thermometer"
    UNITS = ("degC",)
    COMMANDS = {
        **Driver.COMMANDS,
        "kelvin": "KRDG? {input}",
        "status": "RDGST? {input}",
        "curve": "INCRV? {input}",
        "filter": "FILTER? {input}",
    }
    OPTIONAL = _WATCHED

    def take_options(self, options: Options) -> None:
        self.refuse_shared_inputs()

    def set_up(self) -> None:
        self._recorded_settings = {
            f"{name} (input {channel.input})": reply
            for channel in self.channels.values()
            for name in _WATCHED
            if (query := self.command(name, input=channel.input))
            and (reply := self._setting_reader.ask(query)) is not None
        }
        self._turn = 0

    def verify(self) -> None:
        for channel in self.channels.values():
            for name in _WATCHED:
                self._expect_unchanged(name, channel)

    def _verify_poll(self, channels: Sequence[Channel] | None) -> None:
        # Every query costs a pause. A filter only delays the value, so the inputs take turns.
        if channels is None:
            self._turn = (self._turn + 1) % len(self.channels)
            self._expect_unchanged("filter", list(self.channels.values())[self._turn])
        for channel in channels or ():
            self._expect_unchanged("curve", channel)

    def _expect_unchanged(self, name: str, channel: Channel) -> None:
        expected = self._recorded_settings.get(label := f"{name} (input {channel.input})")
        if expected and self.link.query(self.command(name, input=channel.input)) != expected:
            self.link.confirm()
            self.events.append(Event("reset", f"the instrument changed its {label}"))
            raise Stale(f"the instrument changed its {label}")

    def measure(self, channel: Channel) -> float:
        reply = self.link.query(self.command("kelvin", input=channel.input))
        # Only a temperature has a decimal point, so a status reply cannot be mistaken for one.
        if "." not in reply:
            raise garbled(reply, "a temperature")
        status = parse_register(self.link.query(self.command("status", input=channel.input)))
        if status:
            problems = (text for bit, text in _STATUS.items() if status & bit)
            raise Refusal(f"input {channel.input}: {next(problems, 'the reading is invalid')}")
        if (kelvin := parse_number(reply)) <= 0:
            raise Refusal(f"input {channel.input} is switched off, or has no curve")
        return to_canonical(kelvin, "K")


class Model218(_LakeShore):
    MODELS = r"MODEL218"
    FRAMING = Framing("\r\n", "\r\n", 0.05, SerialSpec(9600, data_bits=7, parity="odd"))
    INPUTS = tuple("12345678")
    DEFAULT_CHANNELS = {"room": ChannelSpec(input="1"), "cell": ChannelSpec(input="2")}


class Model336(_LakeShore):
    MODELS = r"MODEL33[56]"
    FRAMING = Framing("\n", "\r\n", 0.05, SerialSpec(57600, data_bits=7, parity="odd"))
    INPUTS = ("A", "B", "C", "D", "D1", "D2", "D3", "D4", "D5")
    DEFAULT_CHANNELS = {"room": ChannelSpec(input="A"), "cell": ChannelSpec(input="B")}
