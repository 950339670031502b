"""Show a 1-Wire twin as a folder like those under /sys/bus/w1/devices."""

import asyncio
import tempfile
from pathlib import Path

from .faults import FAULTS
from .server import Server
from .twin import Twin
from .twins.ds18b20 import DEVICE_ID

CONVERSION_S = 0.75


class FolderServer(Server):
    timed_faults = FAULTS

    def __init__(self, twin: Twin) -> None:
        super().__init__(twin)
        self._devices = tempfile.TemporaryDirectory(prefix="temcal-simulated-w1-")
        self._file = Path(self._devices.name, DEVICE_ID, "w1_slave")
        self._file.parent.mkdir()
        self.resource = str(self._file.parent)

    def start(self, tasks: asyncio.TaskGroup) -> None:
        self._convert()
        tasks.create_task(self._keep_converting())

    def close(self) -> None:
        self._devices.cleanup()

    async def set_reachable(self, reachable: bool) -> None:
        self._convert()

    async def _keep_converting(self) -> None:
        while True:
            await asyncio.sleep(CONVERSION_S)
            self._convert()

    def _convert(self) -> None:
        text = self.twin.ask("convert")
        if text is None:
            self._file.unlink(missing_ok=True)
            return
        draft = Path(self._devices.name, ".draft")
        draft.write_text(text)
        draft.replace(self._file)
