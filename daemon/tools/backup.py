"""Backs up a bench's data to one ZIP file, even while it runs, and restores it."""

import os
import shutil
import sqlite3
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path, PurePosixPath

import msgspec

from temcal.analysis.storage import DamagedFileError
from temcal.daemon.bench import datadir
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.files import decode_json
from temcal.daemon.core.names import ROLES
from temcal.daemon.core.times import iso
from temcal.daemon.store import SQLITE_FILE, open_store
from temcal.daemon.store.base import Store, WriteBatch
from temcal.daemon.store.sqlite import SqliteStore

FORMAT_VERSION = 1
_MANIFEST = "backup.json"
_DATA = "data"
# These belong to the running processes and to this PC, not to the bench.
_LEFT_OUT = (
    *("*.lock", "*.seen", "*-wal", "*-shm", "*-journal", ".*", "fit-cache/*"),
    *("broker.url", "claims.json", "rf-state.json"),
)


class Manifest(msgspec.Struct):
    version: int
    bench: str = ""
    time: str = ""


def _copy_store(source: Store, target: Store, bench: str) -> None:
    write_batches = (
        WriteBatch(bench, piece)
        for channel in source.channels(bench)
        for piece in source.readings(bench, channel)
    )
    refused = sum(len(target.write(write_batch)) for write_batch in write_batches)
    for table in source.tables(bench):
        refused += len(target.write(WriteBatch(bench, records=source.records(bench, table))))
    if refused:
        raise JobError(f"{target.name} refused {refused} points. Is its retention too short?")


def _snapshot(database: Path, copy: Path) -> None:
    """One consistent state of a database that is being written."""
    try:
        with closing(
            sqlite3.connect(f"{database.absolute().as_uri()}?mode=ro", uri=True)
        ) as source:
            source.execute("VACUUM INTO ?", (str(copy),))
    except sqlite3.Error as error:
        raise JobError(f"{database} cannot be copied: {error}.") from None


def _bench_files(config: Config, scratch: Path, with_database: bool) -> Iterator[tuple[Path, str]]:
    """Each file to pack, with its name in the data folder."""
    files = [
        file
        for file in sorted(config.data_dir.rglob("*"))
        if file.is_file() and not any(map(file.match, _LEFT_OUT)) and scratch not in file.parents
    ]
    copy = scratch / "copy.db"
    # The store comes last, so that it has whatever the copied journals count as stored.
    for file in sorted(files, key=lambda file: file.name == SQLITE_FILE):
        if file.name == SQLITE_FILE and (config.influxdb or not with_database):
            continue
        if file.suffix == ".db":
            _snapshot(file, copy)
        yield copy if file.suffix == ".db" else file, file.relative_to(config.data_dir).as_posix()
        copy.unlink(missing_ok=True)
    if with_database and (config.influxdb or not (config.data_dir / SQLITE_FILE).exists()):
        with open_store(config) as source, SqliteStore(copy) as target:
            target.write()
            _copy_store(source, target, config.name)
        yield copy, SQLITE_FILE


def back_up(config: Config, file: Path, *, with_database: bool = True) -> None:
    """The archive holds the token and bench.toml, so only its owner may read it."""
    if file.exists():
        raise UsageError(f"{file} exists, and is left as it is. Name another file.")
    if not os.access(file.absolute().parent, os.W_OK):
        raise UsageError(f"{file} cannot be written. Choose a folder that you may write to.")
    # Another PC may have a data folder too, with copies of the calibrations.
    if not config.data_dir.is_dir() or not any(f.is_file() for f in config.data_dir.iterdir()):
        raise UsageError(f"There is no data in {config.data_dir}. Run this on the bench's PC.")
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=file.absolute().parent) as folder:
        unfinished = Path(folder) / "backup.zip"
        with zipfile.ZipFile(
            unfinished, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
        ) as archive:
            manifest = Manifest(FORMAT_VERSION, config.name, iso(time.time_ns()))
            archive.writestr(_MANIFEST, msgspec.json.encode(manifest))
            archive.write(config.file, "bench.toml")
            for source, name in _bench_files(config, Path(folder), with_database):
                with suppress(FileNotFoundError):  # the daemon has tidied it away meanwhile
                    archive.write(source, f"{_DATA}/{name}")
        with unfinished.open("rb+") as stream:
            os.fsync(stream.fileno())
        unfinished.chmod(0o600)
        unfinished.rename(file)


def _unpack(file: Path, bench: str, folder: Path) -> Manifest:
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = decode_json(archive.read(_MANIFEST), Manifest, FORMAT_VERSION, file)
            if manifest.bench != bench:
                raise UsageError(f'{file} is of bench "{manifest.bench}". Set bench.name to that.')
            for member in archive.namelist():
                if PurePosixPath(member).parts[0] == _DATA:
                    archive.extract(member, folder)  # this keeps every name inside `folder`
    except DamagedFileError as error:
        raise UsageError(f"{file} is not a whole temcal backup: {error.reason}.") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError) as error:
        raise UsageError(f"{file} is not a whole temcal backup: {error}.") from None
    return manifest


def restore(config: Config, file: Path) -> Manifest:
    """Restore into an empty data folder, and into InfluxDB if bench.toml names one."""
    data_dir = config.data_dir
    datadir.create(data_dir)
    if any(entry.suffix != ".lock" for entry in data_dir.iterdir()):
        raise UsageError(f"{data_dir} is not empty. Stop the daemon, and move that folder away.")
    with ExitStack() as held:
        for role in ROLES:
            held.enter_context(datadir.locked(data_dir, role))
        scratch = Path(held.enter_context(tempfile.TemporaryDirectory(prefix=".", dir=data_dir)))
        manifest = _unpack(file, config.name, scratch)
        unpacked = scratch / _DATA
        unpacked.mkdir(exist_ok=True)
        if config.influxdb and (unpacked / SQLITE_FILE).exists():
            with SqliteStore(unpacked / SQLITE_FILE) as source, open_store(config) as target:
                _copy_store(source, target, config.name)
            for part in unpacked.glob(f"{SQLITE_FILE}*"):
                part.unlink()
        for entry in unpacked.iterdir():
            if entry.name == "token":
                entry.chmod(0o600)
            shutil.move(entry, data_dir / entry.name)
    return manifest
