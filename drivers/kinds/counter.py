"""A frequency counter."""

from collections.abc import Mapping
from typing import ClassVar

from temcal.drivers.kinds.tunable import Tunable
from temcal.drivers.spec import ChannelSpec


class Counter(Tunable):
    """A frequency counter. `set_frequency_hz` sets the expected frequency, and so the input.

    Reach one through `Instrument.use_as`.
    """

    kind = "counter"
    UNITS = ("Hz",)
    DEFAULT_CHANNELS: ClassVar[Mapping[str, ChannelSpec]] = {"counter": ChannelSpec()}

    def read_hz(self) -> float:
        """Return a fresh measurement in Hz. Raises `Refusal` if there is no signal."""
        return self.read(next(iter(self.channels)))
