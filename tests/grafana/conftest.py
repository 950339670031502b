import fcntl
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.services import program, unavailable

HERE = Path(__file__).parent
INSTALL = "install --no-package-lock --no-audit --no-fund --ignore-scripts --legacy-peer-deps"
NO_NETWORK = re.compile(
    r"\bcode (EAI_AGAIN|ENOTFOUND|ENOTCACHED|ECONN\w+|E\w+UNREACH|E\w*TIME\w*OUT|FETCH_ERROR)\b"
)


def install_packages(npm):
    # npm's retries take over a minute to give up, which only CI should wait for.
    patience = [] if os.environ.get("CI") else ["--fetch-retries=0", "--fetch-timeout=20000"]
    command = [npm, *INSTALL.split(), "--prefer-offline", *patience]
    result = subprocess.run(command, cwd=HERE, capture_output=True, encoding="utf-8")
    if result.returncode and (fault := NO_NETWORK.search(result.stderr)):
        unavailable(f"npm needs the network once, for tests/grafana/package.json ({fault[1]})")
    assert result.returncode == 0, result.stderr


@pytest.fixture(scope="session")
def node():
    """Runs Node in this folder, with the packages of package.json installed."""
    node, npm = program("node"), program("npm")
    wanted, installed = HERE / "package.json", HERE / "node_modules" / ".installed-for.json"
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not installed.exists() or installed.read_bytes() != wanted.read_bytes():
            install_packages(npm)
            shutil.copy(wanted, installed)

    def run(*arguments, **options):
        return subprocess.run(
            [node, *arguments], cwd=HERE, capture_output=True, encoding="utf-8", **options
        )

    return run
