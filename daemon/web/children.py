"""Heavy work in a child process that soon ends, so that the daemon stays small and prompt."""

import asyncio
import subprocess
import sys
import tempfile
from collections.abc import AsyncGenerator
from contextlib import aclosing

import msgspec

from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.web.requests import Refusal

MOST_AT_ONCE = 3
LONGEST_SILENCE_S = 120


class Children:
    def __init__(self) -> None:
        self._running = 0

    async def work(self, job: str, **arguments: object) -> bytes:
        """The result of a job of `worker`."""
        given = msgspec.json.encode(arguments)
        async with aclosing(self.stream(["temcal.daemon.web.worker", job], given)) as pieces:
            return b"".join([piece async for piece in pieces])

    async def stream(self, module: list[str], given: bytes = b"") -> AsyncGenerator[bytes]:
        """What `python -m` prints. Its exit status 1 or 2 is raised, as the commands mean them."""
        if self._running >= MOST_AT_ONCE:
            raise Refusal(429, f"{MOST_AT_ONCE} files are being made already. Try again shortly.")
        with tempfile.TemporaryFile() as stdin, tempfile.TemporaryFile() as stderr:
            stdin.write(given)
            stdin.seek(0)
            # Not asyncio's own subprocess, which the selector loop lacks on Windows.
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", *module],
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=stderr,
                bufsize=0,
            )
            assert child.stdout is not None
            self._running += 1
            try:
                while piece := await asyncio.wait_for(
                    asyncio.to_thread(child.stdout.read, 1 << 16), LONGEST_SILENCE_S
                ):
                    yield piece
                status = await asyncio.to_thread(child.wait)
            except TimeoutError:
                raise JobError(f"It took longer than {LONGEST_SILENCE_S} s.") from None
            finally:
                self._running -= 1
                child.kill()
                child.wait()
                child.stdout.close()
            if status:
                stderr.seek(0)
                lines = stderr.read().decode(errors="replace").strip().splitlines()
                said = lines[-1] if lines else f"It ended with status {status}."
                raise (UsageError if status == 2 else JobError)(said)
