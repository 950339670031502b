import fcntl
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.services import program

HERE = Path(__file__).parent
INSTALL = "install --no-package-lock --no-audit --no-fund --ignore-scripts --legacy-peer-deps"


@pytest.fixture(scope="session")
def node():
    """Runs Node in this folder, with the packages of package.json installed."""
    node, npm = program("node"), program("npm")
    wanted, installed = HERE / "package.json", HERE / "node_modules" / ".installed-for.json"
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not installed.exists() or installed.read_bytes() != wanted.read_bytes():
            subprocess.run([npm, *INSTALL.split(), "--prefer-offline"], cwd=HERE, check=True)
            shutil.copy(wanted, installed)

    def run(*arguments, **options):
        return subprocess.run(
            [node, *arguments], cwd=HERE, capture_output=True, encoding="utf-8", **options
        )

    return run
