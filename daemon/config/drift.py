"""`[drift]`: which channels are corrected for temperature, and how their models are fitted."""

from collections.abc import Mapping
from dataclasses import dataclass

from temcal.daemon.config.schema import (
    SettingError,
    list_of,
    name,
    named,
    number,
    positive,
    setting,
    suggestion,
    table,
    under,
)
from temcal.daemon.core.names import checked_name
from temcal.daemon.core.quantities import duration_s, power_dbm

USUAL_THERMOMETERS = ("room", "cell")
LONGEST_WINDOW_S = 3650 * 86400.0


def corrected_channels(channel: str) -> tuple[str, str]:
    """The names of a channel's corrected value and of its uncertainty."""
    return f"{channel}_corrected", f"{channel}_uncertainty"


def _reference_c(given: object) -> float:
    if not -273.15 < (degc := number(given)) < 200:
        raise ValueError(f"{degc:g} is no room's temperature. Give it in °C, as in 23.0.")
    return degc


def _window_s(given: object) -> float:
    if (window_s := positive(duration_s)(given)) > LONGEST_WINDOW_S:
        raise ValueError(f'"{given}" is over ten years. Write something like "7d".')
    return window_s


@dataclass(frozen=True)
class CorrectedChannel:
    thermometers: tuple[str, ...] = setting("thermometers", list_of(name), ())


@dataclass(frozen=True)
class DriftSettings:
    reference_c: float = setting("reference", _reference_c, 23.0)
    refit_s: float = setting("refit", positive(duration_s), 600.0)
    window_s: float = setting("window", _window_s, 7 * 86400.0)
    thermometers: tuple[str, ...] = setting("thermometers", list_of(name), ())
    tone_off_below_dbm: float = setting("tone_off_below", power_dbm, -55.0)
    channels: Mapping[str, CorrectedChannel] = setting(
        "channels", named(table(CorrectedChannel)), {}
    )

    def thermometers_of(self, channel: str, measured_units: Mapping[str, str]) -> tuple[str, ...]:
        """The thermometers that a channel is fitted against. Unmeasured ones may be imported."""
        own = self.channels.get(channel, CorrectedChannel()).thermometers
        measured = [other for other in _thermometers(measured_units) if other != channel]
        usual = [other for other in USUAL_THERMOMETERS if other in measured]
        if channel not in measured_units:
            usual = [*USUAL_THERMOMETERS, *measured]
        chosen = own or self.thermometers or usual or measured or USUAL_THERMOMETERS
        return tuple(dict.fromkeys(other for other in chosen if other != channel))

    def derived_units(self, measured_units: Mapping[str, str]) -> dict[str, str]:
        """Check these settings against the measured channels, and give the added ones' units."""
        _check_thermometers(self.thermometers, measured_units)
        units: dict[str, str] = {}
        for channel, entry in self.channels.items():
            with under(f"channels.{channel}"):
                if channel not in measured_units:
                    raise ValueError(
                        f"no instrument gives this channel. {suggestion(channel, measured_units)}"
                    )
                _check_thermometers(entry.thermometers, measured_units)
                if not self.thermometers_of(channel, measured_units):
                    raise SettingError("thermometers", "must name another channel than this one.")
                corrected, uncertainty = map(checked_name, corrected_channels(channel))
                if taken := {corrected, uncertainty} & measured_units.keys():
                    raise ValueError(f'"{min(taken)}" is a measured channel. Rename that one.')
            unit = measured_units[channel]
            units |= {corrected: unit, uncertainty: difference_unit(unit)}
        return units


def difference_unit(unit: str) -> str:
    return "dB" if unit.startswith("dB") else unit


def _thermometers(measured_units: Mapping[str, str]) -> list[str]:
    return [channel for channel, unit in measured_units.items() if unit == "degC"]


def _check_thermometers(names: tuple[str, ...], measured_units: Mapping[str, str]) -> None:
    known = _thermometers(measured_units)
    for given in names:
        if given not in known and (given in measured_units or given not in USUAL_THERMOMETERS):
            raise SettingError(
                "thermometers", f'"{given}" is no channel in degC. {suggestion(given, known)}'
            )
