"""Serves the stored calibrations on the bus."""

import asyncio

from msgspec.structs import asdict

from temcal.analysis.calibration.archive import Archive, decode
from temcal.analysis.calibration.join import Join, load_join, save_join
from temcal.analysis.calibration.result import Calibration
from temcal.daemon.bus.api.calibrations import (
    ARCHIVE_ADD,
    ARCHIVE_FILE,
    ARCHIVE_INDEX,
    CALIBRATIONS,
    FETCH,
    ArchiveAddition,
    ArchiveFile,
    CalibrationList,
    FetchedCalibration,
    FetchedSummary,
)
from temcal.daemon.bus.api.sweeps import FetchRequest
from temcal.daemon.bus.commands import CommandServer
from temcal.daemon.core.errors import UsageError


def offer_archive(commands: CommandServer, archive: Archive) -> None:
    def listed() -> CalibrationList:
        entries, problems = archive.entries()
        return CalibrationList(calibrations=[each.summary() for each in entries], problems=problems)

    def fetch(request: FetchRequest) -> FetchedSummary | FetchedCalibration:
        found = archive.latest() if request.id == "latest" else archive.load(request.id)
        if found is None:
            raise UsageError("There is no finished calibration. Run `temcal calibrate`.")
        join = load_join(archive, found.id)
        if request.raw:
            return FetchedCalibration(**asdict(found), join=join)
        return FetchedSummary(**asdict(found.summary()), join=join)

    def read(wanted: ArchiveFile) -> str:
        return (archive.folder / wanted.name).read_text(encoding="utf-8", errors="replace")

    def add(addition: ArchiveAddition) -> None:
        if addition.calibration is not None:
            archive.save(decode(addition.calibration.encode(), Calibration, "What was sent"))
        if addition.join is not None:
            save_join(archive, decode(addition.join.encode(), Join, "What was sent"))

    commands.offer(CALIBRATIONS, lambda _: asyncio.to_thread(listed))
    commands.offer(FETCH, lambda request: asyncio.to_thread(fetch, request))
    commands.offer(ARCHIVE_INDEX, lambda _: asyncio.to_thread(archive.digests))
    commands.offer(ARCHIVE_FILE, lambda wanted: asyncio.to_thread(read, wanted))
    commands.offer(ARCHIVE_ADD, lambda addition: asyncio.to_thread(add, addition))
