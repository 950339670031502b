"""A clock that is set back, and a second PC with the same bench name."""

import asyncio
import dataclasses
import time
from contextlib import asynccontextmanager

import pytest
from msgspec.structs import replace

from temcal.daemon.analyze import role
from temcal.daemon.analyze.derive.live import LiveDeriver
from temcal.daemon.analyze.derive.setups import prepare_present_setup
from temcal.daemon.analyze.model_store import ModelStore
from temcal.daemon.analyze.models import service
from temcal.daemon.bench.setup_record import Setup, changes_in
from temcal.daemon.bus.api.acquire import AcquireDetail
from temcal.daemon.bus.api.status import RoleStatus
from temcal.daemon.bus.messages import Batch
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import open_store
from tests.support.daemon import Bench
from tests.support.histories import (
    START_NS,
    S,
    c_r_by_hand,
    cell_bench,
    command,
    dbm,
    fit_now,
    hours,
    put,
    repair,
    values,
)
from tests.support.services import wait_until
from tests.support.structs import filled

T = START_NS
BY_HAND = c_r_by_hand(10, -60)


def polls(start_ns, count, generator_db=0.0):
    return [
        dbm(channel, start_ns + n * S + phase_ns, level_dbm + generator_db)
        for n in range(count)
        for channel, phase_ns, level_dbm in (("forward", 0, -10), ("probe", 4 * S // 10, -60))
    ]


def batches(*pieces):
    where = {"bench": "bench", "source": "acquire", "origin": "o", "session": "s", "journal": "j"}
    for n, readings in enumerate(pieces):
        yield Batch(version=1, first=n, end=n + 1, live=True, readings=readings, **where)


@asynccontextmanager
async def running(*jobs):
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in jobs]
        yield
        for task in tasks:
            task.cancel()


async def until(condition):
    await asyncio.to_thread(wait_until, condition, timeout_s=30, every_s=0.02)


@pytest.mark.parametrize("cut", [16, 20, 21], ids=["within a batch", "between two", "at its end"])
async def test_live_values_go_on_when_the_clock_is_set_back(tmp_path, cut):
    config, made = Bench(tmp_path, cell_bench()).config, []
    readings = polls(T, 10) + polls(T - 3600 * S + 1, 10, generator_db=0.5)
    live = LiveDeriver(config, prepare_present_setup(config), made.extend)
    for batch in batches(readings[:cut], readings[cut:], polls(T - 3590 * S + 1, 1, 0.5)[:1]):
        live.receive(batch)
    with open_store(config) as store:
        async with running(live.run(), live.load_missed_history(store, lambda: None)):
            await until(lambda: made)
    found = {r.time_ns: r.value for r in made if r.channel == "c_r"}
    assert found == pytest.approx({r.time_ns: BY_HAND for r in readings if r.channel == "probe"})


def test_a_time_that_came_twice_keeps_its_live_values_and_mixes_none(tmp_path):
    bench = Bench(tmp_path, cell_bench())
    back_ns = T + 50 * S + S // 2 + 1
    readings = polls(T, 100) + polls(back_ns, 100, generator_db=0.5)
    put(bench.config, readings, [event("clock", "", back_ns, step_s=-49.5)])
    probes_ns = [r.time_ns for r in readings if r.channel == "probe"]
    live = [Reading("c_r", t, BY_HAND, "(V/m)/√W", setup="then") for t in probes_ns[60:70]]
    put(bench.config, live)
    repair(bench.config, T + 200 * S)
    assert "the clock was set back" in command(bench, "reprocess")
    found = values(bench, "c_r")
    assert found == pytest.approx(dict.fromkeys(found, BY_HAND))
    assert found.keys() >= {*probes_ns[:49], *probes_ns[-49:]}
    assert all(reading in bench.readings("c_r") for reading in live)


async def test_a_namesake_neither_fits_nor_repairs_the_other_pcs_history(tmp_path, monkeypatch):
    monkeypatch.setattr(role, "LOOK_EVERY_S", 0.02)
    bench = Bench(tmp_path, cell_bench())
    put(bench.config, polls(T, 10))
    context, turns = RoleContext("analyze", bench.config), []
    context.sender.refused = "Another PC has this name."
    real_targets_of = role.targets_of
    monkeypatch.setattr(role, "targets_of", lambda c: turns.append(1) or real_targets_of(c))
    monkeypatch.setattr(service, "run_in_child", lambda *_, **__: pytest.fail("it has fitted"))
    async with context.serving(), running(role.run(context)):
        await until(lambda: len(turns) > 5)
        assert "another PC" in context.describe().problem
        assert not bench.readings("c_r")
        context.sender.refused = None
        await until(lambda: bench.readings("c_r"))


@pytest.mark.parametrize("name_is_taken", [False, True])
async def test_a_namesake_takes_no_temperatures_from_the_store(fitted, name_is_taken):
    config, active_periods = fitted
    live = LiveDeriver(
        config, prepared := prepare_present_setup(config), lambda _: None, lambda: name_is_taken
    )
    live.begin(config, prepared, active_periods)
    live.receive(next(batches(polls(time.time_ns(), 2))))
    with open_store(config) as store:
        async with running(live.run(), live.load_missed_history(store, lambda: None)):
            await until(lambda: live.sample_count)
    assert (live.hold().at(time.time_ns()) is None) == name_is_taken


@pytest.mark.parametrize("told_by", ["record", "status"])
@pytest.mark.parametrize(("measured_in", "corrected"), [("default", True), ("other", False)])
async def test_a_reading_keeps_the_configuration_of_acquire_when_analyze_reloads_first(
    fitted, told_by, measured_in, corrected
):
    config, active_periods = fitted
    made, now_ns = [], time.time_ns() // S * S
    live = LiveDeriver(config, prepared := prepare_present_setup(config), made.extend)
    monitor = dataclasses.replace(config.monitor, configuration=measured_in)
    record = Setup.of(dataclasses.replace(config, monitor=monitor)).record(now_ns - S)
    first, second = batches(polls(now_ns, 2), polls(now_ns + 2 * S, 2))
    if told_by == "record":
        first = replace(first, records=[record])
    else:
        detail = replace(filled(AcquireDetail, {}), changes=changes_in(record))
        live.hear(filled(RoleStatus, {"detail": detail}))
    with open_store(config) as store:
        async with running(live.run(), live.load_missed_history(store, lambda: None)):
            live.receive(first)
            await until(lambda: live.sample_count)
            live.begin(config, prepared, active_periods)
            live.receive(second)
            await until(lambda: any(r.time_ns > now_ns + 2 * S for r in made))
    assert any(reading.channel == "c_r_corrected" for reading in made) == corrected


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    config = Bench(tmp_path_factory.mktemp("fitted"), cell_bench()).config
    put(config, hours(6, start_ns=time.time_ns() // S * S - 6 * 3600 * S))
    fit_now(config)
    return config, ModelStore(config.data_dir).active_periods()
