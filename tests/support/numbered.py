"""SCPI instruments that number their replies, so that each can be looked for in the store."""

import asyncio
import itertools
import threading
import time
from array import array
from collections import Counter
from typing import NamedTuple

CHANNEL_CODES = 1000
"""A reply is its serial number times this, plus its channel's code."""
_codes = itertools.count()


class Comparison(NamedTuple):
    answered: int
    missing_s: list[float]
    """When each reply that is not in the store was given."""
    twice: int
    misplaced: int
    """Stored on another channel, never answered, or timed before the reply."""


class _Link(asyncio.Protocol):
    def __init__(self, instruments):
        self._instruments = instruments
        self._rest = b""

    def connection_made(self, transport):
        self._transport = transport
        self._instruments.links.add(transport)

    def connection_lost(self, _):
        self._instruments.links.discard(self._transport)

    def data_received(self, data):
        *lines, self._rest = (self._rest + data).split(b"\n")
        for line in lines:
            if line.startswith(b"READ?"):
                channel = line.split()[1].decode()
                if delay_s := self._instruments.delay_s(channel):
                    asyncio.get_running_loop().call_later(delay_s, self._answer, channel)
                else:
                    self._answer(channel)
            elif line.startswith(b"*IDN?"):
                self._transport.write(b"temcal,numbered,SIMULATED,1\n")
            elif b"?" in line:
                self._transport.write(b"1\n" if b"OPC" in line else b'0,"No error"\n')

    def _answer(self, channel):
        if not self._transport.is_closing():
            replied_s = self._instruments.replied_s[channel]
            value = len(replied_s) * CHANNEL_CODES + self._instruments.codes[channel]
            replied_s.append(time.time())
            self._transport.write(b"%d\n" % value)


class NumberedInstruments:
    """Instrument `i0` has channels `c0-0`, `c0-1` and so on. No two objects share a value."""

    def __init__(self, count=1, channels=2):
        self.wiring = [[f"c{n}-{c}" for c in range(channels)] for n in range(count)]
        self.codes = {c: next(_codes) % CHANNEL_CODES for wired in self.wiring for c in wired}
        self.replied_s = {channel: array("d") for channel in self.codes}
        self.delay_s = lambda channel: 0
        self.links = set()

    def __enter__(self):
        self._loop = loop = asyncio.new_event_loop()
        self._servers = [
            loop.run_until_complete(loop.create_server(lambda: _Link(self), "127.0.0.1", 0))
            for _ in self.wiring
        ]
        self.ports = [server.sockets[0].getsockname()[1] for server in self._servers]
        self._thread = threading.Thread(target=loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        for closable in (*self._servers, *self.links):
            closable.close()
        self._loop.run_until_complete(asyncio.sleep(0.01))
        self._loop.close()

    def toml(self, interval="0.05s", timeout="10s"):
        return "".join(
            f'[instruments.i{n}]\ndriver = "scpi"\ninterval = "{interval}"\n'
            f'timeout = "{timeout}"\nresource = "TCPIP::127.0.0.1::{port}::SOCKET"\n'
            + "".join(f'channels.{c} = {{ query = "READ? {c}", unit = "1" }}\n' for c in wired)
            for n, (port, wired) in enumerate(zip(self.ports, self.wiring, strict=True))
        )

    @property
    def answered(self):
        return sum(map(len, self.replied_s.values()))

    def compare(self, stored, until_s):
        """Replies given before `until_s` against `stored(channel)`, a list of (time_ns, value)."""
        answered, missing_s, twice, misplaced = 0, [], 0, 0
        for channel, replied_s in self.replied_s.items():
            found = Counter()
            for time_ns, value in stored(channel):
                serial, code = divmod(round(value), CHANNEL_CODES)
                known = code == self.codes[channel] and serial < len(replied_s)
                if known and time_ns / 1e9 > replied_s[serial] - 0.001:
                    found[serial] += 1
                else:
                    misplaced += 1
            due = {serial: at_s for serial, at_s in enumerate(replied_s) if at_s < until_s}
            answered += len(due)
            missing_s += [at_s for serial, at_s in due.items() if serial not in found]
            twice += found.total() - len(found)
        return Comparison(answered, missing_s, twice, misplaced)
