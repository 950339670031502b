import asyncio
import inspect
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.services import Influx, Mosquitto

# The tests start many hundreds of processes. These two save a third of each one's start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=50,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_task_left(request):
    """Fails an async test if a task still runs after the test and its fixtures have ended."""
    if inspect.iscoroutinefunction(getattr(request.node, "function", None)):
        request.getfixturevalue("_check_tasks")


@pytest.fixture
async def _check_tasks():
    yield
    for _ in range(20):  # a task that was cancelled needs a few turns of the loop to end
        await asyncio.sleep(0)
    if left := asyncio.all_tasks() - {asyncio.current_task()}:
        listed = "\n".join(sorted(map(repr, left)))
        pytest.fail(f"The test left tasks running:\n{listed}", pytrace=False)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def influx(tmp_path):
    with Influx(tmp_path / "influx") as server:
        yield server
