"""Bytes to and from a VISA resource. This is the only module that knows pyvisa.

pyvisa opens every resource. Where pyvisa-py then holds a socket or a serial port, the bytes are
read and written here, because its own read busy-loops on a closed socket and cannot poll.
"""

import contextlib
import os
import select
import socket
import sys
import threading
import warnings
from dataclasses import replace
from functools import cache, partial
from typing import Any, Protocol

from temcal.drivers.faults import InstrumentFault
from temcal.drivers.resources import is_serial, is_socket
from temcal.drivers.spec import InstrumentSpec, SerialSpec

_CHUNK_BYTES = 4096
_SERIAL_WAIT_S = 0.05
_OPEN_GRACE_S = 1.0
_loading = threading.Lock()


class Port(Protocol):
    def send(self, data: bytes) -> None: ...

    def receive(self, wait_s: float) -> bytes:
        """What arrives within the time, perhaps nothing. With 0, only what is already waiting."""

    def close(self) -> None: ...


class _VisaPort:
    """VXI-11, HiSLIP, USB, GPIB, and everything under a vendor's library."""

    def __init__(self, resource: Any, spec: InstrumentSpec, terminator: str) -> None:
        self._resource = resource
        self._timeout_ms = spec.timeout_s * 1000
        self._terminator = terminator.encode()
        self._stream = is_socket(spec.resource) or is_serial(spec.resource)
        resource.timeout = self._timeout_ms
        resource.read_termination = terminator
        if not self._stream:
            # A device clear drops a late reply. Not every interface has one.
            with contextlib.suppress(Exception):
                resource.clear()

    def send(self, data: bytes) -> None:
        self._resource.timeout = self._timeout_ms
        self._resource.write_raw(data)

    def receive(self, wait_s: float) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        if wait_s == 0 and not self._stream:
            return b""  # It sends only when read, and a read without a query is an error.
        resource = self._resource
        resource.timeout = max(wait_s * 1000, 1)
        try:
            with resource.ignore_warning(StatusCode.success_max_count_read):
                data, status = resource.visalib.read(resource.session, _CHUNK_BYTES)
        except VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                return b""
            raise
        # Over HiSLIP, pyvisa-py reports a message's end as a terminator, even if there is none.
        ended = status == StatusCode.success or (
            data and status == StatusCode.success_termination_character_read
        )
        if ended and not self._stream and not data.endswith(self._terminator):
            return bytes(data) + self._terminator
        return bytes(data)

    def close(self) -> None:
        _release(self._resource)


class _SocketPort:
    def __init__(self, resource: Any, connection: socket.socket) -> None:
        self._resource = resource
        self._socket = connection
        connection.setblocking(False)
        # Without this, a query that follows a write waits 40 ms for an acknowledgement.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._poll: Any = None
        if sys.platform != "win32" and hasattr(select, "poll"):
            self._poll = select.poll()
            self._poll.register(connection, select.POLLIN)

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def receive(self, wait_s: float) -> bytes:
        if self._poll:
            if not self._poll.poll(wait_s * 1000):
                return b""
        elif not select.select([self._socket], [], [], wait_s)[0]:
            return b""
        return _received(self._socket, _CHUNK_BYTES)

    def close(self) -> None:
        _release(self._resource)


class _SerialPort:
    def __init__(self, resource: Any, port: Any) -> None:
        self._resource = resource
        self._port = port

    def send(self, data: bytes) -> None:
        self._port.write(data)

    def receive(self, wait_s: float) -> bytes:
        # The port's own timeout stays short and fixed: changing it reprograms the line.
        waiting = self._port.in_waiting
        return bytes(self._port.read(waiting or 1)) if waiting or wait_s else b""

    def close(self) -> None:
        _release(self._resource)


def _received(connection: socket.socket, size: int) -> bytes:
    if data := connection.recv(size):
        return data
    raise ConnectionError("the instrument closed the connection")


@cache
def _patch_vxi11_busy_loop() -> None:
    """Patch pyvisa-py's VXI-11, which also busy-loops on a closed socket and has no hook."""
    from pyvisa_py.protocols import rpc

    if receive_record := getattr(rpc, "_recvrecord", None):

        def until_closed(connection: socket.socket, *arguments: Any, **options: Any) -> Any:
            options.setdefault("read_fun", partial(_received, connection))
            try:
                return receive_record(connection, *arguments, **options)
            except ConnectionError:
                connection.close()  # During opening, no other code could close it.
                raise

        rpc._recvrecord = until_closed


def _quieten_hislip() -> None:
    """pyvisa-py prints a remark on some servers, which would spoil the output of `--json`."""
    from pyvisa_py.protocols import hislip

    hislip.print = lambda *_: None


def _interface(resource: Any) -> Any:
    """The socket, port or client that pyvisa-py uses. None under another VISA library."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    return getattr(session, "interface", None)


def _release(resource: Any) -> None:
    """Close the resource, and remove the entries that pyvisa would leak for every session."""
    library, session = resource.visalib, resource.session
    interface = _interface(resource)
    with contextlib.suppress(Exception):
        resource.close()
    # VXI-11 leaves its socket open if the instrument has gone away.
    if isinstance(connection := getattr(interface, "sock", None), socket.socket):
        connection.close()
    for table in ("sessions", "_last_status_in_session", "_ignore_warning_in_session"):
        getattr(library, table, {}).pop(session, None)


def _set_line(resource: Any, line: SerialSpec) -> None:
    from pyvisa.constants import ControlFlow, Parity, StopBits

    flow = {"none": "none", "xon-xoff": "xon_xoff", "rts-cts": "rts_cts", "dtr-dsr": "dtr_dsr"}
    resource.baud_rate = line.baud_rate or 9600
    resource.stop_bits = StopBits(round((line.stop_bits or 1) * 10))
    resource.flow_control = ControlFlow[flow[line.flow_control or "none"]]
    resource.data_bits = line.data_bits or 8
    resource.parity = Parity[line.parity or "none"]


def _manager(visa_library: str) -> Any:
    with _loading:
        import pyvisa

        if visa_library == "@py":
            _patch_vxi11_busy_loop()
            _quieten_hislip()
        return pyvisa.ResourceManager(visa_library)


def _open(manager: Any, spec: InstrumentSpec, line: SerialSpec, terminator: str) -> Port:
    resource = manager.open_resource(spec.resource, open_timeout=round(spec.timeout_s * 1000))
    try:
        interface = _interface(resource)
        if isinstance(interface, socket.socket):
            return _SocketPort(resource, interface)
        if hasattr(interface, "in_waiting"):
            interface.exclusive = True
            interface.timeout, interface.write_timeout = _SERIAL_WAIT_S, spec.timeout_s
            if os.path.realpath(interface.port).startswith("/dev/pts/"):
                # A pseudo-terminal, such as socat's end of a gateway, refuses any other framing.
                line = replace(line, data_bits=8, parity="none")
            _set_line(resource, line)
            return _SerialPort(resource, interface)
        if is_serial(spec.resource):
            _set_line(resource, line)
        return _VisaPort(resource, spec, terminator)
    except BaseException:
        _release(resource)
        raise


def reason(error: BaseException) -> str:
    """Why a port failed, in a few words."""
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused; check the port, and that nothing else is connected"
    text = " ".join(str(getattr(error, "strerror", None) or error).split())
    if text.startswith("could not connect: -1073807339"):
        return "the host does not answer; check its address, power and cable"
    if "exclusively lock" in text:
        return "another program, perhaps temcal itself, is using the port"
    if "Permission denied" in text:
        return "permission denied; join the group that owns the device, or install the udev rules"
    if "Please install" in text:
        return (
            "support for this interface is missing; in temcal's source folder, "
            'run pip install ".[usb]" or ".[gpib]"'
        )
    return text[:200].rstrip(".") or type(error).__name__


class OpenAttempt:
    """One attempt to open. It runs in a thread of its own, because it may never return."""

    def __init__(self, spec: InstrumentSpec, line: SerialSpec, terminator: str) -> None:
        self._spec = spec
        self._lock = threading.Lock()
        self._wanted = True
        self._outcome: Port | str = ""
        try:
            manager = _manager(spec.visa_library)
        except Exception as error:
            problem = f'cannot load the VISA library "{spec.visa_library}": {reason(error)}'
            raise InstrumentFault(problem) from None
        self._thread = threading.Thread(
            target=self._run, args=(manager, line, terminator), name="open", daemon=True
        )
        self._thread.start()

    def _run(self, manager: Any, line: SerialSpec, terminator: str) -> None:
        try:
            port = _open(manager, self._spec, line, terminator)
        except Exception as error:
            self._outcome = reason(error)
            return
        with self._lock:
            if self._wanted:
                self._outcome = port
                return
        port.close()

    @property
    def hanging(self) -> bool:
        return self._thread.is_alive()

    def port(self) -> Port:
        """Wait for the port, or raise `InstrumentFault`. One that opens too late is closed."""
        self._thread.join(self._spec.timeout_s + _OPEN_GRACE_S)
        with self._lock:
            self._wanted = False
            outcome = self._outcome or "the attempt does not return"
        if isinstance(outcome, str):
            raise InstrumentFault(f"cannot open {self._spec.resource}: {outcome}")
        return outcome


def list_resources(visa_library: str, *, lan: bool) -> list[str]:
    """USB, GPIB and serial resources, and with `lan` those that answer a broadcast."""
    try:
        manager = _manager(visa_library)
        with warnings.catch_warnings(action="ignore"):
            if lan:
                return sorted(manager.list_resources("?*::(INSTR|SOCKET)"))
            if not hasattr(manager.visalib, "sessions"):
                return sorted(manager.list_resources("(USB|GPIB|ASRL)?*::INSTR"))
            # pyvisa-py broadcasts first and filters afterwards, so its LAN part is left out.
            from pyvisa_py.sessions import Session

            return sorted(
                name
                for (interface, kind), session in Session.iter_valid_session_classes()
                if interface.name in ("usb", "gpib", "asrl") and kind == "INSTR"
                for name in session.list_resources()
            )
    except Exception as error:
        raise InstrumentFault(f"cannot list VISA resources: {reason(error)}") from None
