"""Heavy work in a short-lived child process, so that the daemon stays small and responsive.

A job is a module-level function, or a `functools.partial` of one, and must be picklable. The child
runs at a low priority, and ends when its parent does.
"""

import asyncio
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import aclosing, suppress
from functools import partial
from typing import IO, Any, TypeVar

from temcal.analysis.errors import InputError
from temcal.daemon.core import system
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.redaction import redact

T = TypeVar("T")

BACKGROUND_NICE = 10
"""On a busy PC, this makes a job about ten times as slow."""
AWAITED_NICE = 1
"""For a job whose result someone is waiting for."""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class JobTimeoutError(JobError):
    pass


async def run_in_child(
    job: Callable[[], T], *, nice: int = BACKGROUND_NICE, timeout_s: float | None = None
) -> T:
    """The job's result. Raises as `stream_from_child` does."""
    only_result = partial(_as_list, job)
    async with aclosing(stream_from_child(only_result, nice=nice, timeout_s=timeout_s)) as results:
        return await anext(results)


async def stream_from_child(
    job: Callable[[], Iterable[T]], *, nice: int = BACKGROUND_NICE, timeout_s: float | None = None
) -> AsyncGenerator[T]:
    """Yields the job's items, waiting at most `timeout_s` for each item.

    Raises UsageError if the job refused its input, and JobError for any other failure.
    """
    try:
        # Not asyncio's own subprocess, which the selector loop lacks on Windows.
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(nice)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
        )
    except OSError as error:
        raise JobError(f"A child process could not be started: {error.strerror}.") from None
    assert child.stdin is not None and child.stdout is not None
    try:
        async with asyncio.timeout(timeout_s):
            await asyncio.to_thread(_send, job, child.stdin)
        while True:
            async with asyncio.timeout(timeout_s):
                kind, content = await asyncio.to_thread(pickle.load, child.stdout)
            if kind == "end":
                return
            if kind == "error":
                raise content
            yield content
    except TimeoutError:
        raise JobTimeoutError(f"It took longer than {timeout_s:g} s.") from None
    except (EOFError, OSError, pickle.UnpicklingError):  # a broken pipe is EINVAL on Windows
        child.kill()
        raise JobError(f"Its process ended with status {child.wait()}. Is memory short?") from None
    finally:
        child.kill()
        with suppress(OSError), child:  # closes the pipes, and waits
            pass


def _as_list(job: Callable[[], T]) -> list[T]:
    return [job()]


def _send(content: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(content))
    pipe.flush()


def _end_with_parent() -> None:
    """Exit when the parent closes standard input, as it does when it ends or cancels."""
    system.wait_until_closed(sys.stdin.fileno())
    os._exit(1)


def _main() -> None:
    system.lower_priority(int(sys.argv[1]))
    # Keeps prints out of the pickle stream, even those of a library in C.
    to_parent = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    outcome: tuple[str, Any] = ("end", None)
    try:
        job = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        for item in job():
            _send(("item", item), to_parent)
    except (UsageError, InputError) as error:
        outcome = ("error", UsageError(redact(str(error))))
    except JobError as error:
        outcome = ("error", JobError(redact(str(error))))
    except Exception as error:
        outcome = ("error", JobError(redact(f"{type(error).__name__}: {error}")))
    _send(outcome, to_parent)


if __name__ == "__main__":
    _main()
