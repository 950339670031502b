"""The channels that are corrected for temperature."""

from collections.abc import Iterable
from dataclasses import dataclass

from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import UsageError

PROBE, FORWARD = "probe", "forward"


@dataclass(frozen=True)
class Target:
    channel: str
    thermometers: tuple[str, ...]
    unit: str
    in_cell: bool
    """It is the probe in a TEM cell, and is fitted relative to the incident power."""

    def suits(self, model_unit: str) -> bool:
        """Whether a model in that unit can correct it. A drift in dB is the same in dBm."""
        return model_unit == self.unit or {model_unit, self.unit} == {"dB", "dBm"}

    def inputs(self, thermometers: Iterable[str] | None = None) -> set[str]:
        """The channels that a model with these thermometers rests on. A fit uses them all."""
        names = self.thermometers if thermometers is None else thermometers
        return {self.channel, *names, *([FORWARD] if self.in_cell else [])}


def targets_of(config: Config) -> list[Target]:
    """The probe comes first."""
    measured, drift = config.measured_units, config.drift
    targets = {}
    if config.cell is not None and config.reflectometer.forward_coupling is not None:
        targets[PROBE] = Target(PROBE, drift.thermometers_of(PROBE, measured), "dB", True)
    for channel in drift.channels:
        thermometers = drift.thermometers_of(channel, measured)
        targets.setdefault(channel, Target(channel, thermometers, measured[channel], False))
    return list(targets.values())


NOTHING_TO_CORRECT = (
    "Nothing is corrected: that needs [cell] and [reflectometer], or [drift.channels.NAME]."
)


def find_target(config: Config, channel: str | None) -> Target:
    """The first one, unless a channel is named."""
    targets = {target.channel: target for target in targets_of(config)}
    if not targets:
        raise UsageError(f"{config.file.name}: {NOTHING_TO_CORRECT}")
    if channel is not None and channel not in targets:
        raise UsageError(f"{channel!r} is not a corrected channel. {suggestion(channel, targets)}")
    return targets[channel or next(iter(targets))]
