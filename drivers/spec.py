"""What `bench.toml` says about one instrument, in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field


class SettingsError(ValueError):
    """A driver cannot work with its settings. `key` is relative to the instrument's table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


@dataclass(frozen=True)
class ChannelSpec:
    """One channel's settings. What is left as None takes the driver's default.

    `query` is for the `scpi` driver. `input` selects the instrument's input, and `sensor` the type
    of sensor on it. Readings outside `minimum` to `maximum`, in `unit`, become faults.
    """

    query: str | None = None
    unit: str | None = None
    input: str | None = None
    sensor: str | None = None
    minimum: float | None = None
    maximum: float | None = None


@dataclass(frozen=True)
class SerialSpec:
    """What is left as None takes the driver's default."""

    baud_rate: int | None = None
    data_bits: int | None = None
    parity: str | None = None
    stop_bits: float | None = None
    flow_control: str | None = None


@dataclass(frozen=True)
class InstrumentSpec:
    """One instrument's table in `bench.toml`: its driver's name, VISA resource and settings."""

    name: str
    driver: str
    resource: str
    timeout_s: float = 2.0
    channels: Mapping[str, ChannelSpec] = field(default_factory=dict)
    serial: SerialSpec = SerialSpec()
    options: Mapping[str, object] = field(default_factory=dict)
    commands: Mapping[str, str] = field(default_factory=dict)
    visa_library: str = "@py"
