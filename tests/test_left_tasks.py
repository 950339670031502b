"""The fixture `no_task_left`, tried on tests of its own."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
TESTS = """
import asyncio

import pytest


def start():
    return asyncio.create_task(asyncio.sleep(3600), name="sleeper")


@pytest.fixture
async def background():
    task = start()
    yield
    task.cancel()


async def test_leaves():
    start()


async def test_cancels():
    start().cancel()


async def test_fixture_cancels(background):
    pass
"""


def test_only_a_test_that_leaves_a_task_fails(tmp_path):
    (tmp_path / "test_tasks.py").write_text(TESTS)
    options = ["-c", "pyproject.toml", "--rootdir", tmp_path, "-p", "tests.conftest"]
    command = [sys.executable, "-m", "pytest", *options, tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert result.returncode == 1, result.stdout + result.stderr
    assert "3 passed, 1 error" in result.stdout
    assert "ERROR at teardown of test_leaves" in result.stdout
    assert "left tasks running" in result.stdout
    assert "name='sleeper'" in result.stdout
