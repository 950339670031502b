"""The grid, the clock and corrections."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.acquire.clock import Clock
from temcal.daemon.acquire.instrument_thread import Grid
from temcal.daemon.acquire.stamping import Stamper
from temcal.drivers.instrument import Sample

HOUR_NS = 3600 * 10**9


@given(st.lists(st.floats(0, 0.35), max_size=200))
def test_the_grid_does_not_creep_however_late_the_polls_end(delays_s):
    grid, now_s, slots = Grid(0.1, now_s=50.0, wall_s=1000.03), 50.0, 0
    for delay_s in delays_s:
        due_s, missed = grid.advance(now_s)
        slots += missed + 1
        assert due_s == pytest.approx(49.97 + slots * 0.1, abs=1e-9)
        assert now_s - 1e-9 <= due_s <= now_s + 0.1 + 1e-9
        now_s = due_s + delay_s


class FakeTime:
    def __init__(self):
        self.wall_ns, self.monotonic_ns, self.events = 1000 * HOUR_NS, 0, []

    def clock(self, last_ns=None):
        return Clock(self.events.append, last_ns, lambda: self.wall_ns, lambda: self.monotonic_ns)

    def stamps_for_an_hour(self, clock):
        for _ in range(60):
            self.wall_ns += HOUR_NS // 60
            self.monotonic_ns += HOUR_NS // 60
            yield clock.now_ns()


def test_clock_steps_are_recorded_and_overwrite_nothing():
    fake = FakeTime()
    clock = fake.clock()
    stamps = list(fake.stamps_for_an_hour(clock))
    for step_h in (8, -1, -1):
        fake.wall_ns += step_h * HOUR_NS
        stamps += fake.stamps_for_an_hour(clock)

    assert len(set(stamps)) == 240
    assert abs(stamps[-1] - fake.wall_ns) < 1000
    assert [event.data["step_s"] for event in fake.events] == [8 * 3600, -3600, -3600]


def test_a_clock_with_coarse_ticks_gives_no_time_twice():
    fake = FakeTime()
    clock, stamps = fake.clock(), []
    for _ in range(3):
        stamps += [clock.now_ns() for _ in range(5)]
        fake.wall_ns += 15_600_000
        fake.monotonic_ns += 15_600_000
    assert stamps == sorted(set(stamps))
    assert {stamp % 1000 for stamp in stamps} == {0} and not fake.events


def test_a_clock_set_back_while_stopped_overwrites_nothing():
    fake = FakeTime()
    before = list(fake.stamps_for_an_hour(fake.clock()))
    fake.wall_ns -= HOUR_NS
    assert not set(before) & set(fake.stamps_for_an_hour(fake.clock(last_ns=before[-1])))
    assert len(fake.events) == 1


@pytest.mark.parametrize(
    ("read_c", "corrected_c", "quality"),
    [(20, 20.1, "good"), (22.5, 22.7, "good"), (25, 25.3, "good"), (30, 30.3, "extrapolated")],
)
def test_a_thermometers_correction_keeps_the_raw_value(read_c, corrected_c, quality):
    stamper = Stamper(lambda: 7, {"room": ((20.0, 0.1), (25.0, 0.3))}, bench_is_simulated=False)
    reading = stamper.reading(Sample("room", read_c, "degC"), "good", simulated=False)
    assert (reading.value, reading.raw) == (pytest.approx(corrected_c), read_c)
    assert reading.quality == quality
