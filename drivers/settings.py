"""Checks of an instrument's options, commands and serial line, with errors that say the remedy."""

import difflib
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from typing import TypeVar

from temcal.drivers.resources import is_serial
from temcal.drivers.spec import InstrumentSpec, SerialSpec, SettingsError

T = TypeVar("T")

PLACEHOLDER = re.compile(r"\{(\w*)\}")
_SERIAL_CHOICES: Mapping[str, Collection[object]] = {
    "data_bits": (5, 6, 7, 8),
    "parity": ("none", "odd", "even", "mark", "space"),
    "stop_bits": (1, 1.5, 2),
    "flow_control": ("none", "xon-xoff", "rts-cts", "dtr-dsr"),
}


def suggestion(given: str, known: Iterable[str]) -> str:
    names = sorted(known)
    if nearest := difflib.get_close_matches(given, names, n=1):
        return f'Did you mean "{nearest[0]}"?'
    return f"Choose from {', '.join(names)}." if names else "Remove it."


def one_of(key: str, given: object, choices: Collection[T]) -> T:
    for choice in choices:
        if choice == given:
            return choice
    shown = ", ".join(f'"{c}"' if isinstance(c, str) else str(c) for c in choices)
    raise SettingsError(key, f'"{given}" is not possible here. Choose from {shown}.')


def number(key: str, given: object, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not math.isfinite(given):
        raise SettingsError(key, f'"{given}" is not a number. Write one, without quotes or unit.')
    if not low <= given <= high:
        raise SettingsError(key, f"{given:g} is out of range. Use {low:g} to {high:g}.")
    return float(given)


def command_text(key: str, given: object) -> str:
    if not isinstance(given, str) or not (given.isascii() and given.isprintable()):
        raise SettingsError(key, "a command is one line of plain ASCII text, in quotes.")
    return given.strip()


class Options:
    """The `options` table. A driver takes what it knows, and whatever is left is an error."""

    def __init__(self, given: Mapping[str, object]) -> None:
        self._given = given
        self._known: set[str] = set()

    def take(self, name: str, default: object = None) -> object:
        self._known.add(name)
        return self._given.get(name, default)

    def number(self, name: str, default: T, low: float, high: float) -> float | T:
        given = self.take(name)
        return default if given is None else number(f"options.{name}", given, low, high)

    def choice(self, name: str, default: T, choices: Collection[T]) -> T:
        given = self.take(name)
        return default if given is None else one_of(f"options.{name}", given, choices)

    def flag(self, name: str) -> bool:
        if not isinstance(given := self.take(name, False), bool):
            raise SettingsError(f"options.{name}", "write true or false, without quotes.")
        return given

    def commands(self, name: str) -> list[str]:
        given = self.take(name, [])
        lines = given if isinstance(given, list | tuple) else [given]
        return [text for line in lines if (text := command_text(f"options.{name}", line))]

    def refuse_unknown(self) -> None:
        for name in sorted(self._given.keys() - self._known):
            problem = f'unknown option "{name}". {suggestion(name, self._known)}'
            raise SettingsError("options", problem)


def merged_commands(
    given: Mapping[str, str], defaults: Mapping[str, str], optional: Collection[str]
) -> dict[str, str]:
    """The driver's commands, with the user's in their place. An empty one is not sent."""
    merged = dict(defaults)
    for name, text in given.items():
        key = f"commands.{name}"
        if name not in defaults:
            problem = f'unknown command "{name}". {suggestion(name, defaults)}'
            raise SettingsError("commands", problem)
        merged[name] = command_text(key, text)
        if not merged[name] and name not in optional:
            raise SettingsError(key, f'the driver needs it. Its own is "{defaults[name]}".')
        wanted = set(PLACEHOLDER.findall(defaults[name]))
        found = set(PLACEHOLDER.findall(merged[name]))
        if merged[name] and (found - wanted or "value" in wanted - found):
            raise SettingsError(key, f'keep the names in braces as in "{defaults[name]}".')
    return merged


def merged_serial(spec: InstrumentSpec, defaults: SerialSpec) -> SerialSpec:
    given = {key: value for key, value in asdict(spec.serial).items() if value is not None}
    if given and spec.visa_library == "@py" and not is_serial(spec.resource):
        problem = 'only for a serial resource, such as "ASRL/dev/ttyUSB0::INSTR". Remove it.'
        raise SettingsError("serial", problem)
    for key, value in given.items():
        if key == "baud_rate":
            number("serial.baud_rate", value, 50, 4_000_000)
        else:
            one_of(f"serial.{key}", value, _SERIAL_CHOICES[key])
    return SerialSpec(**{**asdict(defaults), **given})
