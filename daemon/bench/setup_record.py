"""The set-up as a versioned record, so that history is derived with the set-up of its time."""

import dataclasses
import hashlib
from pathlib import Path
from typing import Self

import msgspec

from temcal.analysis.storage import NewerFormatError, write_atomically
from temcal.daemon.bench.changes import Changes
from temcal.daemon.config.bench import Config
from temcal.daemon.config.rf import CellSettings, Decibels, Monitor, ReflectometerSettings
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import Record

FORMAT_VERSION = 1
TABLE = "setup"
FILES_DIR = "setup-files"


class Setup(msgspec.Struct, frozen=True):
    cell: CellSettings | None
    reflectometer: ReflectometerSettings
    monitor: Monitor
    predates_columns: bool | msgspec.UnsetType = msgspec.UNSET
    """True if it was recorded before a file's `column` could be named. No part of its content."""

    @classmethod
    def of(cls, config: Config) -> Self:
        """Files are named without their folder: their hash identifies them on any PC."""
        files = {
            key: dataclasses.replace(entry, file=file.name)
            for key, entry, file in _files(config.reflectometer.recorded)
        }
        return cls(
            config.cell, dataclasses.replace(config.reflectometer.recorded, **files), config.monitor
        )

    @property
    def id(self) -> str:
        return hashlib.sha256(self._content).hexdigest()[:8]

    @property
    def _content(self) -> bytes:
        return msgspec.json.encode(msgspec.structs.replace(self, predates_columns=msgspec.UNSET))

    def record(self, time_ns: int, changes: Changes | None = None) -> Record:
        """The record that this set-up applies from `time_ns` until the next set-up record."""
        fields: dict[str, bool | float | str] = {
            "version": FORMAT_VERSION,
            "id": self.id,
            "configuration": self.monitor.configuration,
            "content": self._content.decode(),
        }
        if _files(self.reflectometer) and self.predates_columns is not True:
            fields["knows_columns"] = True
        if changes and (changes.held or changes.accepted):  # beside the content, so no id changes
            fields["changes"] = msgspec.json.encode(changes).decode()
        return Record(TABLE, time_ns, {}, fields)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        _refuse_newer(record)
        setup = msgspec.json.decode(str(record.fields["content"]), type=cls)
        if _files(setup.reflectometer) and not record.fields.get("knows_columns"):
            return msgspec.structs.replace(setup, predates_columns=True)
        return setup


def _refuse_newer(record: Record) -> None:
    if float(record.fields["version"]) > FORMAT_VERSION:
        # Not a UsageError: the store may be shared, and the other roles must go on.
        raise JobError(str(NewerFormatError("A set-up record in the store")))


def changes_in(record: Record) -> Changes:
    _refuse_newer(record)
    changes = Changes(time_ns=record.time_ns)
    if content := record.fields.get("changes"):
        changes = msgspec.json.decode(str(content), type=Changes)
    return msgspec.structs.replace(changes, configuration=str(record.fields["configuration"]))


def _files(reflectometer: ReflectometerSettings) -> list[tuple[str, Decibels, Path]]:
    entries = vars(reflectometer).items()
    return [(key, entry, Path(entry.file)) for key, entry in entries if entry and entry.file]


def kept_file(data_dir: Path, entry: Decibels) -> Path:
    """The path of the data folder's copy of a calibration file."""
    return data_dir / FILES_DIR / f"{entry.sha256}{Path(entry.file or '').suffix}"


def keep_files(config: Config) -> None:
    """Copy the calibration files into the data folder: the user's own may be edited or deleted."""
    for _, entry, file in _files(config.reflectometer.recorded):
        if not (copy := kept_file(config.data_dir, entry)).exists():
            content = file.read_bytes()
            if hashlib.sha256(content).hexdigest() != entry.sha256:
                raise JobError(f"{file} changed after bench.toml was read. Reload or restart.")
            copy.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(copy, content)
