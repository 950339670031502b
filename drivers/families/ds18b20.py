"""DS18B20 sensors on Linux 1-Wire. The resource is a folder, and each read starts a conversion."""

import re
from pathlib import Path

from temcal.drivers.driver import Channel, Driver
from temcal.drivers.faults import InstrumentFault, Refusal, quoted
from temcal.drivers.link import MAX_REPLY_BYTES
from temcal.drivers.replies import parse_identity
from temcal.drivers.settings import Options
from temcal.drivers.spec import ChannelSpec, SettingsError

_FORMAT = re.compile(
    r"(?P<bytes>(?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (?P<crc>YES|NO)\n"
    r"(?:[0-9a-f]{2} ){9}t=(?P<millidegrees>-?[0-9]{1,6})\n"
)
_POWER_ON_MILLIDEGREES = 85000


class Ds18b20(Driver):
    kind = "thermometer"
    UNITS = ("degC",)
    DEFAULT_CHANNELS = {"room": ChannelSpec()}
    COMMANDS = {}

    def check_resource(self) -> None:
        if not (Path(self.spec.resource).is_absolute() and self.spec.resource.isprintable()):
            problem = 'name a folder in full, as in "/sys/bus/w1/devices/28-0316a279d2ff".'
            raise SettingsError("resource", problem)

    def check_input(self, key: str, given: str | None) -> str:
        if given is not None and not re.fullmatch(r"28-[0-9a-f]{12}", given):
            raise SettingsError(key, 'name the sensor\'s folder, as in "28-0316a279d2ff".')
        return given or ""

    def take_options(self, options: Options) -> None:
        self.refuse_shared_inputs()

    def connect(self) -> None:
        folder = Path(self.spec.resource)
        try:
            folder.stat()
        except OSError as error:
            problem = f"{folder}: {error.strerror}; is the sensor wired, and w1-therm loaded?"
            raise InstrumentFault(problem) from None
        serials = " ".join(channel.input or folder.name for channel in self.channels.values())
        self.identified(parse_identity(f"Maxim,DS18B20,{serials}"))

    def measure(self, channel: Channel) -> float:
        path = Path(self.spec.resource, channel.input, "w1_slave")
        self.link.remark(f"read {path}")
        try:
            with path.open("rb") as file:
                text = file.read(MAX_REPLY_BYTES).decode("latin-1")
        except OSError as error:
            raise InstrumentFault(f"{path}: {error.strerror}; is the sensor wired?") from None
        self.link.remark(text)
        if not (match := _FORMAT.fullmatch(text)):
            raise Refusal(f"{quoted(text)} is not a reading of a DS18B20")
        if match["crc"] == "NO":
            raise Refusal("the checksum is wrong; check the cable and the pull-up resistor")
        if set(match["bytes"].split()) == {"00"}:
            raise Refusal("the sensor sent only zeros; check its wires")
        millidegrees = int(match["millidegrees"])
        if millidegrees == _POWER_ON_MILLIDEGREES or not -55_000 <= millidegrees <= 125_000:
            raise Refusal(
                f"{millidegrees / 1000:g} °C is no measurement; check the sensor's supply"
            )
        return millidegrees / 1000
