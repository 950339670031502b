"""Minimal SCPI instruments in a process of their own, which note when they are asked.

Each answers `READ? n` with the present time, so a reading tells when it was replied.
"""

import asyncio
import multiprocessing
import time
from array import array


class _Link(asyncio.Protocol):
    def __init__(self, asked_s, hangs, drop_after):
        self._asked_s, self._hangs, self._left = asked_s, hangs, drop_after
        self._rest = b""

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, data):
        *lines, self._rest = (self._rest + data).split(b"\n")
        for line in [] if self._hangs else lines:
            if line.startswith(b"READ?"):
                self._asked_s.append(now_s := time.time())
                self._transport.write(b"%.6f\n" % now_s)
                self._left -= 1
                if self._left == 0:
                    self._transport.close()
            elif line.startswith(b"*IDN?"):
                self._transport.write(b"temcal,clock,SIMULATED,1\n")
            elif b"?" in line:
                self._transport.write(b"1\n" if b"OPC" in line else b'0,"No error"\n')


async def _serve(pipe, count, hanging, drop_after):
    loop = asyncio.get_running_loop()
    asked_s = [array("d") for _ in range(count + hanging)]
    servers = [
        await loop.create_server(
            lambda n=n: _Link(asked_s[n], n >= count, drop_after), "127.0.0.1", 0
        )
        for n in range(count + hanging)
    ]
    pipe.send([server.sockets[0].getsockname()[1] for server in servers])
    while True:
        only_count = await asyncio.to_thread(pipe.recv)
        pipe.send(sum(map(len, asked_s)) if only_count else asked_s[:count])


def _run(*arguments):
    asyncio.run(_serve(*arguments))


class Instruments:
    """`hanging` more accept, and never answer. A link ends after `drop_after` replies."""

    def __init__(self, count, *, hanging=0, drop_after=-1):
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("spawn").Process(
            target=_run, args=(theirs, count, hanging, drop_after), daemon=True
        )

    def __enter__(self):
        self._process.start()
        self.ports = self._pipe.recv()
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.join()

    def asked_s(self):
        """For each instrument that answers, the time of every query."""
        self._pipe.send(False)
        return self._pipe.recv()

    def answered(self):
        self._pipe.send(True)
        return self._pipe.recv()

    def toml(self, interval, *, channels=1, ports=None):
        return "".join(
            f'[instruments.i{n}]\ndriver = "scpi"\ninterval = "{interval}"\n'
            f'resource = "TCPIP::127.0.0.1::{port}::SOCKET"\n'
            + "".join(
                f'channels.c{n}-{c} = {{ query = "READ? {c}", unit = "s" }}\n'
                for c in range(channels)
            )
            for n, port in enumerate(ports or self.ports)
        )
