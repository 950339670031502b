"""Files and figures that are made in a child process, a few at a time."""

from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import aclosing, contextmanager
from typing import Any, TypeVar

from msgspec.structs import asdict

from temcal.analysis.calibration.join import Join
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.cell import solve, summarise
from temcal.analysis.cell.summary import CellSummary
from temcal.daemon.bench.physics import cell_of
from temcal.daemon.config.lab import Lab
from temcal.daemon.config.rf import CellSettings
from temcal.daemon.core.child import run_in_child, stream_from_child
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.web.requests import Refusal

T = TypeVar("T")

MOST_AT_ONCE = 3
LONGEST_SILENCE_S = 120


class FileMaker:
    def __init__(self) -> None:
        self._running = 0

    async def make(self, job: Callable[[], T]) -> T:
        with self._turn():
            return await run_in_child(job, timeout_s=LONGEST_SILENCE_S)

    async def stream(self, job: Callable[[], Iterable[bytes]]) -> AsyncGenerator[bytes]:
        with self._turn():
            async with aclosing(stream_from_child(job, timeout_s=LONGEST_SILENCE_S)) as pieces:
                async for piece in pieces:
                    yield piece

    @contextmanager
    def _turn(self) -> Iterator[None]:
        if self._running >= MOST_AT_ONCE:
            raise Refusal(429, f"{MOST_AT_ONCE} files are being made already. Try again shortly.")
        self._running += 1
        try:
            yield
        finally:
            self._running -= 1


class CellWithMap(CellSummary, frozen=True):
    """What `temcal cell --json` gives, and the field over the cross-section."""

    probe_m: float
    map: dict[str, list[Any]]


def cell_with_map(settings: CellSettings) -> CellWithMap:
    cell, probe_m = cell_of(settings), settings.probe_size_m
    summary = summarise(cell, impedance=settings.impedance, probe_m=probe_m)
    grid = solve(cell).field_map(columns=121, rows=81).as_lists()
    return CellWithMap(**asdict(summary), probe_m=probe_m, map=grid)


def certificate_pdf(calibration: Calibration, join: Join | None, lab: Lab) -> bytes:
    from temcal.daemon.reports.certificate import make_certificate  # only the child needs it

    try:
        return make_certificate(calibration, lab, joined=join).pdf
    except JobError as error:  # such as no valid point, which asking again does not cure
        raise UsageError(str(error)) from None
