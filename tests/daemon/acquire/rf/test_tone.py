"""The monitoring tone, zeroing and alignment, with no `analyze` to help."""

from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from temcal.daemon.acquire.rf import tone as tone_module
from temcal.daemon.bus.api.acquire import InstrumentStatus
from temcal.daemon.core.errors import JobError
from temcal.drivers.simulator import World
from tests.support.procedures import ROLES, SHORT, simulated_lab
from tests.support.services import wait_until
from tests.support.structs import filled


def has_field(lab, field_v_per_m):
    return lambda: lab.world.true_field_v_per_m() == pytest.approx(field_v_per_m, rel=0.04)


def test_the_tone_is_made_and_kept(tmp_path):
    with simulated_lab(tmp_path, world=World(tone_on=False)) as lab:
        daemon = lab.start("acquire")
        lab.wait_for_tone()
        assert has_field(lab, 10)() and lab.generator.frequency_hz == 100e6
        if (maps := Path(f"/proc/{daemon.process.pid}/maps")).exists():
            assert "numpy" not in maps.read_text()

        lab.twins["keysight-generator"].inject("power-cycle", delay_s=0.2)
        wait_until(has_field(lab, 10), "the tone after a power cycle")
        lab.wait_for_tone()

        lab.twins["keysight-epm"].inject("refuse", once=False)
        wait_until(lambda: lab.acquire["instruments"]["meter"]["state"] == "down")
        lab.twins["keysight-generator"].ask("POW 15")
        wait_until(lambda: not lab.generator.on, "RF off, with no meter to make the tone again")
        lab.twins["keysight-epm"].clear_faults()
        lab.wait_for_tone()
        assert has_field(lab, 10)()

        switched = lab.switchings()
        lab.reload(daemon, extra='[lab]\nname = "unrelated"')
        lab.wait_for_tone()
        assert lab.switchings() == switched
        lab.reload(daemon, tone="20V/m")
        wait_until(has_field(lab, 20), "the new field")
        lab.wait_for_tone()

        lab.twins["keysight-generator"].ask("OUTP OFF")
        assert lab.wait_for_rf(False, "switched off at the generator")["held_off"]
        lab.ask("tone", "acquire")
        lab.reload(daemon, tone=None)
        lab.wait_for_rf(False, "only reads")

        highest_dbm = lab.generator.highest_power_dbm
        lab.reload(daemon, tone="100V/m")
        lab.wait_for_rf(False, "max_power")
        assert lab.generator.highest_power_dbm == highest_dbm

        lab.reload(daemon)
        lab.ask("tone", "acquire")
        assert daemon.stop() == 0 and not lab.generator.on


def test_a_meter_that_stays_down_switches_the_tone_off_without_a_hold(monkeypatch):
    interlock, meter = Mock(), Mock()
    meter.health.name = "meter"
    instruments = SimpleNamespace(forward=None, reflected=meter)
    monkeypatch.setattr(tone_module.RfInstruments, "of", lambda pool: instruments)
    tone = tone_module.Tone(interlock, pool=None)

    def look(now_s, state):
        monkeypatch.setattr(tone_module, "time", SimpleNamespace(monotonic=lambda: now_s))
        meter.status.return_value = filled(InstrumentStatus, {"state": state})
        tone._check_meters()

    for now_s, state in ((0, "down"), (9, "up"), (10, "down"), (19, "down")):
        look(now_s, state)
    assert not interlock.switch_off.called
    with pytest.raises(JobError, match="meter is down"):
        look(20, "down")
    assert interlock.switch_off.called and not interlock.hold_off.called


def test_a_tone_made_by_hand_is_left_alone(tmp_path):
    with simulated_lab(tmp_path, tone=None) as lab:
        daemon = lab.start("acquire")
        wait_until(lambda: lab.acquire["instruments"]["generator"]["polls"] > 2)
        assert daemon.stop() == 0
        assert lab.generator.on and not lab.switchings()


def test_zero_and_align_by_command_and_by_schedule(tmp_path):
    with simulated_lab(tmp_path, time_scale=0.01) as lab:
        daemon = lab.start("acquire", "record", "analyze")
        lab.wait_for_tone()
        rf_while_aligning, align = [], lab.world.align_analyzer
        lab.world.align_analyzer = lambda: (rf_while_aligning.append(lab.generator.on), align())
        assert "forward, reflected, through" in lab.temcal("zero").stdout
        assert "analyzer" in lab.temcal("align").stdout
        assert rf_while_aligning == [False]
        lab.wait_for_tone()
        wait_until(lambda: lab.events("zero") and lab.events("alignment"))

        def outcomes(job):
            return [e.data["outcome"] for e in lab.events("schedule") if e.data["job"] == job]

        short = 'frequencies = ["100MHz"]\nrepeats = 2'
        lab.reload(daemon, calibration=short, extra='[schedule]\nzero = "1s"\nalign = "1s"')
        wait_until(lambda: "done" in outcomes("zero") and "done" in outcomes("align"))
        lab.reload(daemon, calibration=short, extra='[schedule]\ncalibrate = "1s"')
        wait_until(lambda: "done" in outcomes("calibrate"))
        assert lab.ask("calibration")["label"] == "scheduled"

        lab.ask("abort")
        switched = len(lab.switchings())
        wait_until(lambda: any("held off" in e.fields["text"] for e in lab.events("schedule")))
        assert "ON" not in lab.switchings()[switched:]


def test_a_counter_without_rf_is_not_faulty(tmp_path):
    with simulated_lab(tmp_path, tone=None) as lab:
        lab.start(*ROLES)
        lab.sweep(**SHORT)
        polls = lab.acquire["instruments"]["counter"]["polls"]
        wait_until(lambda: lab.acquire["instruments"]["counter"]["polls"] > polls + 1, "two polls")
        assert lab.acquire["instruments"]["counter"]["state"] == "up"
        assert not [e for e in lab.events("instrument") if e.data["state"] == "faulty"]


def test_the_counter_gets_its_timeout_back_although_it_waits_for_a_signal(tmp_path):
    with simulated_lab(tmp_path, time_scale=1.0, tone=None, world=World(tone_on=False)) as lab:
        counter = lab.twins["keysight-53230a"]
        before = counter.ask("SYST:TIM?")
        daemon = lab.start("acquire")
        wait_until(lambda: "READ?" in counter.commands, "a poll", every_s=0.01)
        assert daemon.stop() == 0
        assert counter.ask("SYST:TIM?") == before
