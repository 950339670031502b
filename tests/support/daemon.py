"""A bench's folder, and daemons on it as child processes."""

import asyncio
import textwrap
from typing import Any

import msgspec

from temcal.daemon.bus.api.command import Command
from temcal.daemon.bus.connection import BrokerError
from temcal.daemon.bus.session import call, connect
from temcal.daemon.config.bench import load_config
from temcal.daemon.core.names import ROLES
from temcal.daemon.store import open_store
from tests.support.cli import TEMCAL
from tests.support.services import Process, free_port, wait_until


def ask(config, role, name, /, **arguments):
    """Send a command in plain JSON, as a program written against the topics would."""
    return call(config, Command[Any, Any](role, name, timeout_s=90), arguments)


class Bench:
    """`sections` is TOML for all but [bench], [web], [mqtt] and [influxdb]."""

    def __init__(self, folder, sections="", *, name="bench", broker=None, influx=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.name = folder, name
        self.file = folder / "bench.toml"
        self.data_dir = folder / "data"
        self.web_port = free_port()
        self._services = (f'[mqtt]\nurl = "{broker.url}"\n' if broker else "") + (
            f'[influxdb]\nurl = "{influx.url}"\n' if influx else ""
        )
        self._daemons = []
        self._parsed = (None, None)
        self.write(sections)

    def write(self, sections):
        self.file.write_text(
            f'[bench]\nname = "{self.name}"\n[web]\nlisten = "127.0.0.1:{self.web_port}"\n'
            f"{self._services}\n{textwrap.dedent(sections)}\n",
            encoding="utf-8",
        )

    @property
    def config(self):
        return load_config(self.file)

    @property
    def address(self):
        """`config`, for reaching the broker and the store. Polling must not parse it every time."""
        if (text := self.file.read_bytes()) != self._parsed[0]:
            self._parsed = (text, self.config)
        return self._parsed[1]

    def start(self, *roles, wait=True, **options):
        """Start `temcal run`. It is killed when the bench is left."""
        only = ["--only", ",".join(roles)] if roles else []
        log_file = self.folder / f"daemon-{len(self._daemons)}.log"
        daemon = Process([*TEMCAL, "run", "-c", self.file, *only], log_file, **options).start()
        self._daemons.append(daemon)
        if wait:
            wait_until(lambda: not daemon.is_running or self.ready(*roles), "the daemon's start")
            assert daemon.is_running, daemon.output
        return daemon

    def statuses(self):
        async def ask():
            async with connect(self.address) as session:
                return await session.statuses()

        try:
            return asyncio.run(ask())
        except BrokerError:
            return {}

    def detail(self, role):
        """A role's own part of its status as plain JSON, or {} until it is ready."""
        status = self.statuses().get(role)
        return msgspec.json.decode(msgspec.json.encode(status.detail)) if status else {}

    def ready(self, *roles):
        statuses = self.statuses()
        return all(role in statuses and statuses[role].ready for role in roles or ROLES)

    def readings(self, channel):
        with open_store(self.address) as store:
            return [reading for piece in store.readings(self.name, channel) for reading in piece]

    def events(self, kind):
        with open_store(self.address) as store:
            return store.records(self.name, "event", tags={"kind": kind})

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for daemon in self._daemons:
            daemon.kill()
            if failure:
                print(daemon.output[-5000:])
