"""`[web]`: the web server's address, and the host names that it accepts."""

import ipaddress
import re
from dataclasses import dataclass

from temcal.daemon.config.schema import list_of, setting, text

_HOST_NAME = re.compile(r"[a-z0-9_]([a-z0-9_-]{0,62})(\.[a-z0-9_-]{1,63})*")


def _host(given: object) -> str:
    host = text(given).lower()
    try:
        return str(ipaddress.ip_address(host.strip("[]")))
    except ValueError:
        if _HOST_NAME.fullmatch(host):
            return host
    raise ValueError(f'{given!r} is not a host. Give its name alone, as in "lab-pc.example".')


def _address(given: object) -> tuple[str, int]:
    host, _, port = text(given).rpartition(":")
    try:
        if port.isdecimal() and int(port) <= 65535:
            return _host(host), int(port)
    except ValueError:
        pass
    raise ValueError(f'{given!r} is not an address. Write it as in "127.0.0.1:8750".')


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _simulator(given: object) -> tuple[str, int]:
    if not is_loopback((address := _address(given))[0]):
        raise ValueError('the simulator listens on this PC only. Write it as in "127.0.0.1:5030".')
    return address


@dataclass(frozen=True)
class WebSettings:
    listen: tuple[str, int] = setting("listen", _address, ("127.0.0.1", 8750))
    hosts: tuple[str, ...] = setting("hosts", list_of(_host), ())
    """Further names by which browsers reach the server, such as a proxy's."""
    simulator: tuple[str, int] | None = setting("simulator", _simulator, None)
    """The simulator's control port. On a simulated bench, the page can then heat the room."""
