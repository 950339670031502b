"""A session for code that is not asynchronous. It also works inside a notebook's event loop."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from msgspec import Struct

from temcal.daemon.bus.api.command import Command
from temcal.daemon.bus.session import Session, connect
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks

A = TypeVar("A", bound=Struct)
T = TypeVar("T")


class BlockingSession:
    """Connects at the first call. Thread-safe."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._lock = threading.Lock()
        self._open: tuple[threading.Thread, asyncio.Task[Any], Session] | None = None

    def run(self, work: Callable[[Session], Coroutine[Any, Any, T]]) -> T:
        with self._lock:
            _, holder, session = self._open = self._open or self._connect()
        outcome = asyncio.run_coroutine_threadsafe(work(session), holder.get_loop())
        try:
            return outcome.result()
        finally:
            outcome.cancel()  # after Ctrl-C

    def call(self, command: Command[A, T], arguments: A) -> T:
        return self.run(lambda session: session.call(command, arguments))

    def _connect(self) -> tuple[threading.Thread, asyncio.Task[Any], Session]:
        opened: Future[tuple[asyncio.Task[Any], Session]] = Future()

        async def hold() -> None:
            holder = asyncio.current_task()
            assert holder is not None
            try:
                async with connect(self._config) as session:
                    opened.set_result((holder, session))
                    await asyncio.Event().wait()
            except asyncio.CancelledError:
                pass
            except Exception as error:
                opened.set_exception(error)

        thread = threading.Thread(target=lambda: tasks.run(hold()), name="session", daemon=True)
        thread.start()
        return thread, *opened.result()

    def close(self) -> None:
        with self._lock:
            if self._open is not None:
                (thread, holder, _), self._open = self._open, None
                holder.get_loop().call_soon_threadsafe(holder.cancel)
                thread.join()
