"""A power meter or sensor. It must be told the frequency, to correct its own response."""

from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

from temcal.drivers.driver import Channel
from temcal.drivers.faults import Overload, Refusal, quoted
from temcal.drivers.kinds.tunable import Tunable
from temcal.drivers.settings import Options
from temcal.drivers.spec import ChannelSpec

ZERO_TIMEOUT_S = 120.0


class PowerMeter(Tunable):
    """A power meter or sensor. Set its frequency first, so that it corrects its response.

    Reach one through `Instrument.use_as`. Methods raise `Refusal` if a value or setting fails, and
    another `InstrumentFault` if the link does.
    """

    kind = "power"
    UNITS = ("dBm",)
    DEFAULT_CHANNELS: ClassVar[Mapping[str, ChannelSpec]] = {"through": ChannelSpec()}
    _IS_ITS_OWN_HEAD: ClassVar[bool] = False

    def take_options(self, options: Options) -> None:
        super().take_options(options)
        self.averages = round(options.number("averages", 4, 1, 1024))

    def suffixes(self) -> list[str]:
        """Return the `suffix` of every channel."""
        return [self.suffix(channel) for channel in self.channels.values()]

    def suffix(self, channel: Channel) -> str:
        """Return the SCPI suffix that selects the channel's sensor. Empty if there is only one."""
        return ""

    def _inputs(self, name: str) -> Sequence[str]:
        return self.suffixes() if "{input}" in self.COMMANDS.get(name, name) else [""]

    def _concerns(self, input: str, channels: Sequence[Channel]) -> bool:
        return input in ("", *map(self.suffix, channels))

    def _own_factors(self) -> dict[str, bool]:
        return dict.fromkeys(self.channels, True) if self._IS_ITS_OWN_HEAD else {}

    def _record_settings(self) -> None:
        super()._record_settings()
        if self._IS_ITS_OWN_HEAD:
            self._recorded_settings = self._recorded_settings | {
                "head": self.model,
                "factor source": "the head",
            }

    def _leave_factors(self, channels: Collection[str]) -> bool:
        """Leave these channels' factors to the caller. Return whether that needs a new set-up."""
        return False

    def settings(self) -> dict[str, str | None]:
        if self._HELD:
            return super().settings()
        return {
            f"{what} {n}".strip(): self.ask_optional(query, input=n)
            for n in self.suffixes()
            for what, query in (
                ("frequency", "get_frequency"),
                ("unit", "get_unit"),
                ("averaging", "get_auto_average"),
            )
        }

    def read_frequency_hz(self) -> float:
        return self.ask_number("get_frequency", input=self.suffixes()[0])

    def apply_frequency(self, frequency_hz: float) -> float:
        reported_hz = []
        for n in self.suffixes():
            self.send("frequency", input=n, value=frequency_hz)
            reported_hz.append(self.ask_number("get_frequency", input=n))
        return max(reported_hz, key=lambda actual_hz: abs(actual_hz - frequency_hz))

    def frequency_step_hz(self, frequency_hz: float) -> float:
        return max(1e3, frequency_hz * 1e-6)

    def read_dbm(self, channel: str) -> float:
        """Return a fresh reading of the named channel in dBm. Raises `Overload` or `Refusal`."""
        return self.read(channel)

    def read_zero_w(self, channel: str) -> float:
        """Return a fresh reading of the named channel in watts, to check its zero with RF off.

        It may be negative, and is not held to the channel's range. The meter is left as it was.
        Raises `Refusal` if there is no value: a driver that reads only dBm has none below zero.
        """
        if channel not in self.channels:
            raise Refusal(f'{self.spec.name} has no channel "{channel}"')
        return self._measure_w(self.channels[channel])

    def _measure_w(self, channel: Channel) -> float:
        return 1e-3 * 10 ** (self.measure(channel) / 10)

    def expect_good_reading(self) -> None:
        """Raise `Overload` or `Refusal` if the last reading left an entry in the error queue."""
        if errors := self.errors():
            code, text = errors[0]
            if "overload" in text.lower():
                raise Overload(f"overload: error {code}, {quoted(text)}")
            raise Refusal(f"doubtful reading: error {code}, {quoted(text)}")

    def zero(self) -> None:
        """Zero every sensor, and wait for the end. Switch RF off first. Raises `Refusal`."""
        for n in self.suffixes():
            command = self.command("zero", input=n)
            self.link.write(command)
            self.complete(ZERO_TIMEOUT_S)
            self.expect_no_error(command)
