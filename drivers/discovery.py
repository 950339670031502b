"""Find out what is at a resource, and which driver fits it. This changes no setting."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from temcal.drivers.faults import InstrumentFault, Silence
from temcal.drivers.link import Framing, Link
from temcal.drivers.registry import driver_for
from temcal.drivers.replies import NUMBER, parse_identity
from temcal.drivers.resources import is_serial, is_socket
from temcal.drivers.spec import InstrumentSpec, SerialSpec

ONE_WIRE = Path("/sys/bus/w1/devices")
USUAL_PORTS = (5025, 5555, 7777, 10001, 2000)
_USUAL_LINES = (
    SerialSpec(9600),
    SerialSpec(57600),
    SerialSpec(9600, data_bits=7, parity="odd"),
    SerialSpec(57600, data_bits=7, parity="odd"),
)


@dataclass(frozen=True)
class ScanResult:
    """`driver` is None, and `problem` says why, where nothing answered."""

    resource: str
    driver: str | None = None
    identity: str | None = None
    baud_rate: int | None = None
    problem: str | None = None


def resources_of(target: str) -> list[str]:
    """The resources to try for a host, for `host:port`, or for a resource."""
    if match := re.fullmatch(r"([\w.-]+):(\d+)", target, re.ASCII):
        return [f"TCPIP::{match[1]}::{match[2]}::SOCKET"]
    if target.startswith("/dev/"):
        return [f"ASRL{target}::INSTR"]
    if re.fullmatch(r"[\w.-]+", target, re.ASCII) and not re.fullmatch(r"ASRL\d+", target):
        sockets = [f"TCPIP::{target}::{port}::SOCKET" for port in USUAL_PORTS]
        return [*sockets, f"TCPIP::{target}::INSTR"]
    return [target]


def one_wire_sensors() -> list[ScanResult]:
    folders = sorted(ONE_WIRE.glob("28-*"))
    return [ScanResult(str(folder), "ds18b20", f"DS18B20 {folder.name}") for folder in folders]


def identify(spec: InstrumentSpec) -> ScanResult:
    """Try the usual terminators and serial settings until the instrument answers *IDN?."""
    problem = ""
    for framing in _framings(spec.resource):
        try:
            with closing(Link(spec, framing)) as link:
                link.open()
                identity = parse_identity(link.synchronise("*IDN?"))
        except Silence as silence:
            problem = str(silence)
            continue
        except InstrumentFault as fault:
            return ScanResult(spec.resource, problem=str(fault))
        found = ScanResult(spec.resource, "scpi", identity.text, framing.serial.baud_rate)
        if not identity.model and framing.read_terminator == "\r" and _is_an_ithx(spec):
            return replace(found, driver="omega-ithx", identity="Omega iTHX")
        return replace(found, driver=driver_for(identity) or "scpi")
    return ScanResult(spec.resource, problem=problem)


def _framings(resource: str) -> Iterator[Framing]:
    # CR LF works for instruments that expect either character.
    if is_serial(resource):
        yield from (Framing("\r\n", end, serial=line) for line in _USUAL_LINES for end in "\n\r")
    else:
        yield Framing()
        if is_socket(resource):
            yield Framing("\r", "\r")


def _is_an_ithx(spec: InstrumentSpec) -> bool:
    """An iTHX answers *IDN? with an error, so test for it with its own temperature query."""
    try:
        with closing(Link(spec, Framing("\r", "\r"))) as link:
            link.open()
            return NUMBER.fullmatch(link.query("*SRTC")) is not None
    except InstrumentFault:
        return False
