"""Gives a calibration run the drift model to correct its points with."""

from collections.abc import Callable
from typing import Protocol

from temcal.analysis.drift import Drift
from temcal.daemon.analyze.derive.holds import Holds
from temcal.daemon.analyze.model_store import StoredModel
from temcal.daemon.analyze.targets import FORWARD, PROBE
from temcal.daemon.analyze.temperatures import TemperatureFeed, Temperatures


class HeldModel:
    """A model fixed for one run. It tracks the thermometers even if another becomes active."""

    def __init__(
        self, stored: StoredModel, temperatures: Callable[[], Temperatures], holds: Holds
    ) -> None:
        self.inputs = {PROBE, FORWARD, *stored.model.thermometers}
        self.id = stored.id
        self.model = stored.model
        self.tone_hz = stored.tone_hz
        self.configuration = stored.configuration
        self._temperatures, self._holds = temperatures, holds
        self._feed = TemperatureFeed(stored.model)

    def at(self, time_ns: int) -> Drift | None:
        """None until the thermometers have been read, and after a change of instrument."""
        # Which probe a run measures is settled when it is planned.
        if any(each.instrument and each.channel in self.inputs for each in self._holds.at(time_ns)):
            return None
        return self._feed.over(self._temperatures(), [time_ns])[0]


class DriftSource(Protocol):
    def hold(self) -> HeldModel | None:
        """The probe's model in the present configuration, if it has a usable one."""
