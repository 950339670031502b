"""`[calibration]`: what a sweep measures, and the limits on RF, which hold for the tone too."""

from dataclasses import dataclass
from pathlib import Path

from temcal.daemon.config.rf import column_name
from temcal.daemon.config.schema import (
    Parser,
    SettingError,
    count,
    existing_file,
    flag,
    list_of,
    number,
    positive,
    setting,
    table,
)
from temcal.daemon.core.quantities import duration_s, field_v_per_m, frequency_hz, power_dbm

MOST_REPEATS = 100
MOST_READINGS = 1000
SHORTEST_LEASE_S = 2.0

_hertz = positive(frequency_hz)
_field = positive(field_v_per_m)
_positive = positive(number)


def _between(low: float, high: float) -> Parser[float]:
    def read(given: object) -> float:
        if not low <= (value := number(given)) <= high:
            raise ValueError(f"must be from {low:g} to {high:g}, not {given!r}.")
        return value

    return read


def _count_up_to(most: int) -> Parser[int]:
    def read(given: object) -> int:
        if (value := count(given)) > most:
            raise ValueError(f"must be at most {most}, not {given!r}.")
        return value

    return read


@dataclass(frozen=True)
class ValiditySettings:
    """Limits beyond which a point is invalid. None selects the default in `analysis`."""

    gamma: float | None = setting("reflection", _between(0, 1), None)
    through_db: float | None = setting("through", _positive, None)
    above_noise_db: float | None = setting("above_noise", _positive, None)
    mode_feature_db: float | None = setting("mode_feature", _positive, None)
    linearity_db: float | None = setting("linearity", _positive, None)
    generator_db: float | None = setting("generator", _positive, None)
    scatter_percent: float | None = setting("scatter", _positive, None)


@dataclass(frozen=True)
class AllowanceSettings:
    """Uncertainty half-widths for unmeasured effects. None selects the default in `analysis`."""

    other_frequency: float | None = setting("other_frequency", _between(0, 10), None)
    slope_db_per_c: float | None = setting("slope", _between(0, 10), None)
    room_c: float | None = setting("room", _between(0, 50), None)
    gamma: float | None = setting("reflection", _between(0, 1), None)
    thermometer_c: float | None = setting("thermometer", _between(0, 50), None)
    cell_loss_db: float | None = setting("cell_loss", _between(0, 10), None)
    path_loss_db: float | None = setting("path_loss", _between(0, 100), None)
    harmonics_db: float | None = setting("harmonics", _between(0, 200), None)


@dataclass(frozen=True)
class RfLimits:
    max_power_dbm: float = setting("max_power", power_dbm, 20.0)
    max_reflection: float = setting("max_reflection", positive(_between(0, 1)), 0.5)
    max_reflected_dbm: float | None = setting("max_reflected_power", power_dbm, None)
    amplifier_gain_db: float = setting("amplifier_gain", _between(-100, 100), 0.0)
    headroom_db: float = setting("headroom", _between(0.5, 30), 6.0)
    settle_s: float = setting("settle", duration_s, 0.05)


@dataclass(frozen=True)
class CalibrationSettings(RfLimits):
    start_hz: float = setting("start", _hertz, 10e6)
    stop_hz: float = setting("stop", _hertz, 1.1e9)
    step_hz: float = setting("step", _hertz, 50e6)
    frequencies_hz: tuple[float, ...] = setting("frequencies", list_of(_hertz), ())
    field_v_per_m: float = setting("field", _field, 15.0)
    repeats: int = setting("repeats", _count_up_to(MOST_REPEATS), 5)
    readings: int = setting("readings", _count_up_to(MOST_READINGS), 10)
    counter_ppm: float = setting("counter_ppm", _positive, 10.0)
    align_first: bool = setting("align_first", flag, False)
    zero_settle_s: float = setting("zero_settle", duration_s, 2.0)
    lease_s: float = setting("lease", duration_s, 10.0)

    room_min_c: float = setting("room_min", number, 21.0)
    room_max_c: float = setting("room_max", number, 25.0)
    room_stale_s: float = setting("room_stale", positive(duration_s), 60.0)
    longest_pause_s: float = setting("longest_pause", positive(duration_s), 12 * 3600.0)

    linearity: bool = setting("linearity", flag, False)
    linearity_hz: tuple[float, ...] = setting("linearity_frequencies", list_of(_hertz), ())
    linearity_v_per_m: tuple[float, ...] = setting(
        "linearity_fields", list_of(_field), (5.0, 10.0, 15.0, 20.0)
    )
    reflectometer_dbm: float = setting("reflectometer_power", power_dbm, 0.0)

    budget_file: Path | None = setting("budget", existing_file, None)
    budget_column: str | None = setting("budget_column", column_name, None)
    valid: ValiditySettings = setting("valid", table(ValiditySettings), ValiditySettings())
    allow: AllowanceSettings = setting("allow", table(AllowanceSettings), AllowanceSettings())

    def __post_init__(self) -> None:
        if self.stop_hz < self.start_hz:
            raise SettingError("stop", "lies below start. Mend one of them.")
        if self.budget_column and not self.budget_file:
            raise SettingError("budget_column", 'needs "budget". Add it.')
        if self.room_max_c <= self.room_min_c:
            raise SettingError("room_max", "must be above room_min.")
        if self.lease_s < SHORTEST_LEASE_S:
            raise SettingError("lease", f'must be at least "{SHORTEST_LEASE_S:g}s".')
        if len(set(self.linearity_v_per_m)) < 2:
            raise SettingError("linearity_fields", 'needs two or more, as in ["5V/m", "20V/m"].')
