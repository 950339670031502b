"""A power sensor's head, whichever meter reads it."""

from dataclasses import dataclass

from .. import rf
from ..world import SENSOR_OFFSET_W, World

HIGHEST_W = rf.watts(20.0)
ZERO_S = 5.0
RESIDUAL_OFFSET_W = 6e-10
HIGHEST_W_WHILE_ZEROING = rf.watts(-55.0)


@dataclass
class Sensor:
    world: World
    port: str
    zero_offset_w: float = SENSOR_OFFSET_W
    zero_failed: bool = False
    zeroed_at_s: float | None = None

    def measure_w(self, set_frequency_hz: float) -> float:
        """The power in W, corrected for the set frequency, which may not be the true one."""
        seen = rf.sensor_efficiency(self.world.generator.frequency_hz)
        age_s = 0.0 if self.zeroed_at_s is None else self.world.clock() - self.zeroed_at_s
        drift_w = self.world.path.zero_drift_w_per_h * age_s / 3600
        power_w = self.world.sensor_w(self.port, self.zero_offset_w + drift_w)
        return power_w * seen / rf.sensor_efficiency(set_frequency_hz)

    def zero(self) -> bool:
        self.zero_failed = self.world.true_power_w(self.port) > HIGHEST_W_WHILE_ZEROING
        if not self.zero_failed:
            self.zero_offset_w, self.zeroed_at_s = RESIDUAL_OFFSET_W, self.world.clock()
        return not self.zero_failed
