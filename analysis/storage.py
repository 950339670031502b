"""Writing a file whole, and reading one that carries a format version. It loads no numpy."""

import os
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from temcal.analysis.errors import InputError

T = TypeVar("T")

IN_USE_WAIT_S = 2.0


class NewerFormatError(InputError):
    """The file is from a newer temcal. It must be left as it is."""

    def __init__(self, name: object) -> None:
        super().__init__(f"{name} was written by a newer temcal. Upgrade temcal.")


class DamagedFileError(InputError):
    """The content is not what temcal stored."""

    def __init__(
        self, name: object, reason: str, remedy: str = "Restore it from a backup."
    ) -> None:
        super().__init__(f"{name} is damaged, or not what temcal stored ({reason}). {remedy}")
        self.reason = reason


class _Versioned(msgspec.Struct):
    version: int


def is_newer(content: bytes, supported_version: int) -> bool:
    """Looks at the version alone, since a newer format may have changed every other field."""
    try:
        return msgspec.json.decode(content, type=_Versioned).version > supported_version
    except (msgspec.DecodeError, ValueError, RecursionError):
        return False


def decode_versioned(content: bytes, kind: type[T], supported_version: int, name: object) -> T:
    """Decode a stored JSON object. Raises NewerFormatError or DamagedFileError."""
    if is_newer(content, supported_version):
        raise NewerFormatError(name)
    try:
        msgspec.json.decode(content, type=_Versioned)
        return msgspec.json.decode(content, type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise DamagedFileError(name, str(error)) from None


def retry_while_in_use(change: Callable[[], object]) -> None:
    """Windows refuses to replace or delete a file while a reader or a virus scanner has it open."""
    deadline_s = time.monotonic() + IN_USE_WAIT_S
    while time.monotonic() < deadline_s:
        with suppress(PermissionError):
            change()
            return
        time.sleep(0.02)
    change()


def write_atomically(file: Path, content: bytes, mode: int = 0o644) -> None:
    """After a crash or a power cut, `file` is wholly the old one or wholly the new one."""
    descriptor, temporary = tempfile.mkstemp(dir=file.parent, prefix=f".{file.name}.")
    try:
        with os.fdopen(descriptor, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(descriptor)
        Path(temporary).chmod(mode)
        retry_while_in_use(lambda: Path(temporary).replace(file))
    except BaseException:
        with suppress(OSError):
            Path(temporary).unlink()
        raise
    if os.name == "posix":  # NTFS journals a rename by itself
        folder = os.open(file.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
