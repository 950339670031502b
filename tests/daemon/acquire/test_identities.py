"""Two meters of one model, which come back on each other's port."""

import json
import shutil
import signal
import time

import pytest

from temcal.daemon.acquire.identity_memory import swap_problem
from temcal.drivers.replies import parse_identity
from temcal.drivers.simulator import SimulatedBench
from tests.support.daemon import Bench
from tests.support.frozen import FORMATS
from tests.support.histories import command
from tests.support.services import wait_until

DRIVER = "keysight-epm"


def identity(serial, firmware="A2.01.06"):
    return f"Agilent Technologies,N1914A,{serial},{firmware} SIMULATED"


class Meters(Bench):
    """Each entry gives one channel, of its own name."""

    def __init__(self, folder, simulators):
        super().__init__(folder)
        self.twins = [each.twins[DRIVER] for each in simulators]
        self._resources = [each.resources[DRIVER] for each in simulators]
        self.plug("MY1", "MY2")
        self.wire(left=0, right=1)

    def wire(self, **ports):
        self.write(
            "".join(
                f'[instruments.{name}]\ndriver = "{DRIVER}"\ninterval = "0.1s"\n'
                f'resource = "{self._resources[port]}"\n'
                f'channels.{name} = {{ input = 1, sensor = "E9304A" }}\n'
                for name, port in ports.items()
            )
        )

    def plug(self, *serials):
        """Which meter is on each port. None leaves a port dead."""
        for twin in self.twins:
            self.unplug(twin)
        for twin, serial in zip(self.twins, serials, strict=True):
            if serial is not None:
                twin.identity = identity(serial)
                twin.commands.clear()
                twin.clear_faults()

    def unplug(self, twin):
        if twin.commands:
            twin.inject("close", once=False, any_reply=True)
            wait_until(lambda: not self.is_polled(twin), "the link to drop")
        twin.inject("refuse", once=False)

    def is_polled(self, twin):
        entries = self.config.instruments
        resource = self._resources[self.twins.index(twin)]
        states = self.detail("acquire").get("instruments", {})
        return any(
            e["state"] == "up" and entries[n].resource == resource for n, e in states.items()
        )

    def run(self):
        self.daemon = self.start("acquire", "record")

    def restart(self, *serials, **ports):
        assert self.daemon.stop() == 0
        if serials:
            self.plug(*serials)
        if ports:
            self.wire(**ports)
        self.run()

    def state(self, name):
        return self.detail("acquire")["instruments"][name]

    def wait_for_readings(self, *names):
        since_ns = time.time_ns()
        for name in names or self.config.instruments:
            wait_until(lambda n=name: any(r.time_ns > since_ns for r in self.readings(n)), name, 15)

    def wait_for_refusal(self, name, owner):
        def problem():
            return f"`{owner}`" in (said := self.state(name)["problem"] or "") and said

        return wait_until(problem, f"the refusal of {name}", 15)

    def failures(self):
        return sum(self.state(name)["failures"] for name in self.config.instruments)

    def news(self):
        now_ns = time.time_ns()
        wait_until(
            lambda: (self.statuses()["acquire"].stored_through_ns or 0) > now_ns, "the store"
        )
        return [each.data["what"] for each in self.events("identity")]


@pytest.fixture
def meters(tmp_path):
    with (
        SimulatedBench(drivers=[DRIVER], time_scale=0) as one,
        SimulatedBench(drivers=[DRIVER], time_scale=0) as other,
        Meters(tmp_path, [one, other]) as bench,
    ):
        yield bench


@pytest.fixture
def known(meters):
    meters.run()
    meters.wait_for_readings()
    return meters


def test_swapped_meters_are_refused_until_the_file_is_mended(known):
    known.plug("MY2", "MY1")
    swapped_ns = time.time_ns()
    problem = known.wait_for_refusal("left", "right")
    assert all(words in problem for words in ("`left`", "MY2", "resource", "temcal accept"))
    known.wait_for_refusal("right", "left")
    known.restart()
    known.wait_for_refusal("left", "right")
    known.wait_for_refusal("right", "left")
    assert {line for twin in known.twins for line in twin.commands} == {"*IDN?"}
    assert all(r.time_ns < swapped_ns for name in ("left", "right") for r in known.readings(name))

    assert swap_problem(known.config, "left", parse_identity(identity("MY2"))) in problem
    assert swap_problem(known.config, "left", parse_identity(identity("MY1"))) is None

    known.wire(left=1, right=0)
    known.daemon.process.send_signal(signal.SIGHUP)
    known.wait_for_readings()
    assert known.news() == []


def test_one_that_comes_back_alone_is_refused(known):
    known.restart("MY2", None)
    known.wait_for_refusal("left", "right")
    assert set(known.twins[0].commands) == {"*IDN?"}
    known.plug(None, None)
    wait_until(lambda: "`right`" not in known.state("left")["problem"], "the meter to go")
    assert json.loads(command(known, "accept", "--json"))["accepted"] == []


def test_a_refusal_makes_the_other_entry_look_again(known):
    """A serial line stays open when its far end is plugged into another meter."""
    known.twins[0].identity, known.twins[1].identity = identity("MY2"), identity("MY1")
    known.twins[0].inject("close")
    known.wait_for_refusal("right", "left")
    assert known.state("left")["state"] == "down"


def test_an_entry_s_meter_stays_its_own_while_a_stranger_is_on_its_port(known):
    known.restart("MY3", None)
    known.wait_for_readings("left")
    known.plug("MY3", "MY1")
    known.wait_for_refusal("right", "left")
    assert known.news() == ["new"]


def test_a_new_entry_does_not_take_the_meter_of_one_that_is_down(meters):
    meters.wire(left=0)
    meters.run()
    meters.wait_for_readings()
    meters.restart(None, "MY1", left=0, right=1)
    meters.wait_for_refusal("right", "left")
    assert not meters.readings("right")


def test_a_deliberate_exchange_is_accepted_in_one_step(known):
    known.restart("MY2", "MY1")
    known.wait_for_refusal("left", "right")
    known.wait_for_refusal("right", "left")
    assert "`left` is now Agilent Technologies N1914A MY2" in command(known, "accept")
    known.wait_for_readings()
    assert known.detail("acquire")["changes"]["held"] == []
    known.restart("MY1", "MY2")
    known.wait_for_refusal("left", "right")


@pytest.mark.parametrize("serial", ["", "0", "SIMULATED", "MY1"])
def test_meters_that_cannot_be_told_apart_lose_no_reading(meters, serial):
    meters.plug(serial, serial)
    meters.wire(left=0)
    meters.run()
    meters.wait_for_readings()
    meters.restart(right=1, left=0)
    meters.wait_for_readings()
    assert (meters.failures(), meters.news()) == (0, [])


def test_entries_may_share_a_meter_also_when_it_is_replaced(meters):
    meters.wire(left=0, right=0)
    meters.run()
    meters.wait_for_readings()
    assert meters.failures() == 0
    meters.restart("MY3", None)
    meters.wait_for_readings()
    assert (meters.failures(), meters.news()) == (0, ["new", "new"])


def test_a_new_name_or_firmware_is_no_change_and_a_removed_entry_owns_nothing(known):
    known.twins[0].identity = identity("MY1", "B1.00")
    known.file.write_text(known.file.read_text().replace("instruments.right", "instruments.other"))
    known.restart()
    known.wait_for_readings("left", "right")
    assert (known.failures(), known.news()) == (0, [])
    known.restart(left=1)
    known.wait_for_readings()
    assert (known.failures(), known.news()) == (0, ["new"])


def test_the_frozen_file(meters):
    meters.data_dir.mkdir()
    shutil.copy(FORMATS / "identities-v1.json", meters.data_dir / "identities.json")
    meters.plug("MY2", None)
    meters.run()
    meters.wait_for_refusal("left", "right")
    (change,) = meters.detail("acquire")["changes"]["held"]
    assert (change["channel"], change["since_ns"]) == ("left", 1_767_225_600 * 10**9)


def test_a_damaged_file_is_set_aside(meters):
    meters.data_dir.mkdir()
    (meters.data_dir / "identities.json").write_text('{"version": 1, "entries": [')
    meters.run()
    meters.wait_for_readings()
    assert meters.news() == ["damaged"]
    assert len(list(meters.data_dir.glob("identities.json*"))) == 2


def test_a_file_that_cannot_be_written_stops_neither_polling_nor_the_check(known):
    (file := known.data_dir / "identities.json").unlink()
    file.mkdir()
    known.plug("MY3", "MY2")
    known.wait_for_readings()
    known.plug("MY2", "MY3")
    known.wait_for_refusal("right", "left")
    assert "identities.json cannot be written" in known.detail("acquire")["problem"]
