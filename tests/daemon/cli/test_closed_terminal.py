"""Closing the terminal switches RF off. Any other SIGHUP still reloads."""

import os
import signal
from contextlib import contextmanager

from tests.support.cli import TEMCAL
from tests.support.procedures import ROLES, simulated_lab
from tests.support.services import Process, program, wait_until


@contextmanager
def in_terminal(lab, *command):
    """Yields the process, and a function that closes its terminal as a window's X does."""
    window, terminal = os.openpty()
    name = os.ttyname(terminal)
    attach = ["sh", "-c", 'exec "$@" <"$0" >"$0" 2>&1', name, program("setsid"), "--ctty"]
    with (
        os.fdopen(window, "rb", buffering=0) as shown,
        os.fdopen(terminal, "rb", buffering=0),
        Process([*attach, *command, "-c", lab.file], lab.folder / "terminal.log") as process,
    ):
        yield process.process, shown.close


def test_closing_the_terminal_of_calibrate_or_run_switches_rf_off(tmp_path):
    run = [*TEMCAL, "run", "--only", ",".join(ROLES)]
    with (
        simulated_lab(tmp_path, calibration='lease = "5min"') as lab,
        in_terminal(lab, *run) as (daemon, close_daemon),
    ):
        lab.wait_for_tone()
        daemon.send_signal(signal.SIGHUP)
        wait_until(lambda: lab.events("reload"), "the reload")

        with in_terminal(lab, *TEMCAL, "calibrate", "--repeats", "100") as (client, close):
            lab.wait_for("running", done=2)
            close()
            client.wait(30)
        assert "interrupted" in lab.wait_for("aborted")["reason"]
        lab.wait_for_rf(False, "interrupted")

        lab.temcal("calibrate", "--tone")
        lab.wait_for_tone()
        close_daemon()
        daemon.wait(30)
        assert not lab.generator.on


def test_under_nohup_the_daemon_outlives_its_terminal(tmp_path):
    with simulated_lab(tmp_path) as lab:
        run = ["nohup", *TEMCAL, "run", "--only", "acquire,record"]
        with in_terminal(lab, "env", "-C", tmp_path, *run) as (daemon, close):
            wait_until(lambda: lab.ready("acquire", "record"))
            close()
            wait_until(lambda: lab.events("reload"), "the reload")
            assert daemon.poll() is None
