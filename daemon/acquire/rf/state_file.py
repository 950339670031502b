"""A file of the instrument settings that temcal has changed and must undo, even after kill -9."""

import asyncio
import threading
from pathlib import Path

import msgspec

from temcal.analysis.storage import DamagedFileError, retry_while_in_use, write_atomically
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.files import load_json

FORMAT_VERSION = 1
FILE_NAME = "rf-state.json"


class PendingUndo(msgspec.Struct, frozen=True):
    version: int = FORMAT_VERSION
    rf_on: bool = False
    auto_alignment: str | None = None
    """The analyzer's mode, to be restored."""


class RfStateFile:
    """Written before the change is made, and cleared only after it is undone."""

    def __init__(self, data_dir: Path) -> None:
        self.file = data_dir / FILE_NAME
        self.pending = self._read()
        self._stored = self.pending
        self._lock = threading.Lock()

    def _read(self) -> PendingUndo:
        try:
            return load_json(self.file, PendingUndo, FORMAT_VERSION) or PendingUndo()
        except (OSError, DamagedFileError):
            return PendingUndo(rf_on=True)  # in doubt, switch off
        except UsageError as error:
            raise UsageError(f"{error} Or switch RF off by hand, and delete the file.") from None

    async def note(self, **changes: object) -> None:
        self.pending = msgspec.structs.replace(self.pending, **changes)
        try:
            await asyncio.to_thread(self._store)
        except OSError as error:
            raise JobError(f"{self.file} cannot be written: {error.strerror}") from None

    def _store(self) -> None:
        # Read under the lock, so that the newest state is written in any order of threads.
        with self._lock:
            if (pending := self.pending) == self._stored:
                return
            if pending == PendingUndo():
                retry_while_in_use(lambda: self.file.unlink(missing_ok=True))
            else:
                write_atomically(self.file, msgspec.json.encode(pending))
            self._stored = pending
