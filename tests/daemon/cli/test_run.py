"""What `temcal run --only acquire` loads."""

import os
import re
import signal

import pytest

from tests.support.daemon import Bench
from tests.support.numbered import NumberedInstruments
from tests.support.services import wait_until

PLUG_IN = """
from pathlib import Path

from temcal.drivers.families.scpi import Scpi
{at_load}

class Averaging(Scpi):
    def measure(self, channel):
        import numpy

        mean = float(numpy.mean([1, 2]))
        Path(__file__).with_name("mean.txt").write_text(str(mean))
        return mean
"""


@pytest.fixture
def instruments():
    with NumberedInstruments() as instruments:
        yield instruments


def install_plug_in(folder, at_load):
    """Return an environment in which the driver `averaging` is installed."""
    (metadata := folder / "averaging-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: averaging\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[temcal.drivers]\naveraging = averaging:Averaging")
    (folder / "averaging.py").write_text(PLUG_IN.format(at_load=at_load))
    path = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
    return {**os.environ, "PYTHONPATH": os.pathsep.join(path)}


@pytest.mark.parametrize("at_load", ["import numpy", ""], ids=["at load", "at first poll"])
@pytest.mark.parametrize("reload", [False, True], ids=["from the start", "after a reload"])
def test_a_plug_in_driver_can_import_numpy(tmp_path, instruments, at_load, reload):
    environment = install_plug_in(tmp_path, at_load)
    with_plug_in = instruments.toml().replace('"scpi"', '"averaging"')
    mean = tmp_path / "mean.txt"
    with Bench(tmp_path / "bench", instruments.toml() if reload else with_plug_in) as bench:
        daemon = bench.start("acquire", wait=False, env=environment)
        if reload:
            wait_until(lambda: instruments.answered, "polling")
            bench.write(with_plug_in)
            daemon.process.send_signal(signal.SIGHUP)
        wait_until(
            lambda: "numpy" in daemon.output or (mean.exists() and mean.read_text() == "1.5"),
            "the plug-in's first poll",
        )
        assert "numpy" not in daemon.output


def test_built_in_drivers_load_neither_numpy_nor_rich(tmp_path, instruments):
    with Bench(tmp_path, instruments.toml()) as bench:
        daemon = bench.start("acquire", env={**os.environ, "PYTHONVERBOSE": "1"})
        wait_until(lambda: instruments.answered, "polling")
        assert daemon.stop() == 0
    loaded = set(re.findall(r"import '(\w+)", daemon.output))
    assert {"pyvisa", "structlog", "amqtt"} <= loaded
    assert {"numpy", "rich"} & loaded == set()
