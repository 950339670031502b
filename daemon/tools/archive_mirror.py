"""The bench's calibrations on another PC: a local copy, kept in step over the bus."""

import asyncio
import hashlib
from contextlib import closing
from pathlib import Path
from typing import Annotated

import msgspec

from temcal.analysis.calibration.archive import Archive, decode, write_atomically
from temcal.analysis.calibration.join import Join, save_join
from temcal.analysis.calibration.result import Calibration
from temcal.daemon.bench import datadir
from temcal.daemon.bus.blocking import BlockingSession
from temcal.daemon.bus.commands import CommandServer, NoArguments
from temcal.daemon.config.bench import Config

FOLDER = "calibrations"

_FileName = Annotated[str, msgspec.Meta(pattern=r"\A\w[\w.-]{0,120}\.json\Z")]


class _Wanted(msgspec.Struct):
    name: _FileName


class _Addition(msgspec.Struct):
    calibration: str | None = None
    join: str | None = None


def _digests(folder: Path) -> dict[str, str]:
    return {f.name: hashlib.sha256(f.read_bytes()).hexdigest() for f in folder.glob("*.json")}


def offer_archive(commands: CommandServer, archive: Archive) -> None:
    def read(wanted: _Wanted) -> str:
        return (archive.folder / wanted.name).read_text(encoding="utf-8", errors="replace")

    def add(addition: _Addition) -> None:
        if addition.calibration is not None:
            archive.save(decode(addition.calibration.encode(), Calibration, "What was sent"))
        if addition.join is not None:
            save_join(archive, decode(addition.join.encode(), Join, "What was sent"))

    commands.offer(
        "archive-index",
        NoArguments,
        lambda _: asyncio.to_thread(_digests, archive.folder),
        recorded=False,
    )
    commands.offer("archive-file", _Wanted, lambda w: asyncio.to_thread(read, w), recorded=False)
    commands.offer("archive-add", _Addition, lambda addition: asyncio.to_thread(add, addition))


def archive_of(config: Config) -> Archive:
    """The one way from any command to a bench's calibrations."""
    datadir.require_token_if_visiting(config)
    if not datadir.runs_elsewhere(config, "analyze", FOLDER):
        return Archive(config.data_dir / FOLDER)
    folder = config.data_dir / f"calibrations-of-{config.name}"
    with closing(BlockingSession(config)) as session:
        theirs = msgspec.convert(session.call("analyze", "archive-index"), dict[_FileName, str])
        ours = _digests(folder)
        for name in ours.keys() - theirs.keys():
            (folder / name).unlink()
        for name, _ in theirs.items() - ours.items():
            content = session.call("analyze", "archive-file", _Wanted(name))
            write_atomically(folder / name, content.encode())
    return Archive(folder)


def send_to_bench(config: Config, made: Calibration | Join) -> None:
    """What a command has added to the copy belongs in the bench's own archive."""
    if datadir.runs_elsewhere(config, "analyze", FOLDER):
        text = msgspec.json.encode(made).decode()
        addition = _Addition(join=text) if isinstance(made, Join) else _Addition(calibration=text)
        with closing(BlockingSession(config)) as session:
            session.call("analyze", "archive-add", addition)
