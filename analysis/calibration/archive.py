"""Calibrations in a folder, one JSON file each. A stored calibration is never overwritten."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.raw import FORMAT_VERSION, Setup
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.errors import InputError
from temcal.analysis.storage import NewerFormatError, decode_versioned, is_newer, write_atomically

_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}")
_REVISION = re.compile(r"-r(\d+)$")

Stored = TypeVar("Stored", bound=msgspec.Struct)


class _RawHeading(msgspec.Struct, frozen=True):
    started_s: float
    simulated: bool
    complete: bool = True
    item: str = ""
    label: str = ""
    serial: str = ""


class _PointHeading(msgspec.Struct, frozen=True):
    frequency: float
    valid: bool = False


class EntrySummary(_RawHeading, frozen=True, kw_only=True):
    """One row in a list of calibrations."""

    id: str
    points: int
    valid_points: int
    recomputed_from: str | None


class Entry(msgspec.Struct, frozen=True):
    """As much of a stored calibration as a list shows."""

    id: str
    raw: _RawHeading
    points: tuple[_PointHeading, ...]
    recomputed_from: str | None = None

    @property
    def valid_count(self) -> int:
        return sum(point.valid for point in self.points)

    @property
    def remarks(self) -> list[str]:
        remarks = {
            self.raw.label: self.raw.label,
            "SIMULATED": self.raw.simulated,
            "unfinished": not self.raw.complete,
            f"recomputed from {self.recomputed_from}": self.recomputed_from,
        }
        return [remark for remark, holds in remarks.items() if holds]

    def summary(self) -> EntrySummary:
        return EntrySummary(
            id=self.id,
            **msgspec.structs.asdict(self.raw),
            points=len(self.points),
            valid_points=self.valid_count,
            recomputed_from=self.recomputed_from,
        )


def decode(content: bytes, kind: type[Stored], name: str) -> Stored:
    return decode_versioned(content, kind, FORMAT_VERSION, name)


@dataclass(frozen=True)
class Archive:
    folder: Path

    def new_id(self, started_s: float) -> str:
        stem = datetime.fromtimestamp(started_s, UTC).strftime("%Y%m%d-%H%M%S")
        names = (stem if n == 1 else f"{stem}-{n}" for n in count(1))
        return next(name for name in names if not self.path(name).exists())

    def path(self, calibration_id: str, suffix: str = ".json") -> Path:
        if not _ID.fullmatch(calibration_id):
            raise InputError(
                f'"{calibration_id}" is no calibration\'s id. `temcal calibrations` lists them.'
            )
        return self.folder / f"{calibration_id}{suffix}"

    def save(self, calibration: Calibration) -> Path:
        """Saving the same again is harmless. Saving another under its id is refused."""
        path, content = self.path(calibration.id), msgspec.json.encode(calibration)
        if not path.exists():
            self.write(path, content)
        elif path.read_bytes() != content:
            raise InputError(f"{path} holds another calibration. Store this one under a new id.")
        return path

    def write(self, path: Path, content: bytes) -> None:
        """Create or replace one of the archive's files, unless a newer temcal wrote it."""
        if path.exists() and is_newer(path.read_bytes(), FORMAT_VERSION):
            raise NewerFormatError(path)
        self.folder.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)

    def load(self, calibration_id: str) -> Calibration:
        path = self.path(calibration_id)
        if not path.exists():
            raise InputError(
                f'{self.folder} has no calibration "{calibration_id}". '
                "`temcal calibrations` lists them."
            )
        return decode(path.read_bytes(), Calibration, str(path))

    def entries(self) -> tuple[list[Entry], list[str]]:
        """Oldest first, a recomputation after its original; and why any file could not be read."""
        entries, problems = [], []
        for path in sorted(self.folder.glob("*.json")):
            if _ID.fullmatch(path.stem):
                try:
                    entry = decode(path.read_bytes(), Entry, str(path))
                    entries.append(replace(entry, id=path.stem))
                except (InputError, OSError) as error:
                    problems.append(str(error))
        return sorted(entries, key=lambda e: (e.raw.started_s, _revision(e.id))), problems

    def digests(self) -> dict[str, str]:
        """The SHA-256 of each file, by its name."""
        files = self.folder.glob("*.json")
        return {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}

    def latest(self) -> Calibration | None:
        """The newest that ran to its end.

        An unreadable file may be the newest, so it is an error unless its id shows it to be older.
        """
        entries, _ = self.entries()
        newest = next((entry.id for entry in reversed(entries) if entry.raw.complete), "")
        readable = {entry.id for entry in entries}
        for path in self.folder.glob("[0-9]*.json"):
            if _ID.fullmatch(path.stem) and path.stem not in readable and path.stem > newest:
                self.load(path.stem)
        return self.load(newest) if newest else None

    def recompute(self, original: Calibration, setup: Setup | None = None) -> Calibration:
        """Evaluate the raw data again, with another set-up if given, and store it as a revision."""
        revision = revise(original, setup, lambda name: self.path(name).exists())
        self.save(revision)
        return revision


def revise(
    original: Calibration, setup: Setup | None, is_taken: Callable[[str], bool] = lambda _: False
) -> Calibration:
    """Evaluate the raw data again, under the next id that is free."""
    raw = replace(original.raw, setup=setup or original.raw.setup)
    names = (f"{_REVISION.sub('', original.id)}-r{n}" for n in count(_revision(original.id) + 1))
    new_id = next(name for name in names if not is_taken(name))
    return replace(evaluate(raw), id=new_id, recomputed_from=original.id)


def _revision(calibration_id: str) -> int:
    match = _REVISION.search(calibration_id)
    return int(match[1]) if match else 1
