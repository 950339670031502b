"""Real Mosquitto and InfluxDB on free loopback ports, which a test can kill and start again."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from contextlib import suppress

import pytest

_handed_out = set()


def free_port():
    """Below the range that the kernel hands out, so nothing takes it while a service is down."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    # The workers of one run stay far apart, and two runs most likely differ too.
    run = os.getppid() if worker else os.getpid()
    start = 10_000 + int((worker or "gw0")[2:]) * 5300 % 16_000 + run % 20 * 250
    for port in range(start, 32_000):
        if port not in _handed_out:
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                _handed_out.add(port)
                return port
    raise RuntimeError("no free port")


def wait_until(condition, what="the condition", timeout_s=60, every_s=0.1):
    """Return the first true result of `condition`."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited {timeout_s} s in vain for {what}"
        time.sleep(every_s)
    return result


def unavailable(reason):
    """Skip the test. In CI, where everything must be there, fail it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name):
    found = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if found is None:
        unavailable(f"{name} is not installed")
    return found


def port_is_open(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


class Process:
    """A child that is ended by its own id, and whose output is kept in a file."""

    def __init__(self, arguments, log_file, **options):
        self.arguments = [str(argument) for argument in arguments]
        self.log_file = log_file
        self.options = options
        self.process = None

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                self.arguments, stdout=log, stderr=log, stdin=subprocess.DEVNULL, **self.options
            )
        return self

    @property
    def is_running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def output(self):
        return self.log_file.read_text(errors="replace")

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def stop(self, timeout_s=30):
        """SIGTERM; returns the exit status."""
        self.process.terminate()
        return self.process.wait(timeout_s)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Server(Process):
    port = None

    def start(self):
        super().start()
        try:
            wait_until(
                lambda: not self.is_running or self.answers(), self.arguments[0], every_s=0.02
            )
            assert self.is_running, self.output
        except BaseException:
            self.kill()
            raise
        return self

    def answers(self):
        return port_is_open(self.port)


class Mosquitto(Server):
    def __init__(self, folder, settings="allow_anonymous true"):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        file = folder / "mosquitto.conf"
        file.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        super().__init__([program("mosquitto"), "-c", file], folder / "mosquitto.log")


class Influx(Server):
    def __init__(self, folder, http_settings=""):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        file = folder / "influxdb.conf"
        file.write_text(
            f"""
            reporting-disabled = true
            reporting-enabled = false
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            {http_settings}
            """
        )
        super().__init__([program("influxd"), "-config", file], folder / "influxdb.log")

    def query(self, statement, database="temcal", **parameters):
        """Rows as dicts with times in ns, asked without any of temcal's code."""
        form = {"q": statement, "db": database, "epoch": "ns", **parameters}
        body = urllib.parse.urlencode(form).encode()
        with urllib.request.urlopen(f"{self.url}/query", body, timeout=120) as response:
            result = json.load(response)["results"][0]
        if "database not found" in result.get("error", ""):
            return []
        assert "error" not in result, result
        return [
            {**series.get("tags", {}), **dict(zip(series["columns"], row, strict=True))}
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]
