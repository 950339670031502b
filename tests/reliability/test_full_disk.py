"""No room for the journal: it is loud, polling and alerts go on, and the gap is recorded."""

import sys

import psutil
import pytest

from tests.support.cli import TEMCAL
from tests.support.daemon import Bench
from tests.support.fault_run import stored_in, wait_until_stored
from tests.support.listener import Listener
from tests.support.numbered import NumberedInstruments
from tests.support.services import Process, wait_until

WITHOUT_ROOM = (
    sys.executable,
    "-c",
    "import os, resource, sys;"
    "resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY));"
    "os.execv(sys.argv[1], sys.argv[1:])",
)


def limit_files(daemon, size_bytes):
    """Like a full disk, for every file that this process writes, its log among them."""
    psutil.Process(daemon.process.pid).rlimit(
        psutil.RLIMIT_FSIZE, (size_bytes, psutil.RLIM_INFINITY)
    )


def journal_problem(bench):
    status = bench.statuses().get("acquire")
    return status and status.journal_problem


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_disk_that_is_full_at_the_start_and_again_later(tmp_path, instruments, mosquitto, influx):
    toml = instruments.toml() + '[alerts.high]\nchannel = "c0-0"\nabove = 20000'
    only, log_file = ("--only", "acquire,record,alert"), tmp_path / "daemon.log"
    with (
        Bench(tmp_path, toml, broker=mosquitto, influx=influx) as bench,
        Listener(mosquitto.port, "temcal/bench/alert/high", "temcal/bench/reading/+") as listener,
        Process([*WITHOUT_ROOM, *TEMCAL, "run", "-c", bench.file, *only], log_file) as daemon,
    ):
        wait_until(lambda: listener.contents("alert"), "the alert")
        assert listener.contents("alert")[0]["state"] == "firing"
        assert {reading["quality"] for reading in listener.contents("reading")} == {"unjournalled"}
        assert "cannot be written" in journal_problem(bench)

        for gaps, size_bytes in ((1, None), (2, 0)):
            if size_bytes is not None:
                limit_files(daemon, size_bytes)
                wait_until(lambda: journal_problem(bench), "the problem")
            limit_files(daemon, psutil.RLIM_INFINITY)
            wait_until(lambda: listener.contents("reading")[-1]["quality"] == "good", "recovery")
            wait_until(lambda n=gaps: sum(bool(e.data["end_ns"]) for e in bench.events("gap")) >= n)

        found = instruments.compare(stored_in(bench, influx), wait_until_stored(bench))
        assert_missing_only_in_gaps(found, bench)
        assert not bench.events("crash")
        wait_until(lambda: not any(s.journal_problem for s in bench.statuses().values()), "calm")
        assert daemon.stop() == 0


def test_the_journals_limit_while_record_is_away(tmp_path, mosquitto):
    with NumberedInstruments(1, channels=20) as instruments:
        toml = instruments.toml() + '[journal]\nlimit = "50kB"'
        with Bench(tmp_path, toml, broker=mosquitto) as bench:
            acquire = bench.start("acquire")
            assert "journal.limit" in wait_until(lambda: journal_problem(bench), "the limit")
            assert '"error"' in next(line for line in acquire.output.split("\n") if "limit" in line)
            bench.start("record")
            wait_until(lambda: any(e.data["end_ns"] for e in bench.events("gap")), "the gap's end")

            found = instruments.compare(stored_in(bench), wait_until_stored(bench))
            assert found.missing_s
            assert_missing_only_in_gaps(found, bench)


def assert_missing_only_in_gaps(found, bench):
    gaps = [(e.time_ns / 1e9, (e.data["end_ns"] or 9e18) / 1e9) for e in bench.events("gap")]
    # A reading is timed a little after its reply.
    assert all(any(a - 1 < at_s < b for a, b in gaps) for at_s in found.missing_s)
    assert len(found.missing_s) <= sum(e.data["readings"] for e in bench.events("gap"))
    assert (found.twice, found.misplaced) == (0, 0)
