"""Nobody takes the daemon's output: it goes on storing and alerting, and stops when told."""

import json
import os
import pty
import subprocess
import sys
import termios

import pytest

from tests.support.cli import TEMCAL
from tests.support.daemon import Bench
from tests.support.receivers import Thermometer, Webhook
from tests.support.services import wait_until

LINES = 3000
CHATTER = f"""
import logging, pathlib, sys, warnings
from temcal.daemon.core import logs
logs.configure_logs()
for n in range({LINES}):
    logs.get_log().info("own", padding="x" * 500)
    logging.getLogger("library").warning("y" * 500)
    warnings.warn(f"warning {{n}}")
    print("z" * 500)
pathlib.Path(sys.argv[1]).touch()
sys.stdin.read()
"""


def test_ctrl_s_stops_neither_storing_nor_alerting_nor_the_stop(tmp_path):
    keyboard, terminal = pty.openpty()
    with Thermometer() as room, Webhook() as hook:
        rule = f'[alerts.hot]\nchannel = "room"\nabove = 25\n[notify.ops]\nwebhook = "{hook.url}"'
        bench, roles = Bench(tmp_path, room.toml() + rule), ("acquire", "record", "alert")
        assert termios.tcgetattr(terminal)[0] & termios.IXON
        os.write(keyboard, b"\x13")
        command = [*TEMCAL, "run", "-c", bench.file, "--only", ",".join(roles)]
        daemon = subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal)
        try:
            wait_until(lambda: bench.ready(*roles), "the daemon's start")
            room.value = 26.0
            assert hook.wait_for(1)["state"] == "firing"
            room.value = 24.0
            wait_until(lambda: 24.0 in [reading.value for reading in bench.readings("room")])
            daemon.terminate()
            assert daemon.wait(30) == 0
            os.set_blocking(keyboard, False)
            with pytest.raises(BlockingIOError):
                os.read(keyboard, 1)
        finally:
            daemon.kill()
            daemon.wait()
            os.close(keyboard)
            os.close(terminal)


@pytest.mark.parametrize("reader", ["late", "absent", "gone"])
def test_a_pipe_holds_nobody_up_and_dropped_lines_are_counted(tmp_path, reader):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", CHATTER, tmp_path / "done"], **pipes) as child:
        try:
            if reader == "gone":
                child.stdout.close()
                child.stderr.close()
            wait_until((tmp_path / "done").exists, "the last line")
            if reader == "late":
                entries = enumerate(map(json.loads, child.stderr))
                kept, report = next((n, entry) for n, entry in entries if "lines" in entry)
                assert report["lines"] > 0 and kept + report["lines"] == 3 * LINES
            child.stdin.close()
            assert child.wait(30) == 0
        finally:
            child.kill()
