"""The physics that all twins measure. Its state advances to the clock's time when it is read."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from . import rf
from .room import LONGEST_STEP_S, START_C, Room, wander

ANALYZER_DB_PER_K = -0.03
OPTICS_DB_PER_K = -0.09
GENERATOR_DB_PER_K = -0.008
GENERATOR_WANDER_DB = 0.03
GENERATOR_WANDER_MEMORY_S = 2400.0
GENERATOR_CLOCK_ERROR = 3e-8
ANALYZER_CLOCK_ERROR = -1e-8
HARMONICS = (1, 2, 3)
RF_ONLY_PAD_DB = 30.0

PROBE_NOISE_DB = 0.012
SENSOR_NOISE_DB = 0.002
SENSOR_NOISE_W = 1e-10
SENSOR_OFFSET_W = 1.5e-9  # of a sensor that was last zeroed long ago
THERMOMETER_NOISE_K = 0.008
COUNTER_NOISE = 2e-10


@dataclass
class ManualClock:
    """A clock for `World` that moves only by `advance`. Calling it returns `now_s`, in seconds."""

    now_s: float = 0.0

    def __call__(self) -> float:
        return self.now_s

    def advance(self, seconds: float) -> None:
        """Move the clock forward by `seconds`."""
        self.now_s += seconds


@dataclass
class Generator:
    """The signal at the generator's output, whichever twin has set it."""

    on: bool
    frequency_hz: float
    power_dbm: float
    highest_power_dbm: float

    def set_power(self, power_dbm: float) -> None:
        self.power_dbm = power_dbm
        self.highest_power_dbm = max(self.highest_power_dbm, power_dbm)


class World:
    """The physics of the simulated bench: room, generator, RF path and probe.

    The same `seed` gives the same noise. `clock` returns Unix seconds. `tone_on` starts with RF on
    at 100 MHz. Without `optical_link`, the analyzer reads the through power, not the probe.
    `amplifier_gain_db` follows the generator. `coupler` is "A" or "B"; another raises `ValueError`.
    `path` has the cell's impedance and loss, the load, the directivity, harmonics and zero drift.

    The `true_` members give exact values, and the other readings add an instrument's noise.

    >>> world = World(seed=1, clock=ManualClock())
    >>> round(world.true_field_v_per_m()), round(world.true_slope_db_per_c, 2)
    (10, -0.12)
    """

    def __init__(
        self,
        seed: int = 0,
        clock: Callable[[], float] = time.time,
        *,
        tone_on: bool = True,
        optical_link: bool = True,
        amplifier_gain_db: float = 0.0,
        coupler: str = "A",
        path: rf.RfPath | None = None,
    ) -> None:
        if coupler not in rf.COUPLERS:
            raise ValueError(f"unknown coupler {coupler!r}: choose from {', '.join(rf.COUPLERS)}")
        self.clock = clock
        self.optical_link = optical_link
        self.amplifier_gain_db = amplifier_gain_db
        self.coupler = coupler
        self.path = path or rf.RfPath()
        self.thermometer_error_k = 0.0
        self.connection: rf.Connection = "cell"
        self.resonance_hz = rf.RESONANCE_HZ
        start_dbm = (8.8 if tone_on else -30.0) - amplifier_gain_db
        self.generator = Generator(tone_on, 100e6, start_dbm, start_dbm)
        # Separate random streams, so that taking a reading does not change the room's course.
        self.noise = Random(f"noise {seed}")
        self._room_random = Random(f"weather {seed}")
        self._room = Room(self._room_random)
        self._time_s = clock()
        self._wander_db = 0.0
        self._alignment_db = 0.0
        self._lock = threading.Lock()

    # Time

    @property
    def room(self) -> Room:
        """The room, advanced to the clock's present time."""
        with self._lock:
            now_s = self.clock()
            # After the PC has slept, simulate only two hours: earlier ones no longer matter.
            elapsed_s = min(now_s - self._time_s, 7200.0)
            self._time_s = now_s
            steps = math.ceil(elapsed_s / LONGEST_STEP_S)
            for _ in range(steps):
                self._step(elapsed_s / steps)
        return self._room

    def _step(self, step_s: float) -> None:
        self._room.step(step_s)
        self._wander_db = wander(
            self._wander_db,
            GENERATOR_WANDER_DB,
            GENERATOR_WANDER_MEMORY_S,
            step_s,
            self._room_random,
        )

    # Controls

    @property
    def set_point_c(self) -> float:
        """The air conditioner's set point in °C. It can be set."""
        return self._room.air_conditioner.set_point_c

    @set_point_c.setter
    def set_point_c(self, set_point_c: float) -> None:
        self.room.air_conditioner.set_point_c = set_point_c

    @property
    def cooling_capacity(self) -> float:
        """The share of the cooling that works, from 1 (all) to 0 (none). It can be set."""
        return self._room.air_conditioner.cooling_capacity

    @cooling_capacity.setter
    def cooling_capacity(self, share: float) -> None:
        self.room.air_conditioner.cooling_capacity = share

    def align_analyzer(self) -> None:
        """Step the analyzer's gain by a few hundredths of a dB, as a real alignment does."""
        side = -1.0 if self._alignment_db > 0 else 1.0
        self._alignment_db = side * self.noise.uniform(0.01, 0.03)

    # True values, without any instrument's error

    @property
    def true_slope_db_per_c(self) -> float:
        """The steady-state change of the analyzer's reading with the room's temperature."""
        return ANALYZER_DB_PER_K + (OPTICS_DB_PER_K if self.optical_link else 0.0)

    def true_c_r(self, frequency_hz: float) -> float:
        """Return the probe's calibration factor at this frequency and 23 °C, in (V/m)/√W."""
        volts = rf.probe_output_v_per_v_per_m(frequency_hz)
        return math.sqrt(rf.LOAD_OHM / rf.ratio(self._alignment_db)) / volts

    def true_tables(self, coupler: str | None = None) -> dict[str, list[tuple[float, float]]]:
        """Return both couplings and the through loss by name, each as pairs of Hz and dB.

        `coupler` is "A" or "B", by default the one in use.
        """
        arms = rf.COUPLERS[coupler or self.coupler]
        frequencies_hz = [rf.LOWEST_HZ, 1e5, 1e6, 1e7, *(n * 25e6 for n in range(1, 121))]
        losses: dict[str, Callable[[float], float]] = {
            "forward_coupling": arms.forward.coupling_db,
            "reflected_coupling": arms.reflected.coupling_db,
            "through_loss": lambda hz: rf.through_loss_db(hz, self.path),
        }
        return {
            name: [(hz, round(loss_db(hz), 4)) for hz in frequencies_hz]
            for name, loss_db in losses.items()
        }

    def true_temperature_c(self, place: str) -> float:
        """Return the temperature in °C of the `place` "room" or "cell"."""
        room = self.room
        return {"room": room.thermometer, "cell": room.cell}[place].temperature_c

    def true_frequency_hz(self) -> float:
        """Return the tone's frequency, including the error of the generator's clock."""
        return self.generator.frequency_hz * (1.0 + GENERATOR_CLOCK_ERROR)

    def true_field_v_per_m(self) -> float:
        """Return the field at the probe in V/m. It is zero with RF off."""
        return self._response(1).field_v_per_m * math.sqrt(self._source_w(1))

    def true_power_w(self, port: str) -> float:
        """Return the power in W, with harmonics, at "forward", "reflected" or "through"."""
        return sum(self._power_w(port, harmonic) for harmonic in HARMONICS)

    def _power_w(self, port: str, harmonic: int) -> float:
        per_watt: float = getattr(self._response(harmonic), f"{port}_w")
        return per_watt * self._source_w(harmonic)

    def _response(self, harmonic: int) -> rf.Response:
        frequency_hz = harmonic * self.generator.frequency_hz
        return rf.response(frequency_hz, self.coupler, self.connection, self.path)

    def _source_w(self, harmonic: int) -> float:
        if not self.generator.on:
            return 0.0
        warmth_k = self.room.generator.temperature_c - START_C
        error_db = self._wander_db + GENERATOR_DB_PER_K * warmth_k
        level_dbm = self.generator.power_dbm + self.amplifier_gain_db + error_db
        return rf.watts(level_dbm + (0.0, *self.path.harmonics_dbc)[harmonic - 1])

    # What instruments see

    def probe_tone_w(self, harmonic: int = 1) -> float:
        """Return the power in W that an analyzer tuned to the tone, or a harmonic, would read."""
        room = self.room
        gain_db = self._alignment_db + ANALYZER_DB_PER_K * (room.analyzer.temperature_c - START_C)
        if self.optical_link:
            gain_db += OPTICS_DB_PER_K * (room.optics.temperature_c - START_C)
            response = rf.probe_output_v_per_v_per_m(harmonic * self.generator.frequency_hz)
            volts_per_root_w = response * self._response(harmonic).field_v_per_m
            input_w = volts_per_root_w**2 * self._source_w(harmonic) / rf.LOAD_OHM
        else:
            input_w = self._power_w("through", harmonic) * rf.ratio(-RF_ONLY_PAD_DB)
        return input_w * rf.ratio(
            gain_db + self.noise.gauss(self.path.analyzer_error_db, PROBE_NOISE_DB)
        )

    def sensor_w(self, port: str, zero_offset_w: float = SENSOR_OFFSET_W) -> float:
        """Return a correctly tuned sensor's reading of `port` in W. Noise can make it negative."""
        error_db = self.noise.gauss(getattr(self.path, f"{port}_error_db"), SENSOR_NOISE_DB)
        power_w = self.true_power_w(port) * rf.ratio(error_db)
        return power_w + self.noise.gauss(zero_offset_w, SENSOR_NOISE_W)

    def thermometer_c(self, place: str) -> float:
        """Return a noisy reading in °C of the `place` "room" or "cell"."""
        error_k = self.noise.gauss(self.thermometer_error_k, THERMOMETER_NOISE_K)
        return self.true_temperature_c(place) + error_k

    def hygrometer_percent(self, place: str) -> float:
        """Return a noisy reading of the relative humidity in % at "room" or "cell"."""
        return self.noise.gauss(self.room.humidity_percent(self.true_temperature_c(place)), 0.05)

    def counter_hz(self) -> float:
        """Return a noisy reading of the tone's frequency in Hz."""
        return self.true_frequency_hz() * self.noise.gauss(1.0, COUNTER_NOISE)

    def sample(self) -> dict[str, float]:
        """Return one reading of each channel, in dBm, °C, % or Hz. RF channels need RF on."""
        values = {
            "room": self.thermometer_c("room"),
            "cell": self.thermometer_c("cell"),
            "humidity": self.hygrometer_percent("room"),
        }
        if self.generator.on:
            powers_w = {port: self.sensor_w(port) for port in ("forward", "reflected", "through")}
            powers_w["probe"] = self.probe_tone_w()
            values |= {name: rf.dbm(power_w) for name, power_w in powers_w.items() if power_w > 0}
            values["counter"] = self.counter_hz()
        return values
