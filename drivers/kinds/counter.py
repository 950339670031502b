"""A frequency counter. Its frequency is the one that it expects, and chooses its input."""

from collections.abc import Mapping
from typing import ClassVar

from temcal.drivers.kinds.tunable import Tunable
from temcal.drivers.spec import ChannelSpec


class Counter(Tunable):
    kind = "counter"
    UNITS = ("Hz",)
    DEFAULT_CHANNELS: ClassVar[Mapping[str, ChannelSpec]] = {"counter": ChannelSpec()}

    def read_hz(self) -> float:
        return self.read(next(iter(self.channels)))
