"""Minimal instruments, for what the simulated twins do too well."""

import contextlib
import socketserver
import struct
import threading
import time

from temcal.drivers.instrument import Instrument, InstrumentFault
from temcal.drivers.spec import ChannelSpec, InstrumentSpec

IDENTITY = "ACME,T1,42,1.0"


class _Server(socketserver.ThreadingTCPServer):
    request_queue_size = 128
    daemon_threads = True

    def __init__(self, handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.port = self.server_address[1]
        self.commands = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Lines(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(OSError):
            self.wfile.write(self.server.greeting)
            for line in self.rfile:
                self.server.commands.append(command := line.decode().strip())
                reply = self.server.replies.get(command)
                reply = reply() if callable(reply) else reply
                for part in reply if isinstance(reply, list) else [reply]:
                    if part is LineServer.HANG_UP:
                        return
                    if isinstance(part, float):
                        time.sleep(part)
                    elif part is not None:
                        self.wfile.write(part if isinstance(part, bytes) else f"{part}\n".encode())


class LineServer(_Server):
    """Answers from a table: text, bytes, a list of those and of pauses, or a function for one."""

    HANG_UP = object()

    def __init__(self, replies, greeting=b""):
        super().__init__(_Lines)
        self.replies = {"*IDN?": IDENTITY, **replies}
        self.greeting = greeting
        self.resource = f"TCPIP::127.0.0.1::{self.port}::SOCKET"


class _Vxi11(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        while header := self.rfile.read(4):
            call = self.rfile.read(struct.unpack(">I", header)[0] & 0x7FFFFFFF)
            if self.server.hangs_up:
                return
            number, *_, procedure = struct.unpack(">6I", call[:24])
            reply = struct.pack(">6I", number, 1, 0, 0, 0, 0) + self.run(procedure, call[40:])
            self.wfile.write(struct.pack(">I", 0x80000000 | len(reply)) + reply)

    def run(self, procedure, arguments):
        server = self.server
        if procedure == 10:  # create_link
            return struct.pack(">4I", 0, 1, 0, 4096)
        if procedure == 11:  # device_write
            (size,) = struct.unpack(">I", arguments[16:20])
            server.commands.append(command := arguments[20 : 20 + size].decode().strip())
            if (reply := server.answer(command)) is not None:
                server.output.append(reply.encode())
            return struct.pack(">2I", 0, size)
        if procedure == 12:  # device_read
            if not server.output or server.withholds:
                time.sleep(struct.unpack(">I", arguments[8:12])[0] / 1000)
                return struct.pack(">3I", 15, 0, 0)
            data = server.output.pop(0)
            return struct.pack(">3I", 0, 4, len(data)) + data + bytes(-len(data) % 4)
        if procedure == 15:  # device_clear
            server.output.clear()
            server.withholds = False
            server.clears += 1
        return struct.pack(">I", 0)


class Vxi11Server(_Server):
    """A message-based link like GPIB's: replies wait until read, and end without a terminator."""

    def __init__(self, answer):
        super().__init__(_Vxi11)
        self.answer = answer
        self.output = []
        self.withholds = False
        self.hangs_up = False
        self.clears = 0
        self.resource = f"TCPIP::127.0.0.1,{self.port}::INSTR"


class _Hislip(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    HEADER = struct.Struct(">2sBBIQ")

    def handle(self):
        while header := self.rfile.read(self.HEADER.size):
            _, kind, _, parameter, size = self.HEADER.unpack(header)
            payload = self.rfile.read(size)
            if kind == 0:  # Initialize; it prefers overlapped mode
                self.send(1, control=1, parameter=0x0100_0001)
            elif kind == 7:  # DataEnd
                if (reply := self.server.answer(payload.decode().strip())) is not None:
                    self.send(7, parameter=parameter, payload=reply.encode())
            else:  # AsyncInitialize, AsyncMaximumMessageSize and the two halves of a device clear
                self.send({17: 18, 15: 16, 19: 23, 8: 9}[kind], payload=payload)

    def send(self, kind, control=0, parameter=0, payload=b""):
        self.wfile.write(self.HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload)


class HislipServer(_Server):
    """Its replies end with their message, and have no terminator."""

    def __init__(self, answer):
        super().__init__(_Hislip)
        self.answer = answer
        self.resource = f"TCPIP::127.0.0.1::hislip0,{self.port}::INSTR"


def in_turn(*replies):
    """Each reply once, and the last for ever."""
    waiting = list(replies)
    return lambda: waiting.pop(0) if len(waiting) > 1 else waiting[0]


def opened(driver, resource, timeout_s=10.0, trace=None, **settings):
    spec = InstrumentSpec("it", driver, resource, timeout_s, **settings)
    return contextlib.closing(Instrument(spec, trace))


def thermometers(resource, timeout_s=10.0, **settings):
    channels = {"room": ChannelSpec("A?", "degC"), "cell": ChannelSpec("B?", "degC")}
    return opened("scpi", resource, timeout_s, **{"channels": channels, **settings})


def values(instrument):
    return {sample.channel: sample.value for sample in instrument.poll()}


def poll(instrument):
    """The samples of one poll, and the fault that ended it, if any."""
    samples = []
    try:
        for sample in instrument.poll():
            samples.append(sample)
    except InstrumentFault as fault:
        return samples, fault
    return samples, None


def until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.005)
