"""Keysight's frequency tables that state their headings and units in settings, not in a header."""

import re

from temcal.analysis.errors import InputError
from temcal.analysis.files.numbers import parse_number
from temcal.analysis.files.table import NumberedRow

_FIELDFOX_BLOCK = re.compile(
    r"^! ?DATA Freq\w*,(.+)(?:\n! ?FREQ UNIT[ ,]?(.*))?(?:\n! ?DATA UNIT[ ,]?(.*))?", re.M
)
_CORRECTION_UNITS = re.compile(r"^Frequency Unit,(\w+)$(?:\nAntenna Unit,(.+))?", re.M)


def with_header(path: str, rows: list[NumberedRow]) -> list[NumberedRow]:
    """The rows below the header that their settings imply. Any other table's stay as they are."""
    text = "\n".join(",".join(filter(None, cells)) for _, cells in rows)
    if blocks := _FIELDFOX_BLOCK.findall(text):
        return _fieldfox(path, rows, blocks)
    start = next((at for at, (_, cells) in enumerate(rows) if "".join(cells) == "DATA"), None)
    if start and (units := _CORRECTION_UNITS.search(text)):
        heading = "Correction (dB)"
        if units[2] not in (None, "None"):
            heading = f"Antenna factor ({'dB/m' if 'V/m' in units[2] else units[2]})"
        titles = [(line, [" ".join(cells)]) for line, cells in rows[:start]]
        return [*titles, (rows[start][0], [f"Frequency ({units[1]})", heading]), *rows[start + 1 :]]
    return rows


def _fieldfox(
    path: str, rows: list[NumberedRow], blocks: list[tuple[str, str, str]]
) -> list[NumberedRow]:
    """A FieldFox writes one block for each trace. They become columns side by side."""
    header = [_heading("Frequency", blocks[0][1])]
    header += [_heading(name, unit) for names, _, unit in blocks for name in names.split(",")]
    points: dict[str, NumberedRow] = {}
    for line, cells in rows:
        if parse_number(cells[0]):
            points.setdefault(cells[0], (line, cells[:1]))[1].extend(filter(None, cells[1:]))
    for line, cells in points.values():
        if len(cells) != len(header):
            raise InputError(
                f"{path}, line {line}: this frequency needs one value for each of "
                f"{', '.join(header[1:])}. Export one trace alone, in dB."
            )
    return [(rows[0][0], header), *points.values()]


def _heading(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
