"""Opens an SQLite file for reading, also in a folder that cannot be written."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

_NO_LOCKS = "win32-none" if os.name == "nt" else "unix-none"


@contextmanager
def read_sqlite(file: Path) -> Iterator[sqlite3.Connection]:
    """What a killed process had committed is included. Raises sqlite3.Error or OSError."""
    with closing(_connect(file)) as db:
        try:
            db.execute("PRAGMA schema_version")
        except sqlite3.OperationalError as error:
            is_half_written = error.sqlite_errorcode == sqlite3.SQLITE_READONLY_ROLLBACK
            if os.access(file.parent, os.W_OK) and not is_half_written:
                raise
        else:
            yield db
            return
    before = _states(file)
    with ExitStack() as held:
        yield _without_locks(file, held, is_half_written)
    if _states(file) != before:
        raise sqlite3.OperationalError("it changed while it was read, so try again")


def _connect(file: Path, options: str = "") -> sqlite3.Connection:
    return sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro{options}", uri=True, timeout=10)


def _companion(file: Path, suffix: str) -> Path:
    return Path(f"{file.resolve()}{suffix}")


def _states(file: Path) -> list[tuple[int, int]]:
    found = (part.stat() for part in (file, _companion(file, "-wal")) if part.exists())
    return [(each.st_size, each.st_mtime_ns) for each in found]


def _without_locks(file: Path, held: ExitStack, is_half_written: bool) -> sqlite3.Connection:
    if is_half_written:
        # Only a copy can be rolled back. The large files are in WAL mode, and never come here.
        copy = Path(held.enter_context(tempfile.TemporaryDirectory())) / "copy.db"
        for suffix in ("-journal", ""):
            shutil.copyfile(_companion(file, suffix), _companion(copy, suffix))
        return held.enter_context(closing(sqlite3.connect(copy)))
    if not (wal := _companion(file, "-wal")).exists() or not wal.stat().st_size:
        return held.enter_context(closing(_connect(file, "&immutable=1")))
    db = held.enter_context(closing(_connect(file, f"&vfs={_NO_LOCKS}")))
    db.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps the WAL's index in memory, not in -shm
    return db
