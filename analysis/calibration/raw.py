"""What a sweep records. All of a calibration can be computed again from it.

Times are Unix seconds. What was not measured is None, never NaN, which JSON cannot hold.
"""

from typing import Any

from msgspec import Struct

from temcal.analysis.calibration.reflectometer import Reflectometer
from temcal.analysis.cell import Cell, Impedance
from temcal.analysis.uncertainty import Row

# Version 2 added fields, each with a default, and causes. So version 1 is read as it is.
FORMAT_VERSION = 2


class Limits(Struct, frozen=True, kw_only=True):
    """A point that violates any of these is not valid."""

    gamma: float = 0.15
    through_db: float = 0.5
    above_noise_db: float = 20.0
    mode_feature_db: float = 0.3
    linearity_db: float = 0.1
    generator_db: float = 2.0
    scatter_percent: float = 3.0


class Allowances(Struct, frozen=True, kw_only=True):
    """Half-widths for what was not measured."""

    other_frequency: float = 0.5  # as a share of a drift correction fitted at another tone
    slope_db_per_c: float = 0.15  # where there is no drift model
    room_c: float = 2.0  # about the reference, where there is no thermometer either
    gamma: float = 0.08  # where there is no reflected sensor
    thermometer_c: float = 0.5  # the room thermometer's own error
    cell_loss_db: float = 0.1  # from end to end, at the lowest cut-off
    path_loss_db: float = 0.5  # from the generator, or its amplifier, to the cell
    harmonics_db: float = 20.0  # below the tone, where the analyzer cannot measure them


class Setup(Struct, frozen=True, kw_only=True):
    cell: Cell
    impedance: Impedance
    reflectometer: Reflectometer
    probe_m: float = 0.01
    reference_c: float = 23.0
    limits: Limits = Limits()
    allowances: Allowances = Allowances()
    budget: tuple[Row, ...] = ()  # the lab's own rows
    budget_notes: tuple[str, ...] = ()  # from which file and column, and what was assumed

    @property
    def origins(self) -> list[str]:
        """A sentence for each table or budget that was read from a file."""
        tables = self.reflectometer.tables.items()
        found = [f"{kind} is {table.origin}." for kind, table in tables if table.column]
        return [*found, *(f"The lab's budget, {text}" for text in self.budget_notes)]


class DriftCorrection(Struct, frozen=True):
    """The reading at the reference temperature is the one taken, less `drift_db`."""

    drift_db: float
    u_db: float
    marks: tuple[str, ...] = ()


class DriftUsed(Struct, frozen=True, kw_only=True):
    tone_hz: float | None
    coefficient_db_per_c: float
    name: str = ""
    model: dict[str, Any] = {}


class Measurement(Struct, frozen=True, kw_only=True):
    """One repeat at one frequency, with each reading as its instrument gave it."""

    frequency_hz: float
    repeat: int
    time_s: float
    forward_dbm: float | None
    probe_dbm: tuple[float, ...]
    reflected_dbm: float | None = None
    through_dbm: float | None = None
    generator_dbm: float | None = None
    counter_hz: float | None = None
    noise_floor_dbm: float | None = None
    harmonics_dbm: tuple[float, ...] = ()  # the probe's, from the second up
    overload: bool = False
    fault: str = ""
    room_c: float | None = None
    cell_c: float | None = None
    drift: DriftCorrection | None = None


class Instrument(Struct, frozen=True):
    name: str
    identity: str
    channels: tuple[str, ...] = ()
    settings: dict[str, str] = {}  # those that scale or freeze a reading, as read back


class Event(Struct, frozen=True):
    time_s: float
    kind: str  # such as "alignment", "zero", "pause" or "resume"
    text: str = ""


class Series(Struct, frozen=True):
    time_s: tuple[float, ...]
    value_c: tuple[float, ...]


class RawSweep(Struct, frozen=True, kw_only=True):
    version: int = FORMAT_VERSION
    id: str
    bench: str
    started_s: float
    finished_s: float
    simulated: bool
    software: str
    item: str = ""  # the probe, in the user's words
    serial: str = ""
    label: str = ""
    complete: bool = True
    setup: Setup
    measurements: tuple[Measurement, ...]
    linearity: tuple[Measurement, ...] = ()  # steps of the field
    drift_model: DriftUsed | None = None
    instruments: tuple[Instrument, ...] = ()
    temperatures: dict[str, Series] = {}  # by channel, as polled during the run
    earlier_room: tuple[Series, ...] = ()  # the hours before the start, and before each resume
    zeros_w: dict[str, float] = {}  # each sensor's reading with RF off, at the end
    events: tuple[Event, ...] = ()
    configuration: dict[str, Any] = {}

    @property
    def tone_hz(self) -> float | None:
        """The frequency at which the drift model was fitted."""
        return self.drift_model.tone_hz if self.drift_model else None

    @property
    def amplifier_gain_db(self) -> float:
        return float(self.configuration.get("calibration", {}).get("amplifier_gain_db", 0.0))

    def temperature(self, channel: str) -> Series:
        """The `room` or `cell` temperature as polled, or else as noted with each measurement."""
        if (polled := self.temperatures.get(channel)) and polled.time_s:
            return polled
        noted = sorted(
            (each.time_s, value_c)
            for each in self.measurements
            if (value_c := getattr(each, f"{channel}_c")) is not None
        )
        return Series(tuple(time for time, _ in noted), tuple(value for _, value in noted))
