"""Backs up a bench's data to one ZIP file, even while it runs, and restores it."""

import os
import shutil
import sqlite3
import tempfile
import time
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath

import msgspec

from temcal.analysis.storage import DamagedFileError
from temcal.daemon.bench import datadir
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.files import decode_json
from temcal.daemon.core.names import ROLES
from temcal.daemon.core.sqlite_reading import read_sqlite
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, iso
from temcal.daemon.store import SQLITE_FILE, open_store
from temcal.daemon.store.base import Store, WriteBatch
from temcal.daemon.store.sqlite import SqliteStore

FORMAT_VERSION = 1
_MANIFEST = "backup.json"
_DATA = "data"
_SCRATCH_PREFIX = ".backup-"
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


@contextmanager
def _checked_copy(source: Store, target: Store, bench: str) -> Iterator[None]:
    """Raises JobError unless the block leaves `target` with as many points as `source` counts."""
    # Past and future apart, so that readings which arrive meanwhile cannot make up for lost ones.
    now_ns = time.time_ns()

    def count(store: Store) -> Counter[tuple[str, int]]:
        found: Counter[tuple[str, int]] = Counter()
        for start_ns, end_ns in ((EARLIEST_NS, now_ns), (now_ns, LATEST_NS)):
            readings, records = store.counts(bench, start_ns, end_ns)
            found.update({(f'readings of "{name}"', end_ns): n for name, n in readings.items()})
            found.update({(f'records in "{name}"', end_ns): n for name, n in records.items()})
        return found

    expected = count(source)
    yield
    if expected - (copied := count(target)):
        expected &= count(source)  # retention may have deleted some meanwhile
    for key in expected - copied:
        raise JobError(
            f"{source.name} has {expected[key]} {key[0]}, but the copy has only {copied[key]}. "
            "Look into the store's log, and try again."
        )


def _snapshot(database: Path, copy: Path) -> None:
    """One consistent state of a database that is being written."""
    try:
        with read_sqlite(database) as source:
            source.execute("VACUUM INTO ?", (str(copy),))
    except sqlite3.Error as error:
        raise JobError(f"{database} cannot be copied: {error}.") from None


def _is_backup(file: Path) -> bool:
    """Whether it starts as a ZIP file whose first member is the manifest, even if cut short."""
    name = _MANIFEST.encode()
    with suppress(FileNotFoundError), file.open("rb") as stream:
        header = stream.read(30 + len(name))
        return header.startswith(b"PK\x03\x04") and header[30:] == name
    return False


def _data_files(folder: Path) -> Iterator[Path]:
    """Unlike `rglob`, this fails at a folder that it may not read."""
    with suppress(FileNotFoundError):
        for entry in sorted(folder.iterdir()):
            if entry.is_dir():
                if not entry.is_symlink() and not entry.name.startswith(_SCRATCH_PREFIX):
                    yield from _data_files(entry)
            elif entry.is_file() and not any(map(entry.match, _LEFT_OUT)):
                yield entry


def _files_to_pack(config: Config, left_out: list[Path]) -> Iterator[Path]:
    for file in _data_files(config.data_dir):
        # Only their owner may read the token and the backups. The daemon makes a new token.
        is_private = file == config.data_dir / "token" or file.suffix == ".zip"
        if is_private and not os.access(file, os.R_OK):
            left_out.append(file)
        elif not _is_backup(file):
            yield file


def _copies(
    config: Config, files: Iterator[Path], scratch: Path, with_database: bool
) -> Iterator[tuple[Path, str]]:
    """Each file to pack, with its name in the data folder."""
    copy, store_file = scratch / "copy.db", config.data_dir / SQLITE_FILE
    for file in files:
        if file != store_file:
            if file.suffix == ".db":
                _snapshot(file, copy)
            name = file.relative_to(config.data_dir).as_posix()
            yield copy if file.suffix == ".db" else file, name
            copy.unlink(missing_ok=True)
    # The store comes last, so that it has whatever the copied journals count as stored.
    if with_database:
        with (
            open_store(config) as source,
            SqliteStore(copy) as target,
            _checked_copy(source, target, config.name),
        ):
            if not config.influxdb and store_file.exists():
                _snapshot(store_file, copy)
            else:
                target.write()
                _copy_store(source, target, config.name)
        yield copy, SQLITE_FILE


def back_up(config: Config, file: Path, *, with_database: bool = True) -> list[Path]:
    """Returns the private files that this user may not read, and that are left out.

    The archive holds the token and bench.toml, so only its owner may read it.
    """
    if file.exists():
        raise UsageError(f"{file} exists, and is left as it is. Name another file.")
    if not os.access(file.absolute().parent, os.W_OK):
        raise UsageError(f"{file} cannot be written. Choose a folder that you may write to.")
    # Another PC may have a data folder too, with copies of the calibrations.
    if not config.data_dir.is_dir() or not any(f.is_file() for f in config.data_dir.iterdir()):
        raise UsageError(f"There is no data in {config.data_dir}. Run this on the bench's PC.")
    left_out: list[Path] = []
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, dir=file.absolute().parent) as folder:
        unfinished = Path(folder) / "backup.zip"
        with zipfile.ZipFile(
            unfinished, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
        ) as archive:
            manifest = Manifest(FORMAT_VERSION, config.name, iso(time.time_ns()))
            archive.writestr(_MANIFEST, msgspec.json.encode(manifest))
            archive.write(config.file, "bench.toml")
            files = _files_to_pack(config, left_out)
            for source, name in _copies(config, files, Path(folder), with_database):
                with suppress(FileNotFoundError):  # the daemon has tidied it away meanwhile
                    archive.write(source, f"{_DATA}/{name}")
        with unfinished.open("rb+") as stream:
            os.fsync(stream.fileno())
        unfinished.chmod(0o600)
        unfinished.rename(file)
    return left_out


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
            with (
                SqliteStore(unpacked / SQLITE_FILE) as source,
                open_store(config) as target,
                _checked_copy(source, target, config.name),
            ):
                _copy_store(source, target, config.name)
            for part in unpacked.glob(f"{SQLITE_FILE}*"):
                part.unlink()
        for entry in unpacked.iterdir():
            if entry.name == "token":
                entry.chmod(0o600)
            shutil.move(entry, data_dir / entry.name)
    return manifest
