"""Tables of `bench.toml` as frozen dataclasses, with errors that name the key and the remedy.

A parser takes one TOML value, and returns it checked or raises ValueError.
"""

import dataclasses
import difflib
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from temcal.daemon.core.names import checked_name

T = TypeVar("T")
Parser = Callable[[object], T]

BASE_DIR: ContextVar[Path] = ContextVar("BASE_DIR")
"""The folder of the file being read, to which its paths are relative."""


@dataclasses.dataclass
class Mentions:
    """What a file needs from outside itself."""

    paths: dict[str, Path] = dataclasses.field(default_factory=dict)
    """As written → as meant."""
    variables: list[str] = dataclasses.field(default_factory=list)


MENTIONS: ContextVar[Mentions] = ContextVar("MENTIONS")
"""If it is set, the parsers fill it in."""


class SettingError(ValueError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


@contextmanager
def under(key: str) -> Iterator[None]:
    """Put `key` in front of the message of any ValueError raised inside."""
    shown = key if key.isprintable() else repr(key)
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{shown}.{error.key}", error.problem) from None
    except ValueError as error:
        raise SettingError(shown, str(error)) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    known = sorted(known)
    if nearest := difflib.get_close_matches(word, known, n=1):
        return f'Did you mean "{nearest[0]}"?'
    return f"Choose from: {', '.join(known)}." if known else "None is defined."


def setting(key: str, parse: Parser[Any], default: Any = dataclasses.MISSING) -> Any:
    """A dataclass field that is read from `key`. Without a default it is required."""
    metadata = {"key": key, "parse": parse}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def settings_of(section: type) -> dict[str, dataclasses.Field[Any]]:
    return {f.metadata["key"]: f for f in dataclasses.fields(section) if "key" in f.metadata}


def mapping(given: object) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ValueError("must be a table, such as [section] or { key = value }.")
    return given


def read_table(section: type[T], given: object, **fixed: Any) -> T:
    fields = settings_of(section)
    values = dict(fixed)
    for key in mapping(given):
        if key not in fields:
            shown = key if key.isprintable() else repr(key)
            raise ValueError(f'unknown key "{shown}". {suggestion(key, fields)}')
    for key, field in fields.items():
        if key in mapping(given):
            with under(key):
                values[field.name] = field.metadata["parse"](mapping(given)[key])
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise ValueError(f'"{key}" is missing. Add it.')
    return section(**values)


def table(section: type[T]) -> Parser[T]:
    return lambda given: read_table(section, given)


def named(parse: Parser[T]) -> Parser[Mapping[str, T]]:
    """A table whose keys are the user's own names."""

    def read(given: object) -> Mapping[str, T]:
        entries = {}
        for key, entry in mapping(given).items():
            checked_name(key)
            with under(key):
                entries[key] = parse(entry)
        return entries

    return read


def list_of(parse: Parser[T]) -> Parser[tuple[T, ...]]:
    """A list; a single value stands for a list of one."""
    return lambda given: tuple(map(parse, given if isinstance(given, list) else [given]))


def text(given: object) -> str:
    if not isinstance(given, str):
        raise ValueError("must be text in quotes.")
    return given


def name(given: object) -> str:
    return checked_name(text(given))


def flag(given: object) -> bool:
    if not isinstance(given, bool):
        raise ValueError("must be true or false, without quotes.")
    return given


def number(given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not math.isfinite(given):
        raise ValueError(f"must be a plain number without quotes or unit, not {given!r}.")
    return float(given)


def count(given: object) -> int:
    if isinstance(given, bool) or not isinstance(given, int) or given < 1:
        raise ValueError(f"must be a whole number of at least 1, not {given!r}.")
    return given


def positive(parse: Parser[float]) -> Parser[float]:
    def read(given: object) -> float:
        if (value := parse(given)) <= 0:
            raise ValueError(f"must be more than zero, not {given!r}.")
        return value

    return read


def one_of(*choices: str) -> Parser[str]:
    def read(given: object) -> str:
        if given not in choices:
            raise ValueError(f"{given!r} is not known. {suggestion(str(given), choices)}")
        return str(given)

    return read


def path(given: object) -> Path:
    if not text(given) or "\0" in text(given):
        raise ValueError("must name a file or folder.")
    meant = BASE_DIR.get() / Path(text(given)).expanduser()
    MENTIONS.get(Mentions()).paths[text(given)] = meant
    return meant


def existing_file(given: object) -> Path:
    if not (file := path(given)).is_file():
        raise ValueError(f"there is no file {file}. Paths are relative to this file.")
    # A file that systemd has mounted by itself keeps its old content when an editor replaces it.
    if "INVOCATION_ID" in os.environ and file.stat().st_nlink == 0:
        raise ValueError(f"{file} was replaced, and the service sees the old one. Restart it.")
    return file


def pairs(parse_x: Parser[float], example: str) -> Parser[tuple[tuple[float, float], ...]]:
    """A table written as [[x, y], …], with x rising."""

    def read(given: object) -> tuple[tuple[float, float], ...]:
        rows = given if isinstance(given, list) else []
        if len(rows) < 2 or not all(isinstance(row, list) and len(row) == 2 for row in rows):
            raise ValueError(f"a table needs two or more pairs, as in {example}.")
        points = tuple(sorted((parse_x(x), number(y)) for x, y in rows))
        if len({x for x, _ in points}) < len(points):
            raise ValueError("the table gives the same point twice. Remove one.")
        return points

    return read
