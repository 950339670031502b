"""What Windows does differently, imitated here: no test runs on Windows."""

import asyncio
import ctypes
import os
import threading
import time
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import pytest

from temcal.analysis import storage
from temcal.daemon.acquire.rf.state_file import RfStateFile
from temcal.daemon.alert import records
from temcal.daemon.alert import role as alert_role
from temcal.daemon.analyze import role as analyze_role
from temcal.daemon.analyze.derive.setups import amendment
from temcal.daemon.analyze.models import service
from temcal.daemon.bus.embedded import ADDRESS_FILE, host_broker
from temcal.daemon.core import child, system, tasks, windows_session
from temcal.daemon.core.logs import get_log
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import DAY_NS
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import open_store
from tests.support.daemon import Bench
from tests.support.histories import START_NS, S, cell_bench, dbm, put
from tests.support.services import wait_until


async def until(condition):
    await asyncio.to_thread(wait_until, condition, timeout_s=30, every_s=0.02)


@pytest.fixture
def wall_ns(monkeypatch):
    """A wall clock that stays within one tick, until the test sets it."""
    now_ns = [START_NS]
    monkeypatch.setattr(time, "time_ns", lambda: now_ns[0])
    return now_ns


def test_records_of_one_clock_tick_are_all_stored_in_their_order(tmp_path, wall_ns):
    config = Bench(tmp_path, cell_bench()).config
    texts = [str(number) for number in range(50)]
    made = [event("note", text) for text in texts]
    made += [records.rule_event("hot", "silenced", t, alert_role._now_ns(), {}) for t in texts]
    made += [amendment(config, 0, end_ns) for end_ns in (S, 2 * S)]
    made += [event("gap", text, START_NS) for text in ("begun", "ended")]
    put(config, [], made)
    with open_store(config) as store:
        for kind, kept in (("note", texts), ("alert", texts), ("gap", ["ended"])):
            found = store.records("bench", "event", tags={"kind": kind})
            assert [record.fields["text"] for record in found] == kept
        assert len(store.records("bench", "amendment")) == 2


def test_events_follow_a_clock_that_is_set_back_and_differ_between_processes(wall_ns, monkeypatch):
    times_ns = set()
    for process_id in (4000, 4004):
        monkeypatch.setattr(os, "getpid", lambda process_id=process_id: process_id)
        wall_ns[0] = START_NS + DAY_NS
        event("command", "with a wrong clock")
        wall_ns[0] = START_NS
        times_ns.add(event("command", "after it was put right").time_ns)
    assert [time_ns // 1000 * 1000 for time_ns in times_ns] == [START_NS] * 2


async def test_a_fit_that_hangs_is_reported_and_tried_again_for_longer(tmp_path, monkeypatch):
    config, allowed_s = Bench(tmp_path, cell_bench()).config, []
    put(config, [dbm(name, START_NS, -10) for name in ("forward", "probe")])
    is_mended = asyncio.Event()

    async def fit(job, **options):
        allowed_s.append(options.get("timeout_s"))
        if len(allowed_s) == 1:
            return await child.run_in_child(partial(time.sleep, 600), **options)
        await is_mended.wait()
        return []

    monkeypatch.setattr(service, "run_in_child", fit)
    monkeypatch.setattr(service, "FIRST_TIMEOUT_S", 0.1, raising=False)
    monkeypatch.setattr(service, "RETRY_S", 0.1)
    context = RoleContext("analyze", config)
    async with context.serving():
        running = asyncio.create_task(analyze_role.run(context))
        try:
            await until(lambda: len(allowed_s) == 2)
            assert "longer than 0.1 s" in context.describe().problem
            assert allowed_s == [0.1, 0.2]
            is_mended.set()
            await until(lambda: context.describe().problem is None)
        finally:
            await tasks.end_task(running, grace_s=5)


@pytest.mark.parametrize("ending", ["close", "log off", "shut down", "window"])
def test_windows_is_kept_waiting_until_the_program_has_tidied_up(ending):
    kernel32, user32, happened = Mock(), Mock(), []
    user32.GetMessageW.return_value = user32.DefWindowProcW.return_value = 0

    def end_session():
        on_console = kernel32.SetConsoleCtrlHandler.call_args.args[0]
        wait_until(lambda: user32.GetMessageW.called, every_s=0.01)
        on_message = user32.SetWindowLongPtrW.call_args.args[2]
        happened.append(f"Ctrl-C handled: {on_console(0)}")
        on_message(1, 0x16, 0, 0)  # another program has called the shutdown off
        if ending == "window":
            on_message(1, 0x16, 1, 0)
        else:
            on_console({"close": 2, "log off": 5, "shut down": 6}[ending])
        happened.append("ended by Windows")

    windows = threading.Thread(target=end_session)

    async def serve():
        stopped = asyncio.Event()
        stop = system.stop_and_wait(lambda: (happened.append("stop"), stopped.set()))
        windows_session.on_end(stop, kernel32, user32, ctypes.CFUNCTYPE)
        windows.start()
        await stopped.wait()
        await asyncio.sleep(0.1)
        happened.append("RF off")

    tasks.run(serve())
    windows.join()
    assert happened == ["Ctrl-C handled: 0", "stop", "RF off", "ended by Windows"]


async def test_the_embedded_broker_does_not_listen_on_the_default_loop(tmp_path, monkeypatch):
    """On Windows that is the Proactor loop, whose listener closes if a client resets."""
    monkeypatch.setattr(asyncio, "new_event_loop", Mock(side_effect=AssertionError))
    bench = Bench(tmp_path)
    bench.data_dir.mkdir()
    hosting = asyncio.create_task(host_broker(lambda: bench.config, get_log()))
    await until(lambda: hosting.done() or (bench.data_dir / ADDRESS_FILE).exists())
    assert not hosting.done()
    await tasks.end_task(hosting, grace_s=1)


async def test_a_file_that_another_program_has_open_is_replaced_once_it_is_closed(
    tmp_path, monkeypatch
):
    def refuse(name, times):
        real, left = getattr(Path, name), iter(range(times))

        def refusing(*arguments, **options):
            if next(left, None) is not None:
                raise PermissionError(13, "Access is denied")
            return real(*arguments, **options)

        monkeypatch.setattr(Path, name, refusing)

    refuse("replace", 3)
    refuse("unlink", 3)
    state = RfStateFile(tmp_path)
    await state.note(rf_on=True)
    assert RfStateFile(tmp_path).pending.rf_on
    await state.note(rf_on=False)

    monkeypatch.setattr(storage, "IN_USE_WAIT_S", 0.05)
    refuse("replace", 10**9)
    with pytest.raises(PermissionError):
        storage.write_atomically(state.file, b"")
    assert list(tmp_path.iterdir()) == []
