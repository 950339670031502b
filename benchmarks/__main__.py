"""`make bench`: every benchmark in turn, each in its own process. Name some to run only those."""

import subprocess
import sys
from pathlib import Path


def main() -> int:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    known = [file.stem for file in files if "\ndef main(" in file.read_text(encoding="utf-8")]
    failed = []
    for name in sys.argv[1:] or known:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
            failed.append(name)
    if failed:
        print(f"\nThese did not run to the end: {', '.join(failed)}")
    return bool(failed)


sys.exit(main())
