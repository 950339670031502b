"""Small asyncio helpers."""

import asyncio
import queue
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

from temcal.daemon.core import system

P = ParamSpec("P")
T = TypeVar("T")


def settle(future: Future[T], work: Callable[[], T]) -> None:
    """Run `work`, unless its future was cancelled meanwhile, and set its result or exception."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


class _AbandonableThreads(ThreadPoolExecutor):
    """Threads that are not joined at exit: a call to a dead server must not delay a stop."""

    def __init__(self) -> None:
        super().__init__()
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._count = 0

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((future, lambda: fn(*args, **kwargs)))
        if not self._idle.acquire(blocking=False) and self._count < 32:
            self._count += 1
            threading.Thread(target=self._serve, name="blocking", daemon=True).start()
        return future

    def _serve(self) -> None:
        while job := self._jobs.get():
            settle(*job)
            del job  # an idle thread must not keep a large result alive
            self._idle.release()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in range(self._count):
            self._jobs.put(None)


def run(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, but it does not wait for unfinished `asyncio.to_thread` calls."""
    with asyncio.Runner(loop_factory=system.new_event_loop) as runner:
        runner.get_loop().set_default_executor(_AbandonableThreads())
        return runner.run(main)


async def wait_for_event(event: asyncio.Event, timeout_s: float | None) -> bool:
    """Wait until `event` is set, at most `timeout_s`. Clear it, and say whether it was set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    was_set = event.is_set()
    event.clear()
    return was_set


async def end_task(task: asyncio.Task[Any], grace_s: float) -> None:
    """Cancel `task`, give it `grace_s` to tidy up, then cancel it until it is gone."""
    task.cancel()
    await asyncio.wait([task], timeout=grace_s)
    # More than once: Python 3.11's wait_for can swallow a cancellation.
    while task.cancel():
        await asyncio.wait([task], timeout=0.05)
