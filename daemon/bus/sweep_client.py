"""Following and aborting a sweep, for the command line, the Python client and the page."""

import asyncio
import time
from collections.abc import Callable

from temcal.daemon.bus.api.acquire import RF_OFF, Stop, Stopped
from temcal.daemon.bus.api.command import Call
from temcal.daemon.bus.api.sweeps import (
    ABORT,
    PROGRESS,
    AbortRequest,
    ProgressRequest,
    SweepProgress,
)
from temcal.daemon.bus.session import Session
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError

RESUME_HINT = "Go on with `temcal calibrate --resume`."
_ASK_EVERY_S = 0.2
_ANALYZE_ANSWERS_WITHIN_S = 2.0


async def abort(call: Call, reason: str) -> Stopped:
    """Stop any run, and hold RF off. Raises unless `acquire` confirms that RF is off.

    Both roles are told at once, so that RF goes off even if `analyze` hangs or has gone.
    """
    through_analyze = asyncio.create_task(call(ABORT, AbortRequest(reason)))
    try:
        reply = await call(RF_OFF, Stop(reason))
    finally:
        try:
            await asyncio.wait([through_analyze], timeout=_ANALYZE_ANSWERS_WITHIN_S)
        finally:
            await tasks.end_task(through_analyze, grace_s=0.1)
        answered = not through_analyze.cancelled() and through_analyze.exception() is None
    stopped = reply.stopped or (answered and through_analyze.result().stopped)
    return Stopped(stopped=stopped, on=reply.on)


async def follow(
    session: Session, run_id: str, show: Callable[[SweepProgress], None] = lambda _: None
) -> None:
    """Wait for a run's end, keeping an attached run alive. Raises JobError unless it is done."""
    while (progress := await _progress(session, run_id)).active:
        show(progress)
        await asyncio.sleep(_ASK_EVERY_S)
    show(progress)
    if progress.state != "done":
        raise JobError(
            f"Run {run_id} {'was aborted' if progress.state == 'aborted' else 'stopped'} after "
            f"{progress.done} of {progress.total} points: {progress.reason}. "
            f"{await _rf_state(session)}{f' {RESUME_HINT}' * progress.resumable}"
        )


async def _progress(session: Session, run_id: str) -> SweepProgress:
    lease_s = session.config.calibration.lease_s
    deadline_s, request = time.monotonic() + lease_s, ProgressRequest(run_id, attached=True)
    while True:
        try:
            found = await session.caller.call(PROGRESS, request, timeout_s=lease_s / 4)
        except JobError as error:
            if time.monotonic() > deadline_s:
                raise JobError(
                    f"Contact with run {run_id} was lost. {error} If `acquire` still runs, it "
                    "switches RF off by itself. Finished points of a calibration are kept."
                ) from None
            await asyncio.sleep(_ASK_EVERY_S)
            continue
        if found is None:
            raise JobError(f"`analyze` was restarted, and run {run_id} ended with it.")
        return found


async def _rf_state(session: Session) -> str:
    """Whether RF is off, from `acquire`'s status: only the generator's confirmation counts."""
    on = None
    session.feed.ask_for_statuses()
    for _ in range(15):
        await asyncio.sleep(0.2)
        acquire = session.feed.statuses().acquire
        if (on := acquire.rf.on if acquire else None) is False:
            return "RF is off."
    return "RF is on." if on else "RF IS NOT CONFIRMED OFF: look at the generator."
