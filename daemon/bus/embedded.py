"""The broker for a bench without `[mqtt]`: amqtt on loopback, in the process that has its lock."""

import asyncio
import hashlib
import hmac
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from temcal.analysis.storage import write_atomically
from temcal.daemon.bench import datadir
from temcal.daemon.bus.connection import ROLE_USER, BrokerError
from temcal.daemon.config.bench import Config
from temcal.daemon.config.secrets import Secret
from temcal.daemon.config.services import Address, Mqtt, mqtt_address
from temcal.daemon.core import system
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.logs import Log, Throttle

ADDRESS_FILE = "broker.url"

_hosted: dict[Path, Mqtt] = {}
"""This process's brokers, by data folder. A full disk may hold no address and no token."""


def locate_broker(config: Config) -> Mqtt:
    if config.mqtt is not None:
        return config.mqtt
    if config.data_dir in _hosted:
        return _hosted[config.data_dir]
    # Without the lock the address is stale, and its port may be someone else's by now.
    if datadir.is_running(config.data_dir, "broker") and (found := _last_address(config.data_dir)):
        return found
    raise BrokerError(
        f"No daemon is running on {config.data_dir}. Start it with `temcal run -c {config.file}`."
    )


def _last_address(data_dir: Path) -> Mqtt | None:
    try:
        return Mqtt(mqtt_address((data_dir / ADDRESS_FILE).read_text().strip()))
    except (OSError, ValueError):
        return None


def log_in_to_broker(config: Config) -> Mqtt:
    """As `locate_broker`, with the login that a role needs to publish."""
    found = locate_broker(config)
    if config.mqtt is not None or found.password is not None:
        return found
    try:
        token = datadir.token(config, create_missing=True)
    except OSError as error:
        raise BrokerError(f"The bench's token cannot be written: {error.strerror}.") from None
    return Mqtt(found.url, ROLE_USER, Secret(_password(token, found.url)))


def _password(token: str, url: Address) -> str:
    """Whoever learns it can sign no command, and can use it on no other port."""
    return hmac.new(token.encode(), f"login\n{url}".encode(), hashlib.sha256).hexdigest()


async def host_broker(current_config: Callable[[], Config], log: Log) -> None:
    """Host the broker until the process ends, as soon as no other process does."""
    data_dir, throttle = current_config().data_dir, Throttle()
    while True:
        try:
            with datadir.locked(data_dir, "broker-host", wait_s=0):
                # An older temcal takes only the second lock.
                if not datadir.is_running(data_dir, "broker"):
                    login = await asyncio.to_thread(_start, current_config, log)
                    log.info("embedded broker started", url=str(login.url))
                    await _announce(data_dir, login)
        except datadir.LockedError:
            pass
        except Exception:
            if throttle.allows():
                log.exception("the embedded broker did not start")
        await asyncio.sleep(0.5)


async def _announce(data_dir: Path, login: Mqtt) -> None:
    """Take the lock `broker` only once the address is written, so that none trusts a stale one."""
    line = f"{login.url}\n".encode()
    try:
        while True:
            if not datadir.is_running(data_dir, "broker"):
                with suppress(OSError, datadir.LockedError):
                    _hosted[data_dir] = login
                    if _last_address(data_dir) != Mqtt(login.url):
                        await asyncio.to_thread(write_atomically, data_dir / ADDRESS_FILE, line)
                    with datadir.locked(data_dir, "broker"):
                        await asyncio.Event().wait()
            await asyncio.sleep(0.5)
    finally:
        _hosted.pop(data_dir, None)


def _free_port(preferred: int) -> int:
    # The previous broker's process releases its lock a moment before its port.
    for _ in range(20):
        with suppress(OSError), socket.create_server(("127.0.0.1", preferred)) as probe:
            return int(probe.getsockname()[1])
        time.sleep(0.1)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _start(current_config: Callable[[], Config], log: Log) -> Mqtt:
    """Returns the address, with a login for this process alone."""
    from temcal.daemon.bus.patched_broker import PatchedBroker

    # The last port again if it is free, so that other tools can keep their setting.
    last = _last_address(current_config().data_dir)
    port = _free_port(last.url.port if last else 0)
    url, own_password = mqtt_address(f"mqtt://127.0.0.1:{port}"), secrets.token_hex(32)

    def is_role_password(given: str) -> bool:
        accepted = [own_password]
        with suppress(UsageError):  # read each time, since the token may have been changed
            accepted.append(_password(datadir.token(current_config()), url))
        return any(hmac.compare_digest(given.encode(), each.encode()) for each in accepted)

    async def start() -> None:
        await PatchedBroker(port, is_role_password, log).start()

    # On its own loop, never shut down: that can take seconds, and it has no state to save.
    loop = system.new_event_loop()
    try:
        loop.run_until_complete(start())
    except BaseException:
        loop.close()
        raise
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()
    return Mqtt(url, ROLE_USER, Secret(own_password))
