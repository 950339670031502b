"""The base class of drivers: a table of commands, a set-up, and a way to measure a channel.

A driver never recovers from a fault. It raises, and `Instrument` does the rest.
"""

import math
import re
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from temcal.drivers.faults import Overload, Refusal
from temcal.drivers.link import Framing, Link, Trace
from temcal.drivers.putback import Originals
from temcal.drivers.readback import Reader
from temcal.drivers.replies import Event, Identity, Sample, parse_identity
from temcal.drivers.resources import check_resource
from temcal.drivers.settings import PLACEHOLDER, Options, merged_commands, merged_serial, one_of
from temcal.drivers.spec import ChannelSpec, InstrumentSpec, SettingsError
from temcal.drivers.units import canonical_unit, to_canonical

Kind = Literal["analyzer", "power", "thermometer", "generator", "counter", "other"]

_TERMINATORS = ("\n", "\r", "\r\n")


@dataclass(frozen=True)
class Channel:
    """A channel's checked settings. `unit`, `low` and `high` are canonical."""

    name: str
    unit: str
    input: str = ""
    sensor: str = ""
    low: float = -math.inf
    high: float = math.inf


class Driver:
    """The base class of drivers. One object is reused across reconnects.

    The constructor does no I/O. It checks `spec`, and raises `SettingsError` if that is invalid.
    `trace` is called with all traffic. A method that does I/O raises `Refusal` if a value or
    setting fails while the link is sound, and another `InstrumentFault` if the link fails.
    """

    kind: ClassVar[Kind] = "other"
    MODELS: ClassVar[str] = ""
    """A regular expression, searched for in the model field of *IDN?, for supported models."""
    FRAMING: ClassVar[Framing] = Framing()
    COMMANDS: ClassVar[Mapping[str, str]] = {"identify": "*IDN?"}
    OPTIONAL: ClassVar[Collection[str]] = ()
    """Commands that the instrument may reject, or the user disable, without a fault."""
    DEFAULT_CHANNELS: ClassVar[Mapping[str, ChannelSpec]] = {}
    UNITS: ClassVar[Sequence[str]] = ()
    INPUTS: ClassVar[Sequence[str]] = ()
    SENSORS: ClassVar[Collection[str]] = ()

    def __init__(self, spec: InstrumentSpec, trace: Trace | None = None) -> None:
        self.spec = spec
        self.identity: Identity | None = None
        self.frequency_hz: float | None = None
        self.notes: dict[str, str] = {}
        self.events: deque[Event] = deque(maxlen=100)
        self._recorded_settings: dict[str, str] = {}
        self._slowness = ""
        self.check_resource()
        self.commands = merged_commands(spec.commands, self.COMMANDS, self.OPTIONAL)
        self.channels = {
            name: self._with_range(self.check_channel(name, given), given)
            for name, given in (spec.channels or self.DEFAULT_CHANNELS).items()
        }
        options = Options(spec.options)
        self._simulated = options.flag("simulated")
        self.link = Link(spec, self._framing(options), trace)
        self._setting_reader = Reader(self.link)
        self._originals = Originals(self._setting_reader)
        self.take_options(options)
        options.refuse_unknown()

    # Settings

    def check_resource(self) -> None:
        """Raise `SettingsError` unless the resource name is valid for this driver."""
        check_resource(self.spec)

    def take_options(self, options: Options) -> None:
        """Read the driver's own options, and check settings that concern several channels.

        Raises `SettingsError`. An override should call the base method.
        """

    def check_channel(self, name: str, given: ChannelSpec) -> Channel:
        """Return the channel with its defaults filled in, or raise `SettingsError`."""
        key = f"channels.{name}"
        if not self.UNITS:
            raise SettingsError(key, f"{self.spec.driver} measures nothing. Remove its channels.")
        if given.query is not None:
            problem = f'{self.spec.driver} knows its queries. Remove it, or use driver = "scpi".'
            raise SettingsError(f"{key}.query", problem)
        if given.sensor is not None and not self.SENSORS:
            raise SettingsError(f"{key}.sensor", f"{self.spec.driver} needs none. Remove it.")
        usual = self.DEFAULT_CHANNELS.get(name, ChannelSpec())
        unit = canonical_unit(given.unit or usual.unit or self.UNITS[0])
        return Channel(
            name,
            one_of(f"{key}.unit", unit, self.UNITS),
            self.check_input(f"{key}.input", given.input or usual.input),
            one_of(f"{key}.sensor", given.sensor, self.SENSORS) if given.sensor else "",
        )

    def check_input(self, key: str, given: str | None) -> str:
        """Return the input that `given` names, or the default. Raises `SettingsError` for `key`."""
        if given is None and len(self.INPUTS) > 1 and len(self.spec.channels) > 1:
            raise SettingsError(key, f"missing. Choose from {', '.join(self.INPUTS)}.")
        if given is None:
            return self.INPUTS[0] if self.INPUTS else ""
        if not self.INPUTS:
            raise SettingsError(key, f"{self.spec.driver} has only one input. Remove it.")
        return one_of(key, str(given).upper(), self.INPUTS)

    def refuse_shared_inputs(self) -> None:
        """Raise `SettingsError` if two channels have the same input and unit.

        That is a mistake which would give one of them the wrong readings.
        """
        taken: dict[tuple[str, str], str] = {}
        for name, channel in self.channels.items():
            if (other := taken.setdefault((channel.input, channel.unit), name)) != name:
                problem = f'it reads the same input as "{other}". Give each its own, or remove one.'
                raise SettingsError(f"channels.{name}", problem)

    def _with_range(self, channel: Channel, given: ChannelSpec) -> Channel:
        def bound(value: float | None, absent: float) -> float:
            try:
                return absent if value is None else to_canonical(value, given.unit or channel.unit)
            except Refusal:
                return -math.inf

        low, high = bound(given.minimum, -math.inf), bound(given.maximum, math.inf)
        if not low < high:
            raise SettingsError(f"channels.{channel.name}", "min must be less than max.")
        return replace(channel, low=low, high=high)

    def _framing(self, options: Options) -> Framing:
        def terminator(name: str, default: str) -> str:
            if (given := options.take(name, default)) not in _TERMINATORS:
                raise SettingsError(f"options.{name}", r'choose from "\n", "\r", "\r\n".')
            return str(given)

        return Framing(
            terminator("write_terminator", self.FRAMING.write_terminator),
            terminator("read_terminator", self.FRAMING.read_terminator),
            options.number("pause_s", self.FRAMING.pause_s, 0, 10),
            merged_serial(self.spec, self.FRAMING.serial),
            self.FRAMING.whole_reply,
        )

    # A session

    @classmethod
    def fits(cls, identity: Identity) -> bool:
        """Return whether this driver supports the instrument's model."""
        return bool(cls.MODELS and re.search(cls.MODELS, identity.model, re.IGNORECASE))

    def connect(self) -> None:
        """Open the link, discard any late replies, and read the identity."""
        self.link.open()
        if identify := self.commands.get("identify"):
            self.identified(parse_identity(self.link.synchronise(identify)))
        else:
            self.link.wait_out_late_reply()
            self.identified(parse_identity(""))

    def identified(self, identity: Identity) -> None:
        """Store the identity, marked as simulated if `options.simulated` is set."""
        self.identity = replace(identity, simulated=identity.simulated or self._simulated)

    def start(self) -> None:
        """Bring an instrument that has just been connected into a known state."""
        self.set_up()

    def set_up(self) -> None:
        """Send the settings that the readings rely on."""

    def verify(self) -> None:
        """Raise `Stale` if the set-up has been lost since it was sent."""

    def _verify_poll(self, channels: Sequence[Channel] | None) -> None:
        """Verify what these channels rely on or, with None, what could keep a poll waiting."""
        self.verify()

    def _expect_within_timeout(self, needed_s: float, what: str, remedy: str) -> None:
        if needed_s >= self.spec.timeout_s:
            self._slowness = (
                f"{what} takes about {needed_s:.3g} s, and timeout is {self.spec.timeout_s:g} s. "
                f"{remedy}, or raise timeout."
            )

    def tune(self, frequency_hz: float) -> None:
        """Set the monitored frequency, if this instrument's readings depend on it."""

    def command(self, name: str, **values: str | float) -> str:
        """Return the text of the named command, with `values` filled into its placeholders."""

        def filled(match: re.Match[str]) -> str:
            value = values[match[1]]
            return value if isinstance(value, str) else f"{value:.12g}"

        return PLACEHOLDER.sub(filled, self.commands[name])

    # Readings

    def measure(self, channel: Channel) -> float:
        """Return a fresh value in the channel's unit, or raise `Refusal`. Drivers implement it."""
        raise NotImplementedError

    def batches(self) -> list[Sequence[Channel]]:
        """Return the channels in groups, each of which is read in one exchange."""
        return [[channel] for channel in self.channels.values()]

    def measure_batch(self, channels: Sequence[Channel]) -> Sequence[float | Refusal]:
        """Return a value in its unit, or a `Refusal`, for each channel of one batch."""
        return [self.measure(channel) for channel in channels]

    def samples(self, channels: Sequence[Channel]) -> list[Sample]:
        """Measure one batch. A refused or out-of-range value becomes a `Sample` with a fault."""
        try:
            values = self.measure_batch(channels)
        except Refusal as refusal:
            values = [refusal] * len(channels)
        return [self._sample(*pair) for pair in zip(channels, values, strict=True)]

    def read(self, name: str) -> float:
        """Return a fresh value of the named channel, in its unit.

        Raises `Refusal` if there is no such channel, no value, or one outside the channel's range.
        """
        for batch in self.batches():
            if (channel := self.channels.get(name)) and channel in batch:
                value = _in_range(channel, self.measure_batch(batch)[batch.index(channel)])
                if isinstance(value, Refusal):
                    raise value
                return value
        raise Refusal(f'{self.spec.name} has no channel "{name}"')

    def _sample(self, channel: Channel, measured: float | Refusal) -> Sample:
        value = _in_range(channel, measured)
        if isinstance(value, Refusal):
            return Sample(channel.name, None, channel.unit, str(value), self.frequency_hz)
        return Sample(channel.name, value, channel.unit, None, self.frequency_hz)


def _in_range(channel: Channel, value: float | Refusal) -> float | Refusal:
    if isinstance(value, Refusal):
        return value
    if not math.isfinite(value):
        return Refusal("no value: the reading is not finite")
    if channel.unit == "dBm" and value > channel.high:
        return Overload(f"overload: {value:g} dBm is above the channel's max")
    if not channel.low <= value <= channel.high:
        side = "below the channel's min" if value < channel.low else "above the channel's max"
        return Refusal(f"out of range: {value:g} {channel.unit} is {side}")
    return value
