"""The log reader's time and memory, beside a plain loop that knows the file's form."""

import csv
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from temcal.analysis.files.log import read_log

ROWS = 1_000_000


def write_log(path: Path, rows: int) -> Path:
    times = (np.datetime64("2026-01-01T00:00:00") + np.arange(rows)).astype(str)
    noise = np.random.default_rng(0).normal(size=rows).tolist()
    lines = (f"{t},{n - 20:.5f},{n + 23:.3f}\n" for t, n in zip(times, noise, strict=True))
    path.write_text("time,value,temperature\n" + "".join(lines))
    return path


def plain_loop(path: Path) -> object:
    with path.open(newline="") as file:
        rows = csv.reader(file)
        next(rows)
        return [(datetime.fromisoformat(t).timestamp(), float(v), float(c)) for t, v, c in rows]


def cpu_s(read: Callable[[Path], object], path: Path) -> float:
    start_s = time.process_time()
    read(path)
    return time.process_time() - start_s


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = write_log(Path(folder) / "log.csv", ROWS)
        reader_s, plain_s = cpu_s(read_log, path), cpu_s(plain_loop, path)
        tracemalloc.start()
        read_log(path)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size_bytes = path.stat().st_size
    print(f"{ROWS:,} rows: {reader_s:.1f} s, {reader_s / plain_s:.2f} × a plain loop (target 2)")
    print(f"peak memory: {peak_bytes / size_bytes:.2f} × the file's size (target 3)")


if __name__ == "__main__":
    main()
