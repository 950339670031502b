"""Every fault against every driver: no fault becomes a value, and readings come back unaided."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from temcal.drivers.registry import driver_names
from temcal.drivers.simulator import ALL_DRIVERS, FAULTS, SimulatedBench
from temcal.drivers.spec import ChannelSpec
from tests.drivers.mocks import opened, poll, until, values

TIMEOUT_S = 0.4
GENERATORS = ("keysight-generator", "rs-smb100a")
VALUE_FAULTS = ("nan", "infinite", "overload")
ON_A_LINK = [name for name in ALL_DRIVERS if name != "ds18b20"]
SCPI_CHANNELS = {
    "room": ChannelSpec("MEAS:TEMP? (@101)", "degC"),
    "cell": ChannelSpec("MEAS:TEMP? (@102)", "degC"),
}
AS_SENT = {
    "rs-nrp": lambda watts: 10 * math.log10(watts * 1000),
    "lakeshore-218": lambda kelvin: kelvin - 273.15,
    "lakeshore-336": lambda kelvin: kelvin - 273.15,
    "fluke-1620a": lambda fahrenheit: (fahrenheit - 32) / 1.8,
}


def checked_poll(instrument, twin):
    """Poll, and hold each value against what the twin sent intact, for that channel, just now."""
    twin.readings.clear()
    samples, fault = poll(instrument)
    convert = AS_SENT.get(instrument.spec.driver, float)
    for sample in samples:
        assert (sample.value is None) == bool(sample.fault)
        intact = [
            answer.value if sample.unit == "%RH" else convert(answer.value)
            for answer in list(twin.readings)
            if answer.channel == sample.channel and answer.fault in (None, "doubled")
        ]
        assert sample.value is None or pytest.approx(sample.value, abs=1e-9) in intact, sample
    assert fault is None or "\n" not in str(fault)
    return fault is None and all(sample.value is not None for sample in samples)


def survive(driver, fault, *, serial, any_reply=False):
    name = "keysight-3497x" if driver == "scpi" else driver
    settings = {"channels": SCPI_CHANNELS} if driver == "scpi" else {}
    with (
        SimulatedBench(drivers=[name], serial=[name] * serial, time_scale=0) as bench,
        opened(driver, bench.resources[name], TIMEOUT_S, **settings) as instrument,
    ):
        twin = bench.twins[name]
        instrument.tune(100e6)
        until(lambda: checked_poll(instrument, twin))
        twin.inject(fault, delay_s=1.5 * TIMEOUT_S, any_reply=any_reply or driver in GENERATORS)
        until(lambda: (checked_poll(instrument, twin), not twin.fault_pending)[1])
        for _ in range(2):
            until(lambda: checked_poll(instrument, twin))


def for_each(drivers, run):
    """Side by side, since most of the time goes on waiting."""
    with ThreadPoolExecutor(len(drivers)) as pool:
        outcomes = {driver: pool.submit(run, driver) for driver in drivers}
    failed = [
        f"{name}: {done.exception()!r}" for name, done in outcomes.items() if done.exception()
    ]
    assert not failed, "\n".join(failed)


def able_to_show(fault):
    return [d for d in ["scpi", *ON_A_LINK] if fault not in VALUE_FAULTS or d not in GENERATORS]


def test_every_driver_has_a_twin():
    assert set(driver_names()) == {"scpi", *ALL_DRIVERS}


@pytest.mark.parametrize("fault", FAULTS)
def test_on_a_socket(fault):
    for_each(able_to_show(fault), lambda driver: survive(driver, fault, serial=False))


@pytest.mark.parametrize("fault", ["late", "split", "empty", "endless", "doubled"])
def test_on_a_serial_line_where_reopening_cures_nothing(fault):
    for_each(able_to_show(fault), lambda driver: survive(driver, fault, serial=True))


@pytest.mark.parametrize("fault", ["late", "garbled"])
def test_when_the_fault_hits_a_status_reply(fault):
    for_each(ON_A_LINK, lambda driver: survive(driver, fault, serial=True, any_reply=True))


def test_on_one_wire():
    with (
        SimulatedBench(drivers=["ds18b20"]) as bench,
        opened("ds18b20", bench.resources["ds18b20"]) as instrument,
    ):

        def reads():
            found = [sample.value for sample in poll(instrument)[0] if not sample.fault]
            assert found in ([], [pytest.approx(23, abs=3)])
            return bool(found)

        for fault in FAULTS:
            bench.twins["ds18b20"].inject(fault, once=False)
            until(lambda: not reads())
            bench.twins["ds18b20"].clear_faults()
            until(reads)


def notices(driver, upset, *, serial):
    with (
        SimulatedBench(drivers=[driver], serial=[driver] * serial, time_scale=0) as bench,
        opened(driver, bench.resources[driver]) as instrument,
    ):
        twin = bench.twins[driver]
        instrument.tune(100e6)
        values(instrument)
        set_up = dict(twin.settings)
        upset(twin)
        assert checked_poll(instrument, twin)
        assert instrument.sessions == 2
        # An analyzer aligns as it powers up, which shows once its clock has passed a second.
        kinds = [event.kind for event in instrument.take_events()]
        assert kinds in (["reset"], ["reset", "alignment"])
        assert driver in GENERATORS or twin.settings == set_up


def test_a_power_cycle_is_noticed_on_a_link_that_stays_open():
    with_set_up = [d for d in ON_A_LINK if not d.startswith(("lakeshore", "omega"))]
    for_each(with_set_up, lambda d: notices(d, lambda twin: twin.power_cycle(), serial=True))


def test_a_preset_is_noticed_on_a_socket():
    with_preset = [d for d in ON_A_LINK if d.startswith(("keysight", "rs", "rigol"))]
    for_each(with_preset, lambda d: notices(d, lambda twin: twin.ask("*RST"), serial=False))


@pytest.mark.parametrize("intact", [",%,", ",%,20"])
def test_a_dewk_reply_that_is_garbled_beside_its_values_gives_none(intact):
    with (
        SimulatedBench(drivers=["fluke-1620a"], time_scale=0) as bench,
        opened("fluke-1620a", bench.resources["fluke-1620a"]) as instrument,
    ):
        twin = bench.twins["fluke-1620a"]
        until(lambda: checked_poll(instrument, twin))
        reply = twin._channel_reply
        twin._channel_reply = lambda n: reply(n).replace(intact, intact[:-1] + "?" + intact[-1])
        assert all(sample.value is None for sample in poll(instrument)[0])
