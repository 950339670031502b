"""Measuring a process, and printing a figure beside its target."""

import os
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

MIB = 2**20


class Usage(NamedTuple):
    core_percent: float
    resident_mib: float
    written_bytes_per_s: float
    """What the process hands to its files."""
    disk_bytes_per_s: float
    """What reaches the disk, from the whole machine."""
    start_s: float
    end_s: float


def usage(child, duration_s):
    """Of a child and the children that it has reaped, over the coming `duration_s`."""
    process = psutil.Process(child.process.pid)

    def totals():
        os.sync()
        written = process.io_counters().write_chars, psutil.disk_io_counters().write_bytes
        return time.time(), sum(process.cpu_times()[:4]), *written

    before = totals()
    time.sleep(duration_s)
    after = totals()
    elapsed_s, cpu_s, *written = (late - early for early, late in zip(before, after, strict=True))
    resident_mib = process.memory_info().rss / MIB
    rates = (size / elapsed_s for size in written)
    return Usage(100 * cpu_s / elapsed_s, resident_mib, *rates, before[0], after[0])


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def report(what, figure, target=None, met=None):
    verdict = "" if target is None else f"  [{target}: {'met' if met else 'MISSED'}]"
    print(f"{what:44}{figure}{verdict}", flush=True)


def report_ratio(what, ours, baseline, unit, *, at_most):
    figure = f"{ours:.3g} {unit} against {baseline:.3g} {unit} = {ours / baseline:.2f} ×"
    report(what, figure, f"at most {at_most} ×", ours <= at_most * baseline)
