"""The daemon's own files: their format versions, and what is done when one is damaged.

A file from a newer temcal is refused with a UsageError and left alone.
"""

import errno
import sqlite3
import time
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from temcal.analysis import storage
from temcal.daemon.core.errors import UsageError

T = TypeVar("T")


def refuse_newer(name: object, version: float, supported_version: int) -> None:
    if version > supported_version:
        raise UsageError(str(storage.NewerFormatError(name)))


def decode_json(content: bytes, kind: type[T], supported_version: int, name: object) -> T:
    """Raises UsageError for a newer format, and DamagedFileError for any other content."""
    try:
        return storage.decode_versioned(content, kind, supported_version, name)
    except storage.NewerFormatError as error:
        raise UsageError(str(error)) from None


def load_json(file: Path, kind: type[T], supported_version: int) -> T | None:
    """As `decode_json`, but None if there is no such file. May also raise OSError."""
    try:
        return decode_json(file.read_bytes(), kind, supported_version, file)
    except FileNotFoundError:
        return None


def sqlite_version(db: sqlite3.Connection, supported_version: int, file: Path) -> int:
    """The database's format version, which is 0 before its tables exist."""
    version = int(db.execute("PRAGMA user_version").fetchone()[0])
    refuse_newer(file, version, supported_version)
    return version


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def is_full(error: Exception) -> bool:
    """A quota or a file-size limit shows as an I/O error."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    no_space = getattr(error, "errno", None) in (errno.ENOSPC, errno.EFBIG)
    return no_space or code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


def set_aside(path: Path, label: str) -> Path:
    """Rename a file that cannot be used, with SQLite's companion files. Returns its new name."""
    renamed = path.with_name(f"{path.name}.{label}-{time.time_ns()}")
    for suffix in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{renamed}{suffix}")
    return renamed
