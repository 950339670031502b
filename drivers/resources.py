"""VISA resource names, checked without loading pyvisa."""

import re

from temcal.drivers.spec import InstrumentSpec, SettingsError

_HOST = r"[\w.-]+"
_SOCKET = re.compile(rf"TCPIP\d*::{_HOST}::(\d+)::SOCKET", re.ASCII)
_OTHERS = re.compile(
    rf"TCPIP\d*::{_HOST}(,\d+)?(::[A-Za-z][\w,]*)?(::INSTR)?(?<!::SOCKET)"
    r"|USB\d*::(0[xX][\dA-Fa-f]+|\d+)::(0[xX][\dA-Fa-f]+|\d+)::[^:\s]+(::\d+)?(::INSTR)?"
    r"|GPIB\d*::\d+(::\d+)?(::INSTR)?"
    r"|ASRL(?:(?!::)\S)+(::INSTR)?",
    re.ASCII,
)
_EXAMPLES = (
    '"TCPIP::192.168.1.20::5025::SOCKET", "TCPIP::192.168.1.20::INSTR", "GPIB0::13::INSTR", '
    '"USB0::0x0957::0x2B18::MY123::INSTR" or "ASRL/dev/ttyUSB0::INSTR"'
)


def is_socket(resource: str) -> bool:
    return resource.upper().endswith("::SOCKET")


def is_serial(resource: str) -> bool:
    return resource.upper().startswith("ASRL")


def check_resource(spec: InstrumentSpec) -> None:
    resource = spec.resource
    if match := _SOCKET.fullmatch(resource):
        if not 0 < int(match[1][:9]) < 65536:
            raise SettingsError("resource", f"{match[1]} is not a port. Use 1 to 65535.")
    # A vendor's library has aliases and interfaces of its own.
    elif spec.visa_library == "@py" and not _OTHERS.fullmatch(resource):
        raise SettingsError(
            "resource", f'"{resource}" is not a VISA resource. Write it as in {_EXAMPLES}.'
        )
