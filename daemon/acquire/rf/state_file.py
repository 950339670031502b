"""What temcal has changed at the instruments and must undo, even after kill -9."""

import asyncio
import threading
from pathlib import Path

import msgspec

from temcal.daemon.bench import datadir
from temcal.daemon.core.errors import JobError, UsageError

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
            pending = msgspec.json.decode(self.file.read_bytes(), type=PendingUndo)
        except FileNotFoundError:
            return PendingUndo()
        except (OSError, ValueError, msgspec.DecodeError):
            return PendingUndo(rf_on=True)  # in doubt, switch off
        if pending.version > FORMAT_VERSION:
            raise UsageError(
                f"{self.file} is from a newer temcal. Upgrade, or switch RF off and delete it."
            )
        return pending

    async def note(self, **changes: object) -> None:
        self.pending = msgspec.structs.replace(self.pending, **changes)
        try:
            await asyncio.to_thread(self._store)
        except OSError as error:
            raise JobError(f"{self.file} cannot be written: {error.strerror}") from None

    def _store(self) -> None:
        # The newest state, whichever of two waiting threads comes first.
        with self._lock:
            if (pending := self.pending) == self._stored:
                return
            if pending == PendingUndo():
                self.file.unlink(missing_ok=True)
            else:
                datadir.write_atomically(self.file, msgspec.json.encode(pending))
            self._stored = pending
