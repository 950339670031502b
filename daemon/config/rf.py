"""`[cell]`, `[monitor]` and `[reflectometer]`: the set-up, which `bench.setup_record` stores."""

import hashlib
import re
from dataclasses import dataclass, replace

from msgspec import UNSET, UnsetType

from temcal.daemon.config.schema import (
    Parser,
    SettingError,
    count,
    existing_file,
    flag,
    name,
    named,
    number,
    one_of,
    pairs,
    positive,
    setting,
)
from temcal.daemon.core.quantities import field_v_per_m, frequency_hz, length_m

_size_m = positive(length_m)
_IN_DB = re.compile(r"([-+]?\d+(?:\.\d*)?) *(?:dB)?", re.ASCII)


def _impedance(given: object) -> float | str:
    if isinstance(given, str):
        return one_of("solver", "formula")(given)
    return positive(number)(given)


@dataclass(frozen=True)
class CellSettings:
    width_m: float = setting("width", _size_m)
    height_m: float = setting("height", _size_m)
    gap_m: float = setting("gap", _size_m)
    septum_m: float = setting("septum", length_m, 0.0)
    impedance: float | str = setting("impedance", _impedance, "solver")
    length_m: float | None = setting("length", _size_m, None)
    overall_length_m: float | None = setting("overall_length", _size_m, None)
    probe_size_m: float = setting("probe_size", _size_m, 0.010)
    hole_m: float | None = setting("hole", _size_m, None)

    def __post_init__(self) -> None:
        if 2 * self.gap_m >= self.width_m:
            raise SettingError("gap", "leaves no septum. It must be less than half the width.")
        if self.septum_m >= self.height_m:
            raise SettingError("septum", "fills the cell. Give its thickness, below the height.")


@dataclass(frozen=True)
class Monitor:
    frequency_hz: float | None = setting("frequency", positive(frequency_hz), None)
    field_v_per_m: float | None = setting("field", positive(field_v_per_m), None)
    configuration: str = setting("configuration", name, "default")

    def __post_init__(self) -> None:
        if self.field_v_per_m is not None and self.frequency_hz is None:
            raise ValueError('"field" needs "frequency". Add it.')


@dataclass(frozen=True)
class Decibels:
    """One of: a number, a table of (Hz, dB), or a file, which its hash identifies."""

    constant_db: float | None = None
    table: tuple[tuple[float, float], ...] = ()
    file: str | None = None
    sha256: str | None = None
    ports: dict[str, int] | None = None
    column: str | UnsetType = UNSET  # UNSET is not encoded, so it is no part of a set-up's id


def column_name(given: object) -> str:
    if isinstance(given, str) and given.strip():
        return given
    if type(given) is int and given > 0:
        return str(given)
    raise ValueError('give a column by its heading, as in "Coupling (dB)", or its number from 1.')


def decibels(given: object) -> Decibels:
    match given:
        case str() if in_db := _IN_DB.fullmatch(given):
            return Decibels(constant_db=float(in_db[1]))
        case str():
            return _from_file(given, None)
        case list():
            return Decibels(table=pairs(frequency_hz, '[["1MHz", 20.1], ["1GHz", 20.4]]')(given))
        case {"file": file, **rest} if set(rest) <= {"ports"}:
            return _from_file(file, dict(named(count)(rest["ports"])) if rest else None)
        case {"file": file, "column": column, **rest} if not rest:
            return replace(_from_file(file, None), column=column_name(column))
        case dict():
            raise ValueError(
                'write a file with its column as { file = "coupler.csv", column = "Coupling" }, '
                'or with its ports as { file = "coupler.s4p", '
                "ports = { input = 1, output = 2, forward = 4, reflected = 3 } }."
            )
    return Decibels(constant_db=number(given))


def _within(least_db: float, most_db: float, remedy: str) -> Parser[Decibels]:
    def read(given: object) -> Decibels:
        entry = decibels(given)
        for value_db in [db for _, db in entry.table] or [entry.constant_db or 0.0]:
            if not least_db <= value_db <= most_db:
                raise ValueError(f"{value_db:g} dB is not possible. {remedy}")
        return entry

    return read


# A measured loss of nearly nothing may come out a little negative.
_loss = _within(-0.1, 150, "Couplings and losses are positive, as in 20.0.")
_directivity = _within(5, 150, "Give the coupler's directivity in dB, as in 30.")
_factor = _within(-10, 10, "Give a sensor's factor in dB, as in -0.09 for 98 %.")


def _from_file(given: object, ports: dict[str, int] | None) -> Decibels:
    file = existing_file(given)
    with file.open("rb") as content:
        digest = hashlib.file_digest(content, "sha256").hexdigest()
    return Decibels(file=str(file), sha256=digest, ports=ports)


@dataclass(frozen=True)
class ReflectometerSettings:
    forward_coupling: Decibels | None = setting("forward_coupling", _loss, None)
    reflected_coupling: Decibels | None = setting("reflected_coupling", _loss, None)
    through_loss: Decibels | None = setting("through_loss", _loss, None)
    cable_loss: Decibels | None = setting("cable_loss", _loss, None)
    forward_factor: Decibels | None = setting("forward_factor", _factor, None)
    reflected_factor: Decibels | None = setting("reflected_factor", _factor, None)
    through_factor: Decibels | None = setting("through_factor", _factor, None)


@dataclass(frozen=True)
class ReflectometerSection(ReflectometerSettings):
    """The whole section. Its own keys change no derived value, so a set-up record omits them."""

    directivity: Decibels | None = setting("directivity", _directivity, None)
    factors_are_residual: bool = setting("factors_are_residual", flag, False)

    @property
    def recorded(self) -> ReflectometerSettings:
        keys = vars(ReflectometerSettings())
        return ReflectometerSettings(**{key: getattr(self, key) for key in keys})
