"""Refits run in a short-lived child process of low priority, which ends when its parent does."""

import asyncio
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import TYPE_CHECKING

from temcal.daemon.core import system
from temcal.daemon.core.errors import JobError, UsageError

if TYPE_CHECKING:
    from temcal.daemon.analyze.models.fitting import Findings, Job

NICE, AWAITED_NICE = 10, 1
"""On a busy PC, the first makes a fit ten times as slow."""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


async def refit_in_child(job: "Job", *, is_awaited: bool) -> "list[Findings]":
    """Raises JobError, as when the store is away."""
    try:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(AWAITED_NICE if is_awaited else NICE)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
        )
    except OSError as error:
        raise JobError(f"The fit could not be started: {error.strerror}.") from None
    try:
        answer = await asyncio.to_thread(_converse, child, job)
    finally:
        child.kill()
    if child.returncode or not answer:
        raise JobError(f"The fit ended with status {child.returncode}. Is memory short?")
    findings: list[Findings] | str = pickle.loads(answer)
    if isinstance(findings, str):
        raise JobError(findings)
    return findings


def _converse(child: "subprocess.Popen[bytes]", job: "Job") -> bytes:
    """The child's standard input stays open for as long as this process wants its answer."""
    assert child.stdin is not None and child.stdout is not None
    with suppress(BrokenPipeError), child:
        pickle.dump(job, child.stdin)
        child.stdin.flush()
        answer = child.stdout.read()
        child.wait()
        return answer
    return b""


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    system.lower_priority(int(sys.argv[1]))
    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    from temcal.daemon.analyze.models.fitting import refit

    answer: list[Findings] | str
    try:
        answer = refit(job)
    except (JobError, UsageError) as error:
        answer = str(error)
    except Exception as error:
        answer = f"The fit failed: {type(error).__name__}: {error}"
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
