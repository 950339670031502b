"""Real measurements under their own licences, kept beside the checkout and never in it."""

import os
from pathlib import Path

import pytest

DATA_DIR = Path(os.environ.get("TEMCAL_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))


def outside_file(name):
    path = DATA_DIR / name
    if not path.exists():
        pytest.skip(f"no outside data at {path}")
    return path
