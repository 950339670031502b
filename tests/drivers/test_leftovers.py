"""Whatever another user sets, before or during temcal's work, never shows in a value."""

import contextlib
import copy
from types import SimpleNamespace

import pytest

from temcal.drivers.faults import Stale
from temcal.drivers.simulator import ManualClock, SimulatedBench, World
from temcal.drivers.spec import ChannelSpec
from tests.drivers.mocks import LineServer, opened, values

KEYSIGHT_METER = [
    "SENS:CORR:GAIN2 20",
    "SENS:CORR:DCYC:STAT ON",
    "SENS:CORR:DCYC 25PCT",
    "CALC:GAIN -6",
    "CALC:REL:AUTO ONCE",
    "SENS:POW:AC:RANG 0",
    "SENS:MRAT FAST",
    "SENS:FREQ 3GHZ",
    "UNIT:POW W",
    "FORM REAL",
    "TRIG:SOUR BUS",
    "INIT:CONT ON",
]
ANALYZER = [
    "DET NEG",
    "CALC:MARK:TRAC 2",
    "BAND:VID 10;:SWE:TIME 1MS",
    "SWE:TIME 1MS;:BAND 100",
    "TRIG:SOUR EXT",
    "UNIT:POW DBUV",
    "FREQ:CENT 2MHZ",
]
ONE_MARKER = [
    "CALC:MARK:MODE DELT",
    "CALC:MARK:FUNC NOIS",
    "CORR:CSET:ALL ON",
    "POW:GAIN ON",
]
TRACE_MODES = ("VIEW", "MAXH", "MINH", "AVER")
GENERATOR = ["POW:OFFS -10", "FREQ:OFFS 1MHZ", "CORR ON", "UNIT:POW DBUV"]
LEFTOVERS = {
    "keysight-epm": [
        *KEYSIGHT_METER,
        "SENS1:CORR:CSET2:STAT ON",
        "SENS2:CORR:CSET2:STAT ON",
        "SENS2:CORR:GAIN2 -3",
        "CALC2:GAIN 3",
        'CALC1:MATH "(SENS2)"',
    ],
    "keysight-u2000": KEYSIGHT_METER,
    "rs-nrp": [
        "CORR:OFFS 20;OFFS:STAT ON",
        "CORR:DCYC:STAT ON",
        "SGAM:MAGN 0.9;CORR:STAT ON",
        "TRIG:SOUR INT",
        "UNIT:POW DBM",
        "INIT:CONT ON",
        "FREQ 3GHZ",
    ],
    "keysight-xseries": [
        *ANALYZER,
        *ONE_MARKER,
        *(f"TRAC1:TYPE {mode}" for mode in TRACE_MODES[1:]),
        "TRAC1:UPD OFF",
        "AVER ON",
        "CALC:MARK:MODE FIX",
        "DISP:WIND:TRAC:Y:RLEV:OFFS 10",
        "CORR:SA:GAIN 30",
        "CORR:IMP 75",
        "FREQ:OFFS 1MHZ",
    ],
    "rs-fsv": [
        *ANALYZER,
        *(f"DISP:TRAC1:MODE {mode}" for mode in TRACE_MODES),
        "DISP:TRAC:Y:RLEV:OFFS 10",
        "CORR:TRAN ON",
        "INP:GAIN:STAT ON",
        "INP:IMP 75",
        "CALC:MATH:STAT ON",
        "FREQ:OFFS 1MHZ",
    ],
    "rigol-dsa800": [
        *ANALYZER,
        *ONE_MARKER,
        *(f"TRAC1:MODE {mode}" for mode in TRACE_MODES),
        "DISP:WIN:TRAC:Y:SCAL:RLEV:OFFS 10",
        "INP:IMP 75",
    ],
    "keysight-53230a": [
        "CALC:SCAL:GAIN 2;STAT ON;:CALC:STAT ON",
        "CONF:PER (@1);:INP:IMP 50",
        "INP:FILT ON",
        "SAMP:COUN 3",
        "SYST:TIM INF;:TRIG:SOUR EXT",
    ],
    "keysight-3497x": [
        "CALC:SCAL:GAIN 1.1,(@102);STAT ON,(@102)",
        "UNIT:TEMP F,(@101)",
        "TEMP:TRAN:TC:RJUN:TYPE FIX,(@101)",
        "TEMP:TRAN:FRTD:RES 101,(@102)",
        "ROUT:SCAN (@102,103)",
        "FORM:READ:CHAN ON",
        "TRIG:COUN 2",
    ],
    "keysight-generator": [*GENERATOR, "PULM:STAT ON;:OUTP:MOD ON", "FREQ:MULT 2"],
    "rs-smb100a": [*GENERATOR, "PULM:STAT ON;:MOD:STAT ON"],
}
GENERATORS = ("keysight-generator", "rs-smb100a")
ALL = [(driver, command) for driver, commands in LEFTOVERS.items() for command in commands]
READERS = [case for case in ALL if case[0] not in GENERATORS]
CHANNELS = {"keysight-3497x": {"room": ChannelSpec(), "cell": ChannelSpec(sensor="pt100")}}


class Rig:
    def __init__(self, bench, instrument):
        self.world, self.instrument = bench.world, instrument
        self.twin = bench.twins[instrument.spec.driver]

    def meddle(self, command):
        refused = len(self.twin.refusals)
        self.twin.ask(command)
        assert len(self.twin.refusals) == refused

    def expect_truth(self, found):
        world = self.world
        assert set(found) == set(self.instrument.inputs)
        for channel, value in found.items():
            # The reflected sensor's zero is a large part of its reading.
            within = {"counter": 10, "reflected": 0.3}.get(channel, 0.15)
            assert value == pytest.approx(world.sample()[channel], abs=within), channel

    def follows_the_level(self):
        for step_db in (0, -2, 4):
            self.world.generator.power_dbm += step_db
            self.expect_truth(values(self.instrument))


@contextlib.contextmanager
def rigged(driver, **settings):
    settings = {"channels": CHANNELS.get(driver, {}), "timeout_s": 3, **settings}
    with (
        SimulatedBench(drivers=[driver], world=World(clock=ManualClock()), time_scale=0) as bench,
        opened(driver, bench.resources[driver], **settings) as instrument,
    ):
        instrument.tune(100e6)
        yield Rig(bench, instrument)


@pytest.mark.parametrize(("driver", "command"), READERS)
def test_left_on_before_connecting(driver, command):
    with rigged(driver) as rig:
        rig.meddle(command)
        rig.follows_the_level()
        assert rig.instrument.sessions == 1 and not rig.twin.refusals


@pytest.mark.parametrize(("driver", "command"), READERS)
def test_switched_on_while_polling(driver, command):
    with rigged(driver) as rig:
        values(rig.instrument)
        recorded = rig.instrument.settings
        rig.meddle(command)
        rig.follows_the_level()
        assert [event.kind for event in rig.instrument.take_events()] == ["reset"]
        assert rig.instrument.settings == recorded


@pytest.mark.parametrize(("driver", "command"), ALL)
def test_switched_on_in_the_middle_of_a_step(driver, command):
    def tune(it):
        if driver != "keysight-3497x":
            it.set_frequency_hz(100e6)

    def step(it):
        rig.meddle(command)
        # Tuning must not make the change the new normal. Its own commands may undo the change.
        if driver != "keysight-53230a" and not command.removeprefix("SENS:").startswith("FREQ"):
            tune(it)

    with rigged(driver) as rig:
        rig.instrument.use(tune)
        with pytest.raises(Stale):
            rig.instrument.use(step)
        if driver not in GENERATORS:
            rig.expect_truth(rig.instrument.use(lambda it: {n: it.read(n) for n in it.channels}))


@pytest.mark.parametrize("after_a_tone", [False, True])
@pytest.mark.parametrize(("driver", "command"), [case for case in ALL if case[0] in GENERATORS])
def test_a_generator_gives_what_was_asked(driver, command, after_a_tone):
    def tone(it):
        return it.set_frequency_hz(200e6), it.set_level_dbm(-5)

    with rigged(driver) as rig:
        if after_a_tone:
            rig.instrument.use(tone)
        rig.meddle(command)
        assert rig.instrument.use(tone) == (200e6, -5)
        assert (rig.world.generator.frequency_hz, rig.world.generator.power_dbm) == (200e6, -5)


@pytest.mark.parametrize("driver", GENERATORS)
@pytest.mark.parametrize("rf_is_temcals", [True, False])
def test_polling_clears_a_generator_only_under_temcal_s_own_tone(driver, rf_is_temcals):
    with rigged(driver) as rig:
        rig.instrument.use(lambda it: (it.set_level_dbm(-5), it.set_output(rf_is_temcals)))
        rig.meddle("CORR ON;:OUTP ON")
        values(rig.instrument)
        assert (rig.world.generator.power_dbm == -5) == rf_is_temcals
        assert "user correction" in rig.instrument.take_events()[0].text


@pytest.mark.parametrize(("driver", "command"), ALL)
def test_a_borrowed_instrument_is_given_back_as_it_was(driver, command):
    with rigged(driver) as rig:
        rig.meddle(command)
        if driver in ("keysight-xseries", "rs-fsv", "rigol-dsa800"):
            rig.meddle("FREQ:SPAN 1MHZ")  # brings the coupled settings into step
        before = copy.deepcopy(rig.twin.settings)
        with rig.instrument.borrowed():
            rig.expect_truth(values(rig.instrument))
        assert rig.twin.settings == before and not rig.twin.errors


@pytest.mark.parametrize("reply", [None, "0"], ids=["silence", "its present level"])
def test_a_generator_that_does_not_know_its_range_still_serves(reply):
    with rigged("keysight-generator") as rig, LineServer({}) as server:
        server.replies = SimpleNamespace(
            get=lambda line: reply if line.endswith(("MIN", "MAX")) else rig.twin.ask(line) or None
        )
        with opened("keysight-generator", server.resource, timeout_s=0.5) as instrument:
            assert instrument.use(lambda generator: generator.set_level_dbm(-20)) == -20
