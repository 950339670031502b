import os
import time
from functools import partial

import pytest

from temcal.daemon.config.bench import load_config
from temcal.daemon.core.child import run_in_child, stream_from_child
from temcal.daemon.core.errors import JobError, UsageError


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
