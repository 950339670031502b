"""Bad instruments, from the wire to the store."""

import itertools
import socket
import statistics
import time

import psutil

from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.fault_run import stored_in, wait_until_stored
from tests.support.numbered import NumberedInstruments
from tests.support.services import free_port, wait_until


def instrument(name, port, timeout):
    return (
        f'[instruments.{name}]\ndriver = "scpi"\ninterval = "0.05s"\ntimeout = "{timeout}"\n'
        f'resource = "TCPIP::127.0.0.1::{port}::SOCKET"\n'
        f'channels.{name} = {{ query = "READ? c0-0", unit = "1" }}\n'
    )


def test_bad_instruments_delay_no_other_and_put_nothing_false_in_the_store(tmp_path):
    absent_port, asked = free_port(), itertools.count()
    with (
        NumberedInstruments(3) as wired,
        socket.create_server(("127.0.0.1", 0)) as silent,
        # Its queue of one is taken, so connecting to it hangs.
        socket.create_server(("127.0.0.1", 0), backlog=0) as hanging,
        socket.create_connection(hanging.getsockname()),
    ):
        # i0 is well, i1 is slow, and i2 is sometimes later than its timeout.
        wired.delay_s = lambda channel: (
            0.4 * channel.startswith("c1") + 1.1 * (channel == "c2-0" and next(asked) % 5 == 2)
        )
        well, late = wired.toml().split("[instruments.i2]")
        toml = f"{well}[instruments.i2]{late.replace('10s', '1s')}"
        toml += instrument("absent", absent_port, "1s")
        toml += instrument("silent", silent.getsockname()[1], "0.3s")
        toml += instrument("hanging", hanging.getsockname()[1], "10min")
        with Bench(tmp_path, toml) as bench:
            daemon = bench.start("acquire", "record")
            second = temcal("run", "-c", bench.file, "--only", "acquire", expect=2)
            assert "already running" in second.stderr

            process, began_s = psutil.Process(daemon.process.pid), time.monotonic()
            used_s = sum(process.cpu_times()[:2])
            wait_until(lambda: len(wired.replied_s["c2-0"]) > 12, "three late replies")
            with socket.create_server(("127.0.0.1", absent_port)) as back:
                back.settimeout(60)
                back.accept()[0].close()  # it is still being tried
            found = wired.compare(stored_in(bench), wait_until_stored(bench))
            assert sum(process.cpu_times()[:2]) - used_s < 0.5 * (time.monotonic() - began_s)
            states = bench.detail("acquire")["instruments"]
            assert daemon.stop(timeout_s=15) == 0

    assert (found.twice, found.misplaced) == (0, 0)
    assert len(bench.readings("c2-0")) > 5 and len(bench.readings("c1-1")) > 1
    assert [states[name]["state"] for name in ("i0", "absent", "silent")] == ["up", "down", "down"]
    assert statistics.median(b - a for a, b in itertools.pairwise(wired.replied_s["c0-0"])) < 0.2
    assert daemon.output.count('"instrument": "absent"') == 1
    assert not any(bench.readings(name) for name in ("absent", "silent", "hanging"))
