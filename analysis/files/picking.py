"""Which of a log's columns are thermometers, and which is the value that drifts."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from temcal.analysis.errors import InputError
from temcal.analysis.files.headings import names_derived_temperature, names_temperature, names_value
from temcal.analysis.files.log import Column, Log, listed
from temcal.analysis.files.units import ANGLE, CELSIUS, FAHRENHEIT, KELVIN, name_key, normal_unit


def is_thermometer(column: Column) -> bool:
    named = names_temperature(column.name) or name_key(column.name) == "t"
    return column.unit == CELSIUS or (column.unit in ("", ANGLE) and named)


def pick_temperatures(
    log: Log, names: Sequence[str] = (), *, besides: str | None = None
) -> tuple[Column, ...]:
    """The named columns, or else every thermometer but the column called `besides`."""
    if names:
        chosen = tuple(log.column(name, "--temperature") for name in names)
        for column in chosen:
            if column.unit not in ("", CELSIUS) and not is_thermometer(column):
                raise InputError(
                    f'{log.path}: "{column.name}" is in {column.unit}, which is no temperature. '
                    "Give another --temperature."
                )
        return chosen
    value = log.column(besides) if besides else None
    found = [
        column
        for column in log.columns
        if is_thermometer(column) and column is not value and _has_readings(column)
        if not names_derived_temperature(column.name)
    ]
    found = [column for column in found if not names_value(column.name)] or found
    if not found:
        raise InputError(
            f"{log.path}: cannot tell which column is the temperature. "
            f"Give --temperature with one of {listed(log.columns)}."
        )
    return tuple(found)


def scale_doubts(columns: Iterable[Column]) -> Iterator[str]:
    """What to tell the user about columns that are taken as temperatures in °C."""
    for column in filter(_has_readings, columns):
        if column.unit != CELSIUS:
            yield f'"{column.name}" states no unit: took it as {CELSIUS}.'
        converted = normal_unit(column.written_unit) in (FAHRENHEIT, KELVIN)
        if converted and -270 < (usual := np.nanmedian(column.values)) < -230:
            yield f'"{column.name}" was taken as kelvin, and is near {usual:.0f} °C.'
        if not converted and 273 <= (usual := np.nanmedian(column.values)) <= 323:
            yield f'"{column.name}" is near {usual:.0f} °C. If that is kelvin, head it with "(K)".'


def pick_value(log: Log, name: str | None = None, *, besides: Sequence[str] = ()) -> Column:
    """The named column, or else the only one that can be meant, leaving out those `besides`."""
    if name is not None:
        return log.column(name)
    taken = [log.column(other, "--temperature").name for other in besides]
    free = [c for c in log.columns if c.name not in taken and _has_readings(c)]
    for found in (
        [column for column in free if names_value(column.name)],
        [column for column in free if name_key(column.name) == "probe"],
        [column for column in free if not is_thermometer(column)],
        free if taken else [],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            break
    raise InputError(
        f"{log.path}: cannot tell which column is the value. "
        f"Give --value with one of {listed(found or log.columns)}."
    )


def _has_readings(column: Column) -> bool:
    return not np.isnan(column.values).all()
