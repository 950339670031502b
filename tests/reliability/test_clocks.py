"""A daemon whose PC's clock is wrong, or steps."""

import json
import sqlite3
import sys
import time
from contextlib import closing

from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import DAY_NS
from temcal.daemon.journal.file import readable_entries
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from tests.support.daemon import Bench
from tests.support.fault_run import stored_in
from tests.support.services import Process, wait_until

YEAR_H = 365 * 24
WITH_STEPPED_CLOCK = """
import os, sys, time
real_ns, offset_file = time.time_ns, sys.argv.pop(1)
time.time_ns = lambda: real_ns() + int(os.readlink(offset_file)) * 3600 * 10**9
time.time = lambda: time.time_ns() / 1e9
from temcal.daemon.cli.main import main
main()
"""


def is_tidied(bench, now_ns):
    with closing(sqlite3.connect(bench.data_dir / "journal.db")) as db:
        row = db.execute("SELECT content FROM state").fetchone()
    return row and abs((json.loads(row[0])["clock"]["seen_ns"] or 0) - now_ns) < DAY_NS


class Pc:
    def __init__(self, folder, instruments, toml=""):
        self.bench, self._instruments = Bench(folder, instruments.toml() + toml), instruments

    def set_clock(self, hours):
        (self.bench.folder / "next").symlink_to(str(hours))
        (self.bench.folder / "next").replace(self.bench.folder / "offset")
        self._offset_ns = hours * 3600 * 10**9

    @property
    def now_ns(self):
        return time.time_ns() + self._offset_ns

    def temcal(self, *arguments):
        python = [sys.executable, "-c", WITH_STEPPED_CLOCK, self.bench.folder / "offset"]
        log_file = self.bench.folder / f"{time.time_ns()}.log"
        return Process([*python, *arguments, "-c", self.bench.file], log_file)

    def daemon(self):
        return self.temcal("run", "--only", "acquire,record")

    def next_stored(self):
        """The next reading that is stored with the present clock."""
        since_ns = self.now_ns

        def found():
            with open_store(self.bench.config) as store:
                return next(
                    store.readings("bench", "c0-0", since_ns, since_ns + DAY_NS // 48), None
                )

        return wait_until(found, "a stored reading")[-1]


def test_the_clock_steps_eight_hours_on_and_one_back(tmp_path, instruments):
    pc = Pc(tmp_path, instruments)
    bench = pc.bench
    pc.set_clock(0)
    with pc.daemon():
        for hours in (0, 8, 7):
            pc.set_clock(hours)
            assert pc.next_stored().quality == "good"
        until_s = time.time()
        wait_until(lambda: not instruments.compare(stored_in(bench), until_s).missing_s, "storing")
    assert instruments.compare(stored_in(bench), until_s)[1:] == ([], 0, 0)
    assert sorted(round(e.data["step_s"]) for e in bench.events("clock")) == [-3600, 8 * 3600]


def test_a_wrong_clock_deletes_nothing_and_one_far_behind_marks_its_readings(tmp_path, instruments):
    pc = Pc(tmp_path, instruments, '[store]\nretention = "30d"')
    bench = pc.bench
    old = [Reading("old", time.time_ns() - days * DAY_NS, 1.0, "degC") for days in (45, 28, 2)]
    with open_store(bench.config) as store:
        store.write(WriteBatch(bench.name, old))

    pc.set_clock(5 * YEAR_H)  # at the first start, when only the store tells of the past
    with pc.daemon() as daemon:
        pc.next_stored()
        wait_until(lambda: '"readings": 1,' in daemon.output, "the one deletion that is due")
        assert "does not count for store.retention" in daemon.output
        wait_until(lambda: is_tidied(bench, pc.now_ns), "the journal's pruning")
        pc.set_clock(0)
        kept = [pc.next_stored()]
        assert daemon.stop() == 0

    pc.set_clock(-50 * YEAR_H)
    with pc.daemon() as daemon:
        kept.append(pc.next_stored())
        assert "too early to be true" in bench.detail("acquire")["problem"]
        pc.set_clock(-7 * 24)
        kept.append(pc.next_stored())
        assert "temcal accept" in bench.detail("acquire")["problem"]
        with pc.temcal("accept") as accept:
            wait_until(lambda: "the clock is right" in accept.output, "the acceptance")
        kept.append(pc.next_stored())
        assert bench.detail("acquire")["problem"] is None
        assert daemon.stop() == 0
    assert [each.quality for each in kept] == ["good", "wrong-clock", "wrong-clock", "good"]

    pc.set_clock(9 * YEAR_H)
    with pc.daemon() as daemon:
        pc.next_stored()
        assert "does not count for store.retention" in daemon.output
        wait_until(lambda: is_tidied(bench, pc.now_ns), "the journal's pruning")
        assert daemon.stop() == 0
    assert bench.readings("old") == old[1:] and set(kept) <= set(bench.readings("c0-0"))
    assert next(readable_entries(bench.data_dir / "journal.db")).first == 0
