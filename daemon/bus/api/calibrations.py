"""The commands that fetch stored calibrations. `acquire` must not import this: it loads numpy."""

from typing import Annotated

from msgspec import Meta, Struct

from temcal.analysis.calibration.archive import EntrySummary
from temcal.analysis.calibration.join import Join
from temcal.analysis.calibration.result import Calibration, CalibrationSummary
from temcal.daemon.bus.api.command import Command, NoArguments
from temcal.daemon.bus.api.sweeps import FetchRequest

FileName = Annotated[str, Meta(pattern=r"\A\w[\w.-]{0,120}\.json\Z")]


class CalibrationList(Struct, frozen=True, kw_only=True):
    """Oldest first. `problems` says why any file could not be read."""

    calibrations: list[EntrySummary]
    problems: list[str]


class FetchedSummary(CalibrationSummary, frozen=True, kw_only=True):
    """A calibration's results, and its join with a chamber's table if it has one."""

    join: Join | None


class FetchedCalibration(Calibration, frozen=True, kw_only=True):
    join: Join | None


class ArchiveFile(Struct, frozen=True):
    name: FileName


class ArchiveAddition(Struct, frozen=True):
    """Each is the text of a stored file."""

    calibration: str | None = None
    join: str | None = None


CALIBRATIONS = Command[NoArguments, CalibrationList]("analyze", "calibrations", recorded=False)

# One command with two forms of reply, of which the request's `raw` chooses one.
_FETCH = ("analyze", "calibration", 60.0, False)
FETCH = Command[FetchRequest, FetchedSummary | FetchedCalibration](*_FETCH)
FETCH_SUMMARY = Command[FetchRequest, FetchedSummary](*_FETCH)
FETCH_RAW = Command[FetchRequest, FetchedCalibration](*_FETCH)

# For keeping a copy of the archive on another PC. The index has each file's SHA-256.
ARCHIVE_INDEX = Command[NoArguments, dict[FileName, str]](
    "analyze", "archive-index", recorded=False
)
ARCHIVE_FILE = Command[ArchiveFile, str]("analyze", "archive-file", recorded=False)
ARCHIVE_ADD = Command[ArchiveAddition, None]("analyze", "archive-add")
