"""Talking to twins directly, with no driver in between."""

import socket
import time
from contextlib import closing

from temcal.drivers.simulator import ManualClock, World
from temcal.drivers.simulator.twins import TWINS


def make_twin(name, world=None, time_scale=0.0):
    """A twin with no wire, in a world whose clock stands still."""
    return TWINS[name](world or World(clock=ManualClock()), time_scale)


def error_codes(twin):
    """Drain a SCPI twin's error queue."""
    codes = []
    while code := int(twin.ask("SYST:ERR?").split(",")[0]):
        codes.append(code)
    return codes


def wait_until(condition, timeout_s=30.0):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "the condition never held"
        time.sleep(0.002)


class Line:
    """A plain socket to a twin."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self._reader = self.socket.makefile("rb")

    def send(self, text):
        self.socket.sendall(text.encode() + b"\n")

    def read(self, limit=10_000):
        return self._reader.readline(limit)

    def ask(self, text):
        self.send(text)
        return self.read().decode().strip()

    def close(self):
        self._reader.close()
        self.socket.close()


def connect(bench, name):
    """Use in a `with`. The name is a driver's, or "control"."""
    return closing(Line(bench.ports[name]))
