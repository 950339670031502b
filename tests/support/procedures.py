"""The simulated bench with a daemon on it, for tests of procedures."""

import re
import signal
from contextlib import contextmanager

from temcal.daemon.tools.simulation import config_text
from temcal.drivers.simulator import SimulatedBench, World
from tests.support.cli import TEMCAL, temcal
from tests.support.daemon import Bench, ask
from tests.support.services import Process, wait_until

ROLES = ("acquire", "record", "analyze")
ENDLESS = {"repeats": 100}
SHORT = {"frequencies_hz": [50e6, 200e6], "repeats": 2}


def without(text, *sections):
    for section in sections:
        text, found = re.subn(rf"(?ms)^\[{re.escape(section)}\]\n.*?(?=^\[[a-z]|\Z)", "", text)
        assert found, section
    return text


class Lab(Bench):
    def __init__(self, folder, simulator, *, broker=None, **settings):
        super().__init__(folder, broker=broker)
        self.simulator, self.world, self.twins = simulator, simulator.world, simulator.twins
        self.generator = simulator.world.generator
        self._template = without(config_text(simulator), "bench", "alerts.room-range")
        self.configure(**settings)

    def configure(self, *, calibration="", tone="10V/m", absent=(), extra="", edit=lambda t: t):
        text = without(self._template, *absent).replace('interval = "1s"', 'interval = "0.2s"')
        text = text.replace("[calibration]\n", f"[calibration]\n{calibration}\n")
        text = text.replace('field = "10V/m"', f'field = "{tone}"' if tone else "")
        self.write(edit(text) + extra)

    def reload(self, daemon, **settings):
        before = daemon.output.count("bench.toml reloaded")
        self.configure(**settings)
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: daemon.output.count("bench.toml reloaded") > before, "the reload")

    def ask(self, name, role="analyze", **arguments):
        return ask(self.address, role, name, **arguments)

    def temcal(self, command, *arguments, **options):
        return temcal(command, "-c", self.file, *arguments, **options)

    def client(self, *arguments):
        return Process([*TEMCAL, "calibrate", "-c", self.file, *arguments], self.folder / "client")

    def wait_for(self, *states, done=0):
        def reached():
            found = self.ask("progress")
            return found and found["state"] in states and found["done"] >= done and found

        return wait_until(reached, f"the state {states}")

    def sweep(self, **request):
        """Run to the end, and return the stored calibration."""
        run_id = self.ask("calibrate", **request)["id"]
        ended = self.wait_for("done", "failed", "aborted")
        assert ended["state"] == "done", ended
        return self.ask("calibration", id=run_id, raw=True)

    def start_sweeping(self, **request):
        self.ask("calibrate", **ENDLESS | request)
        return self.wait_for("running", done=2)

    @property
    def acquire(self):
        return self.detail("acquire") or {"rf": {"why": ""}, "problem": None}

    def wait_for_rf(self, on, why):
        """Until `acquire` says so. The simulator must then agree."""

        def said():
            rf = self.acquire["rf"]
            return why in rf["why"] and rf["on"] is on and rf

        rf = wait_until(said, f"RF {on}: {why}")
        assert self.generator.on is on
        return rf

    def wait_for_tone(self):
        self.wait_for_rf(True, "the monitoring tone")

    @property
    def auto_alignment(self):
        return self.twins["keysight-xseries"].settings["auto_align"]

    def switchings(self):
        commands = list(self.twins["keysight-generator"].commands)
        return [line.split()[1] for line in commands if line.startswith("OUTP:STAT ")]


@contextmanager
def simulated_lab(folder, *, time_scale=0.0, world=None, **settings):
    simulator = SimulatedBench(world=world or World(), time_scale=time_scale, record_limit=None)
    with simulator, Lab(folder, simulator, **settings) as lab:
        yield lab
