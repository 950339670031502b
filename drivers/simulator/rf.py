"""The passive RF path as travelling waves: couplers, cell, load and probe."""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Connection = Literal["cell", "sensor", "open"]

LOWEST_HZ = 9e3
HIGHEST_HZ = 3e9
LOAD_OHM = 50.0
SEPTUM_TO_WALL_M = 0.0595
RESONANCE_HZ = 1.003e9
COUPLER_TO_CELL_S = 1.2e-9
LIGHT_M_PER_S = 299_792_458.0


def ratio(level_db: float) -> float:
    return math.pow(10.0, level_db / 10.0)


def watts(power_dbm: float) -> float:
    return 1e-3 * ratio(power_dbm)


def dbm(power_w: float) -> float:
    return 10.0 * math.log10(power_w / 1e-3)


@dataclass(frozen=True)
class Arm:
    """One coupled port: a slope and a slow ripple about its nominal value."""

    nominal_db: float
    slope_db_per_ghz: float
    ripple_db: float
    ripple_period_hz: float

    def coupling_db(self, frequency_hz: float) -> float:
        ripple_db = self.ripple_db * math.sin(math.tau * frequency_hz / self.ripple_period_hz)
        return self.nominal_db + self.slope_db_per_ghz * frequency_hz / 1e9 + ripple_db


@dataclass(frozen=True)
class Coupler:
    forward: Arm
    reflected: Arm
    main_line_loss_db: float
    directivity_db: float
    leak_delay_s: float


COUPLERS = {
    "A": Coupler(Arm(19.95, 0.25, 0.10, 1.3e9), Arm(20.10, -0.20, 0.08, 0.9e9), 0.30, 48.0, 0.4e-9),
    "B": Coupler(Arm(20.55, -0.45, -0.15, 0.8e9), Arm(19.80, 0.35, 0.1, 1.1e9), 0.45, 45.0, 0.9e-9),
}


@dataclass(frozen=True, kw_only=True)
class RfPath:
    """The imperfections of the RF path. The defaults are those of a well-kept bench."""

    cell_ohm: float = 50.1
    cell_length_m: float = 0.33
    cell_loss_db: float = 0.08
    """From end to end at 1 GHz. It grows with the root of the frequency."""
    load: float = 0.013
    """|Γ| of the attenuator behind the cell, at low frequencies."""
    load_per_ghz: float = 0.008
    load_phase_rad: float = 0.0
    load_delay_s: float = 1.1e-9
    """From the cell's output to the load and back."""
    directivity_db: float | None = None
    """None is the coupler's own."""
    leak_phase_rad: float = 0.0
    harmonics_dbc: tuple[float, float] = (-35.0, -45.0)
    """The source's second and third harmonic. The sensors count them, and the analyzer does not."""
    zero_drift_w_per_h: float = 2e-10
    cable_loss_db: float = 0.0
    """Between the coupler and the cell. `World.true_tables` leaves it out."""
    forward_error_db: float = 0.0
    """What this sensor reads too high. The next three are likewise."""
    reflected_error_db: float = 0.0
    through_error_db: float = 0.0
    analyzer_error_db: float = 0.0
    field_error_db: float = 0.0
    """By how much the field at the probe exceeds the design's, as from a misplaced septum."""

    def cell_loss_db_at(self, frequency_hz: float) -> float:
        """The cell's insertion loss in dB."""
        return self.cell_loss_db * math.sqrt(frequency_hz / 1e9)


@dataclass(frozen=True)
class Response:
    """What one watt from the source gives at each place."""

    forward_w: float
    reflected_w: float
    through_w: float
    field_v_per_m: float


def _attenuator_db(frequency_hz: float) -> float:
    return 20.02 + 0.1 * math.sqrt(frequency_hz / 1e9)


def through_loss_db(frequency_hz: float, path: RfPath) -> float:
    """The cell's own loss and the attenuator behind it."""
    return path.cell_loss_db_at(frequency_hz) + _attenuator_db(frequency_hz)


def probe_output_v_per_v_per_m(frequency_hz: float) -> float:
    """Volts at the analyzer for each V/m at the probe, with the electronics at 23 °C."""
    droop = abs(1.0 + 1j * frequency_hz / 2.2e9)
    ripple = 1.0 + 0.025 * math.sin(math.tau * frequency_hz / 0.7e9)
    return 2.2e-5 * ripple / droop


def sensor_efficiency(frequency_hz: float) -> float:
    """The share of the power that a sensor's element sees; the meter corrects for it."""
    return 1.0 / (1.0 + 0.09 * math.sqrt(frequency_hz / 1e9))


@lru_cache(maxsize=256)
def response(
    frequency_hz: float, coupler_name: str, connection: Connection, path: RfPath
) -> Response:
    coupler = COUPLERS[coupler_name]
    incident_w = ratio(-coupler.main_line_loss_db)

    def delayed(delay_s: float) -> complex:
        return cmath.exp(-1j * math.tau * frequency_hz * delay_s)

    if connection == "sensor":
        reflection = 0.012 * delayed(0.2e-9)
        through_w = incident_w * (1.0 - abs(reflection) ** 2)
        field_v_per_m = 0.0
    else:
        size = 0.97 if connection == "open" else path.load + path.load_per_ghz * frequency_hz / 1e9
        load = cmath.rect(size, path.load_phase_rad) * delayed(path.load_delay_s)
        at_input, at_centre, at_load = _cell_waves(frequency_hz, load, path)
        mode = _higher_mode(frequency_hz)
        reflection = (at_input * (1.0 - abs(mode)) + 0.3 * mode) * delayed(2 * COUPLER_TO_CELL_S)
        septum_v = math.sqrt(incident_w * LOAD_OHM) * abs(at_centre)
        field_v_per_m = septum_v * abs(1.0 + 0.6 * mode) / SEPTUM_TO_WALL_M
        passed = abs(at_load) ** 2 * (1.0 - size**2) * (1.0 - 0.39 * abs(mode) ** 2)
        through_w = incident_w * passed * ratio(-_attenuator_db(frequency_hz))
        if connection == "open":
            through_w = 0.0

    cable = ratio(-path.cable_loss_db)
    reflection, through_w = cable * reflection, cable * through_w
    field_v_per_m *= math.sqrt(cable * ratio(path.field_error_db))
    directivity_db = path.directivity_db or coupler.directivity_db
    leak = cmath.rect(math.sqrt(ratio(-directivity_db)), path.leak_phase_rad)
    leak *= delayed(coupler.leak_delay_s)
    forward_w = incident_w * abs(1.0 + leak * reflection) ** 2
    reflected_w = incident_w * abs(reflection + leak) ** 2
    return Response(
        forward_w=forward_w * ratio(-coupler.forward.coupling_db(frequency_hz)),
        reflected_w=reflected_w * ratio(-coupler.reflected.coupling_db(frequency_hz)),
        through_w=through_w,
        field_v_per_m=field_v_per_m,
    )


def _cell_waves(
    frequency_hz: float, load: complex, path: RfPath
) -> tuple[complex, complex, complex]:
    """For 1 V incident: the reflected wave, the voltage at the centre, and the wave into the load.

    Voltage and current are carried from the load back to the input, half the cell at a time.
    """
    nepers = path.cell_loss_db_at(frequency_hz) * math.log(10) / 20
    half = complex(nepers, math.tau * frequency_hz * path.cell_length_m / LIGHT_M_PER_S) / 2
    states = [(1 + load, (1 - load) / LOAD_OHM)]
    for _ in range(2):
        volts, amperes = states[-1]
        states.append(
            (
                volts * cmath.cosh(half) + amperes * path.cell_ohm * cmath.sinh(half),
                amperes * cmath.cosh(half) + volts / path.cell_ohm * cmath.sinh(half),
            )
        )
    volts, amperes = states[2]
    incident = (volts + LOAD_OHM * amperes) / 2
    return volts / incident - 1, states[1][0] / incident, 1 / incident


def _higher_mode(frequency_hz: float) -> complex:
    """The resonator's response: one at its peak, and excited only near it."""
    detuning_hz = frequency_hz - RESONANCE_HZ
    return math.exp(-((detuning_hz / 55e6) ** 2)) / (1.0 + 1j * detuning_hz / 22e6)
