"""The broker for a bench without `[mqtt]`: amqtt on loopback, in the process that has its lock."""

import asyncio
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from temcal.analysis.storage import write_atomically
from temcal.daemon.bench import datadir
from temcal.daemon.bus.connection import BrokerError
from temcal.daemon.config.bench import Config
from temcal.daemon.config.services import Mqtt, mqtt_address
from temcal.daemon.core.logs import Log, Throttle

ADDRESS_FILE = "broker.url"

_hosted: dict[Path, Mqtt] = {}
"""This process's brokers, by data folder. On a full disk, `ADDRESS_FILE` may not be written."""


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


async def host_broker(data_dir: Path, log: Log) -> None:
    """Host the broker until the process ends, as soon as no other process does."""
    throttle = Throttle()
    while True:
        with ExitStack() as held:
            try:
                held.enter_context(datadir.locked(data_dir, "broker", wait_s=0))
                url = await asyncio.to_thread(_start, data_dir)
            except datadir.LockedError:
                pass
            except Exception:
                if throttle.allows():
                    log.exception("the embedded broker did not start")
            else:
                log.info("embedded broker started", url=url)
                _hosted[data_dir] = Mqtt(mqtt_address(url))
                held.callback(_hosted.pop, data_dir)
                await _publish_address(data_dir, url)
                await asyncio.Event().wait()
        await asyncio.sleep(0.5)


async def _publish_address(data_dir: Path, url: str) -> None:
    file = data_dir / ADDRESS_FILE
    while _last_address(data_dir) != _hosted[data_dir]:
        try:
            await asyncio.to_thread(write_atomically, file, f"{url}\n".encode())
        except OSError:
            await asyncio.sleep(2)


def _free_port(preferred: int) -> int:
    # The previous broker's process releases its lock a moment before its port.
    for _ in range(20):
        with suppress(OSError), socket.create_server(("127.0.0.1", preferred)) as probe:
            return int(probe.getsockname()[1])
        time.sleep(0.1)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _start(data_dir: Path) -> str:
    from temcal.daemon.bus.patched_broker import PatchedBroker

    # The last port again if it is free, so that other tools can keep their setting.
    last = _last_address(data_dir)
    port = _free_port(last.url.port if last else 0)
    url = f"mqtt://127.0.0.1:{port}"
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }

    async def start() -> None:
        await PatchedBroker(settings).start()

    # On its own loop, never shut down: that can take seconds, and it has no state to save.
    loop = asyncio.new_event_loop()
    try:
        loop.run_until_complete(start())
    except BaseException:
        loop.close()
        raise
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()
    return url
