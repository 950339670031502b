"""The bench's calibrations on another PC: a local copy, kept in step over the bus."""

from contextlib import closing

import msgspec

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.join import Join
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.storage import write_atomically
from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.calibrations import (
    ARCHIVE_ADD,
    ARCHIVE_FILE,
    ARCHIVE_INDEX,
    ArchiveAddition,
    ArchiveFile,
)
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.blocking import BlockingSession
from temcal.daemon.config.bench import Config


def archive_of(config: Config) -> Archive:
    """The bench's archive, or an updated local copy if it is on another PC. All commands use it."""
    datadir.require_token_if_remote(config)
    if not datadir.runs_elsewhere(config, "analyze", datadir.CALIBRATIONS):
        return Archive(config.data_dir / datadir.CALIBRATIONS)
    folder = config.data_dir / f"calibrations-of-{config.name}"
    with closing(BlockingSession(config)) as session:
        theirs = session.call(ARCHIVE_INDEX, NoArguments())
        ours = Archive(folder).digests()
        for name in ours.keys() - theirs.keys():
            (folder / name).unlink()
        for name, _ in theirs.items() - ours.items():
            content = session.call(ARCHIVE_FILE, ArchiveFile(name))
            folder.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / name, content.encode())
    return Archive(folder)


def send_to_bench(config: Config, made: Calibration | Join) -> None:
    """If the archive is on another PC, send it what a command has added to the local copy."""
    if datadir.runs_elsewhere(config, "analyze", datadir.CALIBRATIONS):
        text = msgspec.json.encode(made).decode()
        addition = (
            ArchiveAddition(join=text)
            if isinstance(made, Join)
            else ArchiveAddition(calibration=text)
        )
        with closing(BlockingSession(config)) as session:
            session.call(ARCHIVE_ADD, addition)
