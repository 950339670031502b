"""The manual's table of faults names tests that exist."""

import re
from pathlib import Path

TESTS = Path(__file__).parents[1]


def test_each_known_fault_has_its_test():
    manual = (TESTS.parent / "docs" / "reliability.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(\S+\.py)` \| (.+) \|", manual)
    assert rows
    for file, names in rows:
        for name in re.findall(r"\w+", names):
            assert f"def {name}(" in (TESTS / file).read_text(encoding="utf-8"), (file, name)
