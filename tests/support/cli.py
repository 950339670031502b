"""Run the `temcal` command as a user would."""

import subprocess
import sys

TEMCAL = [sys.executable, "-m", "temcal.daemon"]


def temcal(*arguments, expect=0, timeout_s=120, **options):
    """Run to the end, and check the exit status unless `expect` is None."""
    result = subprocess.run(
        [*TEMCAL, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        timeout=timeout_s,
        **options,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert "Unexpected " not in result.stderr, result.stderr
    assert expect is None or result.returncode == expect, result.stdout + result.stderr
    return result
