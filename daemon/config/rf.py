"""The RF set-up: cell, tone and reflectometer. These are also stored, in `daemon.setup`."""

import hashlib
from dataclasses import dataclass

from temcal.daemon.config.quantities import field_v_per_m, frequency_hz, length_m
from temcal.daemon.config.schema import (
    SettingError,
    count,
    existing_file,
    name,
    named,
    number,
    one_of,
    pairs,
    positive,
    setting,
)

_size_m = positive(length_m)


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


def decibels(given: object) -> Decibels:
    match given:
        case str():
            return _from_file(given, None)
        case list():
            return Decibels(table=pairs(frequency_hz, '[["1MHz", 20.1], ["1GHz", 20.4]]')(given))
        case {"file": file, **rest} if set(rest) <= {"ports"}:
            return _from_file(file, dict(named(count)(rest["ports"])) if rest else None)
        case dict():
            raise ValueError(
                'write a file with its ports as { file = "coupler.s4p", '
                "ports = { input = 1, output = 2, forward = 4, reflected = 3 } }."
            )
    return Decibels(constant_db=number(given))


def _from_file(given: object, ports: dict[str, int] | None) -> Decibels:
    file = existing_file(given)
    with file.open("rb") as content:
        digest = hashlib.file_digest(content, "sha256").hexdigest()
    return Decibels(file=str(file), sha256=digest, ports=ports)


@dataclass(frozen=True)
class ReflectometerSettings:
    forward_coupling: Decibels | None = setting("forward_coupling", decibels, None)
    reflected_coupling: Decibels | None = setting("reflected_coupling", decibels, None)
    through_loss: Decibels | None = setting("through_loss", decibels, None)
    cable_loss: Decibels | None = setting("cable_loss", decibels, None)
    forward_factor: Decibels | None = setting("forward_factor", decibels, None)
    reflected_factor: Decibels | None = setting("reflected_factor", decibels, None)
    through_factor: Decibels | None = setting("through_factor", decibels, None)
