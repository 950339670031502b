"""The shield room as heat flows between thermal masses, with a thermostat."""

import math
from dataclasses import dataclass
from random import Random

START_C = 23.0
DAY_S = 86_400.0
LONGEST_STEP_S = 5.0  # well under the shortest time constant, so that Euler steps are stable

AIR_J_PER_K = 180e3
EQUIPMENT_W = 270.0
DAYTIME_SWING_W = 70.0
GUST_W = 35.0
GUST_MEMORY_S = 900.0
BUILDING_C = 22.5
WALL_LOSS_W_PER_K = 10.0

COOLER_W = 800.0
SECOND_STAGE_W = 1500.0
HEATER_W = 5500.0
HALF_BAND_K = 0.42


@dataclass(slots=True)
class Mass:
    """Something that stores heat and trades it with the room's air."""

    capacity_j_per_k: float
    conductance_w_per_k: float
    temperature_c: float = START_C

    def exchange(self, air_c: float, step_s: float) -> float:
        """Take up heat from the air for one step, and return how much, in joules."""
        heat_j = self.conductance_w_per_k * (air_c - self.temperature_c) * step_s
        self.temperature_c += heat_j / self.capacity_j_per_k
        return heat_j


class AirConditioner:
    """Cools by switching on and off, and heats smoothly when the room is far too cold."""

    def __init__(self, random: Random) -> None:
        self.set_point_c = START_C
        self.cooling_capacity = 1.0
        self._random = random
        self._cooling = False
        self._heating = False
        self._half_band_k = HALF_BAND_K

    def output_w(self, sensed_c: float) -> float:
        excess_k = sensed_c - self.set_point_c
        if excess_k < -1.0:
            self._heating = True
        if excess_k > self._half_band_k and not self._cooling:
            self._heating = False
            self._switch(cooling=True)
        elif excess_k < -self._half_band_k and self._cooling:
            self._switch(cooling=False)
        if self._heating:
            return min(HEATER_W, max(0.0, -3000.0 * excess_k))
        if not self._cooling:
            return 0.0
        return -self.cooling_capacity * (COOLER_W + (SECOND_STAGE_W if excess_k > 1.5 else 0.0))

    def _switch(self, *, cooling: bool) -> None:
        self._cooling = cooling
        # A real thermostat never trips at quite the same temperature twice.
        self._half_band_k = HALF_BAND_K * self._random.uniform(0.8, 1.2)


class Room:
    def __init__(self, random: Random) -> None:
        self.air_c = START_C
        self.air_conditioner = AirConditioner(random)
        self.walls = Mass(2e6, 60.0)
        self.cell = Mass(5400.0, 1.0)
        self.analyzer = Mass(7200.0, 8.0)
        self.optics = Mass(840.0, 2.0)
        self.generator = Mass(6000.0, 4.0)
        self.thermometer = Mass(0.6, 0.05)
        self._thermostat = Mass(1.5, 0.05)
        self._masses = (
            self.walls,
            self.cell,
            self.analyzer,
            self.optics,
            self.generator,
            self.thermometer,
            self._thermostat,
        )
        self._random = random
        self._age_s = 0.0
        self._gust_w = 0.0
        self._vapour_hpa = 12.6

    def step(self, step_s: float) -> None:
        self._age_s += step_s
        self._gust_w = wander(self._gust_w, GUST_W, GUST_MEMORY_S, step_s, self._random)
        daytime = math.sin(math.tau * self._age_s / DAY_S)
        conditioner_w = self.air_conditioner.output_w(self._thermostat.temperature_c)
        heat_j = (EQUIPMENT_W + DAYTIME_SWING_W * daytime + self._gust_w + conditioner_w) * step_s
        for mass in self._masses:
            heat_j -= mass.exchange(self.air_c, step_s)
        self.air_c += heat_j / AIR_J_PER_K

        lost_j = WALL_LOSS_W_PER_K * (self.walls.temperature_c - BUILDING_C) * step_s
        self.walls.temperature_c -= lost_j / self.walls.capacity_j_per_k
        # Moisture seeps in from the building, and the cold coil takes it out.
        settles_at_hpa = 13.6 + 0.5 * daytime - (3.0 if conditioner_w < 0 else 0.0)
        self._vapour_hpa += (settles_at_hpa - self._vapour_hpa) * step_s / 2400.0

    def humidity_percent(self, temperature_c: float) -> float:
        saturation_hpa = 6.112 * math.exp(17.62 * temperature_c / (243.12 + temperature_c))
        return min(100.0, 100.0 * self._vapour_hpa / saturation_hpa)


def wander(value: float, spread: float, memory_s: float, step_s: float, random: Random) -> float:
    """One step of a mean-reverting random walk (Ornstein–Uhlenbeck) whose SD is `spread`."""
    share = step_s / memory_s
    return value * (1.0 - share) + random.gauss(0.0, spread * math.sqrt(2.0 * share))
