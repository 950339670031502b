"""The data folder: its locks, its identity (the origin) and the bench's token."""

import hashlib
import os
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from temcal.analysis.storage import write_atomically
from temcal.daemon.config.bench import Config
from temcal.daemon.config.secrets import Secret
from temcal.daemon.core import system
from temcal.daemon.core.errors import UsageError

TOKEN_VARIABLE = "TEMCAL_TOKEN"
CALIBRATIONS = "calibrations"


class LockedError(UsageError):
    pass


def create(data_dir: Path) -> None:
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(
            f"Cannot create the data folder {data_dir}: {error.strerror}. Change bench.data_dir."
        ) from None


@contextmanager
def locked(data_dir: Path, name: str, wait_s: float = 0.5) -> Iterator[None]:
    """Hold the lock `name`. The short wait covers another process's `is_running` check."""
    descriptor = os.open(data_dir / f"{name}.lock", os.O_RDONLY | os.O_CREAT, 0o644)
    try:
        deadline_s = time.monotonic() + wait_s
        while not system.try_lock(descriptor):
            if time.monotonic() >= deadline_s:
                raise LockedError(
                    f"`{name}` is already running on {data_dir}. "
                    "Stop it first, or give this bench its own bench.data_dir."
                )
            time.sleep(0.01)
        yield
    finally:
        os.close(descriptor)


def is_running(data_dir: Path, name: str) -> bool:
    """Whether some process holds the lock of this role."""
    if not (data_dir / f"{name}.lock").exists():
        return False
    try:
        with locked(data_dir, name, wait_s=0):
            return False
    except LockedError:
        return True


@cache
def origin(data_dir: Path) -> str:
    """Identifies this data folder on this PC. Unlike a stored id, a copy does not share it."""
    place = f"{socket.gethostname()}\n{system.hardware_address()}\n{data_dir.resolve()}"
    return hashlib.sha256(place.encode(errors="replace")).hexdigest()[:16]


def token_is_given(config: Config) -> bool:
    return config.bench.token is not None or bool(os.environ.get(TOKEN_VARIABLE))


def runs_elsewhere(config: Config, role: str, its_data: str) -> bool:
    """Whether `role` is on another PC: this one was given the token and has none of its files."""
    is_here = any((config.data_dir / name).exists() for name in (f"{role}.lock", its_data))
    return config.mqtt is not None and token_is_given(config) and not is_here


def require_token_if_remote(config: Config) -> None:
    """Require the token on another PC, which would else mistake its empty folder for the data."""
    if config.mqtt is not None and not config.instruments and not config.data_dir.exists():
        token(config)


def token(config: Config, *, create_missing: bool = False) -> str:
    """The bench's token: from `bench.token`, the environment, or the data folder."""
    file = config.data_dir / "token"
    if config.bench.token is not None:
        source = config.bench.token
    elif os.environ.get(TOKEN_VARIABLE):
        source = Secret(variable=TOKEN_VARIABLE)
    else:
        source = Secret(file=file)
        if create_missing:
            with locked(config.data_dir, "token", wait_s=5):
                if not file.exists():
                    write_atomically(file, f"{secrets.token_urlsafe(32)}\n".encode(), 0o600)
        elif not os.access(file, os.R_OK):
            raise UsageError(
                f"This needs the bench's token, and {file} cannot be read. Run it as the daemon's "
                f"user, or set {TOKEN_VARIABLE} to the content of that file on the bench's PC."
            )
    if not (value := source.reveal().strip()):
        raise UsageError(f"The bench's token is empty. Mend bench.token, or delete {file}.")
    return value
