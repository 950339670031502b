"""Saves a run so that it can be resumed: a heading, then one JSON line per finished point."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import msgspec
from msgspec import Struct

from temcal.analysis.calibration.raw import DriftUsed, Event, Measurement, RawSweep, Series
from temcal.analysis.storage import DamagedFileError, write_atomically
from temcal.daemon.analyze.sweep.plan import Plan
from temcal.daemon.core.files import decode_json

# Version 2 added fields, each with a default. So version 1 is read as it is.
FORMAT_VERSION = 2
FILE_NAME = "sweep-in-progress.jsonl"


class Heading(Struct, frozen=True, kw_only=True):
    version: int = FORMAT_VERSION
    plan: Plan
    blank: RawSweep
    """The sweep's record, with nothing measured yet."""
    conditions: dict[str, str]
    """A digest of each thing that must not change before the run ends."""


class Entry(Struct, frozen=True, kw_only=True, omit_defaults=True):
    index: int | None = None
    """The index into the plan's stations. A later entry replaces an earlier one."""
    measurement: Measurement | None = None
    events: tuple[Event, ...] = ()
    temperatures: tuple[tuple[str, float, float], ...] = ()
    """Channel, time and °C."""
    drift_model: DriftUsed | None = None
    earlier_room: Series | None = None
    zeros_w: dict[str, float] = {}


@dataclass
class Logbook:
    """Its methods block. Without a file it is kept in memory only."""

    heading: Heading
    file: Path | None = None
    entries: list[Entry] = field(default_factory=list)
    _whole_bytes: int = 0

    @classmethod
    def load(cls, file: Path) -> Self | None:
        """A truncated or corrupt line is skipped, so its point is measured again."""
        try:
            content = file.read_bytes()
        except FileNotFoundError:
            return None
        first, *lines = content.split(b"\n")
        try:
            heading = decode_json(first, Heading, FORMAT_VERSION, file)
        except DamagedFileError as error:
            remedy = "That run cannot be resumed. Start a new one."
            raise DamagedFileError(file, error.reason, remedy) from None
        entries = []
        for line in lines[:-1]:
            try:
                entries.append(msgspec.json.decode(line, type=Entry))
            except (msgspec.DecodeError, ValueError):
                continue
        return cls(heading, file, entries, content.rfind(b"\n") + 1)

    @property
    def measured(self) -> dict[int, Measurement]:
        return {
            e.index: e.measurement for e in self.entries if e.index is not None and e.measurement
        }

    @property
    def unfinished(self) -> list[int]:
        """The stations still to visit. One that had an instrument fault is measured again."""
        sound = {index for index, each in self.measured.items() if not each.fault}
        return [index for index in range(len(self.heading.plan.stations)) if index not in sound]

    def add(self, entry: Entry) -> None:
        if self.file is not None:
            if not self._whole_bytes:
                heading = msgspec.json.encode(self.heading) + b"\n"
                write_atomically(self.file, heading)
                self._whole_bytes = len(heading)
            line = msgspec.json.encode(entry) + b"\n"
            with self.file.open("r+b") as stream:
                stream.seek(self._whole_bytes)  # over a torn line, if there is one
                stream.write(line)
                stream.truncate()
                os.fsync(stream.fileno())
            self._whole_bytes += len(line)
        self.entries.append(entry)

    def discard(self) -> None:
        if self.file is not None:
            self.file.unlink(missing_ok=True)
