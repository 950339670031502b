"""An instrument's thread and its health, with a scripted instrument."""

import threading
from types import SimpleNamespace

from temcal.daemon.acquire import instrument_thread as thread_module
from temcal.daemon.acquire.health import InstrumentHealth
from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.acquire.stamping import Stamper
from temcal.daemon.core.logs import Throttle, get_log
from temcal.drivers.instrument import Sample


def health(events):
    return InstrumentHealth("logger", ["room"], events.append, lambda: None, get_log())


def delivered_by(poll):
    """The values of one poll, which gets the owner and must stop it."""
    readings, closed = [], threading.Event()
    instrument = SimpleNamespace(
        poll=lambda: poll(thread), identity=None, notes=[], take_events=list, close=closed.set
    )
    settings = SimpleNamespace(interval_s=60, timeout_s=1, channels={})
    stamper = Stamper(lambda: 0, {}, bench_is_simulated=True)
    thread = InstrumentThread(instrument, settings, stamper, health([]), readings.extend)
    thread.start()
    assert closed.wait(60)
    return [reading.value for reading in readings]


def test_a_reply_that_waited_through_a_sleep_is_dropped_and_one_at_a_stop_is_kept(monkeypatch):
    def poll(thread):
        yield Sample("room", 1.0, "degC")
        monkeypatch.setattr(thread_module, "elapsed_s", lambda: 8 * 3600)
        yield Sample("room", 2.0, "degC")
        thread.stop()
        yield Sample("room", 3.0, "degC")

    monkeypatch.setattr(thread_module, "elapsed_s", lambda: 0)
    assert delivered_by(poll) == [1.0, 3.0]


def test_a_flapping_instrument_floods_nothing_and_its_last_state_is_recorded():
    events, now_s = [], [0.0]
    flapping = health(events)
    flapping._throttle = Throttle(60, burst=5, clock=lambda: now_s[0])
    for _ in range(100):
        flapping.failed("no reply")
        flapping.answered(0.1, {}, None)
    now_s[0] = 61
    flapping.answered(0.1, {}, None)
    assert [event.data["state"] for event in events] == ["down", "up"] * 3


def test_a_fault_that_changes_its_cause_is_kept_up_to_date_without_an_event():
    events = []
    faulty = health(events)
    for fault in ("no value", "overload"):
        faulty.answered(0.1, {"room": fault}, None)
    assert faulty.status("scpi", paused=False).faults == {"room": "overload"} and len(events) == 1
