"""`[instruments.NAME]`: each instrument's driver, connection and channels."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass

from temcal.daemon.config.schema import (
    SettingError,
    count,
    mapping,
    named,
    number,
    one_of,
    pairs,
    positive,
    setting,
    table,
    text,
)
from temcal.daemon.core.quantities import duration_s
from temcal.drivers.instrument import channel_units
from temcal.drivers.spec import ChannelSpec, InstrumentSpec, SerialSpec, SettingsError

Correction = float | tuple[tuple[float, float], ...]

SHORTEST_INTERVAL_S = 0.001
_LONGEST_TIMEOUT_S = 3600
_MISSPELT_TEMPERATURE = re.compile(
    r"(?i)deg(?!(rees?|[cf])$)[ _]?[a-z ]+|cel[sc]ius|centigrade|fahrenheit|kelvin"
)


def _input(given: object) -> str:
    return str(given) if isinstance(given, int) and not isinstance(given, bool) else text(given)


def _unit(given: object) -> str:
    """Any unit is kept as it is written, but a misspelt temperature would not be converted."""
    if _MISSPELT_TEMPERATURE.fullmatch(unit := text(given)):
        raise ValueError(f'"{unit}" is not a unit. Write a temperature as "degC", "degF" or "K".')
    return unit


def _correction(given: object) -> Correction:
    if isinstance(given, list):
        return pairs(number, "[[20.0, 0.05], [25.0, 0.08]]")(given)
    return number(given)


def _interval_s(given: object) -> float:
    if (interval_s := duration_s(given)) < SHORTEST_INTERVAL_S:
        raise ValueError(f'must be at least "1ms", not {given!r}.')
    return interval_s


def _timeout_s(given: object) -> float:
    if (timeout_s := positive(duration_s)(given)) > _LONGEST_TIMEOUT_S:
        raise ValueError(f'must be at most "1h", not {given!r}.')
    return timeout_s


def _commands(given: object) -> Mapping[str, str]:
    return {key: text(command) for key, command in mapping(given).items()}


@dataclass(frozen=True)
class Channel:
    query: str | None = setting("query", text, None)
    unit: str | None = setting("unit", _unit, None)
    input: str | None = setting("input", _input, None)
    sensor: str | None = setting("sensor", text, None)
    minimum: float | None = setting("min", number, None)
    maximum: float | None = setting("max", number, None)
    correction: Correction | None = setting("correction", _correction, None)

    def spec(self) -> ChannelSpec:
        return ChannelSpec(
            self.query, self.unit, self.input, self.sensor, self.minimum, self.maximum
        )


@dataclass(frozen=True)
class Serial:
    baud_rate: int | None = setting("baud_rate", count, None)
    data_bits: int | None = setting("data_bits", count, None)
    parity: str | None = setting("parity", one_of("none", "odd", "even"), None)
    stop_bits: float | None = setting("stop_bits", number, None)
    flow_control: str | None = setting("flow_control", text, None)


@dataclass(frozen=True)
class InstrumentSettings:
    driver: str = setting("driver", text)
    resource: str = setting("resource", text)
    interval_s: float = setting("interval", _interval_s, 1.0)
    timeout_s: float = setting("timeout", _timeout_s, 2.0)
    channels: Mapping[str, Channel] = setting("channels", named(table(Channel)), {})
    serial: Serial = setting("serial", table(Serial), Serial())
    options: Mapping[str, object] = setting("options", mapping, {})
    commands: Mapping[str, str] = setting("commands", _commands, {})
    visa_library: str = setting("visa_library", text, "@py")

    def spec(self, name: str) -> InstrumentSpec:
        return InstrumentSpec(
            name=name,
            driver=self.driver,
            resource=self.resource,
            timeout_s=self.timeout_s,
            channels={key: channel.spec() for key, channel in self.channels.items()},
            serial=SerialSpec(**asdict(self.serial)),
            options=self.options,
            commands=self.commands,
            visa_library=self.visa_library,
        )

    def units(self, name: str) -> dict[str, str]:
        """Each channel's stored unit, once the driver has accepted the settings."""
        try:
            return channel_units(self.spec(name))
        except SettingsError as error:
            raise SettingError(error.key, error.problem) from None
