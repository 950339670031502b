"""`[web]`."""

from dataclasses import dataclass

from temcal.daemon.config.schema import setting, text


def _listen(given: object) -> tuple[str, int]:
    host, _, port = text(given).rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f'{given!r} is not an address. Write it as in "127.0.0.1:8750".')
    return host.strip("[]"), int(port)


@dataclass(frozen=True)
class WebSettings:
    listen: tuple[str, int] = setting("listen", _listen, ("127.0.0.1", 8750))
