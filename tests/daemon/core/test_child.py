import asyncio
import os
import sys
import time
from contextlib import suppress
from functools import partial

import psutil
import pytest

from temcal.daemon.config.bench import load_config
from temcal.daemon.core.child import run_in_child, stream_from_child
from temcal.daemon.core.errors import JobError, UsageError
from tests.support.services import Process, wait_until


async def test_results_come_back_even_if_the_job_prints():
    assert await run_in_child(partial(print, "noise")) is None
    assert [item async for item in stream_from_child(partial(range, 3))] == [0, 1, 2]


@pytest.mark.parametrize(
    ("job", "timeout_s", "kind", "words"),
    [
        (partial(load_config, "no-such-folder/bench.toml"), None, UsageError, "bench.toml"),
        (partial(int, "x"), None, JobError, "ValueError"),
        (partial(os._exit, 3), None, JobError, "ended with status"),
        (partial(time.sleep, 600), 0.5, JobError, "longer than 0.5 s"),
    ],
)
async def test_a_failure_keeps_its_kind_and_its_cause(job, timeout_s, kind, words):
    with pytest.raises(kind, match=words):
        await run_in_child(job, timeout_s=timeout_s)


async def test_what_a_library_writes_to_the_output_descriptors_neither_blocks_nor_garbles():
    for descriptor in (1, 2):
        noise = partial(os.write, descriptor, b"noise" * 100_000)
        assert await run_in_child(noise, timeout_s=60) == 500_000


class Hanging:
    def __reduce__(self):
        return time.sleep, (600,)


async def test_a_child_that_hangs_before_it_has_read_its_job_is_timed_out():
    job = partial(print, Hanging(), b"more than a pipe holds" * 100_000)
    async with asyncio.timeout(30):
        with pytest.raises(JobError, match=r"longer than 0\.5 s"):
            await run_in_child(job, timeout_s=0.5)


def test_a_child_ends_with_a_parent_that_is_killed(tmp_path):
    began = tmp_path / "began"
    work = f"open({str(began)!r}, 'w'); __import__('time').sleep(120)"
    script = (
        "import asyncio, functools; from temcal.daemon.core.child import run_in_child;"
        f"asyncio.run(run_in_child(functools.partial(exec, {work!r}), nice=0))"
    )
    with Process([sys.executable, "-c", script], tmp_path / "log") as parent:
        wait_until(began.exists)
        [child] = psutil.Process(parent.process.pid).children()

    def has_ended():
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(has_ended)
