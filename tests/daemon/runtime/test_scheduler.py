"""Days of a schedule, on a clock that the test moves."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from temcal.daemon.bus.api.steps import Busy
from temcal.daemon.config.schedule import Schedule
from temcal.daemon.config.schema import read_table
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.runtime import scheduler
from temcal.daemon.runtime.scheduler import Scheduler
from tests.support.frozen import FORMATS

BERLIN = ZoneInfo("Europe/Berlin")


class Days:
    def __init__(self, folder, when, start):
        self.file = folder / "schedule.json"
        self.schedule = read_table(Schedule, {"zero": when, "timezone": "Europe/Berlin"})
        self.now_s = datetime.fromisoformat(start).replace(tzinfo=BERLIN).timestamp()
        self.ran, self.records, self.failures = [], [], []
        self.restart()

    def restart(self):
        jobs = {"zero": self.job}
        self.scheduler = Scheduler(
            self.file, jobs, self.schedule, self.records.append, lambda: self.now_s
        )

    async def job(self):
        if self.failures:
            raise self.failures.pop()
        self.ran.append(f"{datetime.fromtimestamp(self.now_s, BERLIN):%a %H:%M}")

    async def live(self, hours, *, restarting=False):
        for _ in range(round(hours * 6)):
            await self.scheduler.run_due()
            if restarting:
                self.restart()
                await self.scheduler.run_due()
            self.now_s += 600

    @property
    def outcomes(self):
        return [record.data["outcome"] for record in self.records]


@pytest.mark.parametrize("restarting", [False, True])
@pytest.mark.parametrize(
    ("when", "start", "expected"),
    [
        (["02:30", "Sun 14:00"], "2026-03-07T12:00", ["Sun 02:30", "Sun 14:00", "Mon 02:30"]),
        ("02:30", "2026-03-28T12:00", ["Sun 03:30", "Mon 02:30"]),  # no such time on Sunday
        ("02:30", "2026-10-24T12:00", ["Sun 02:30", "Mon 02:30"]),  # it comes twice
        ("20h", "2026-03-07T12:00", ["Sun 08:00", "Mon 04:00"]),
    ],
)
async def test_each_turn_runs_once(tmp_path, when, start, expected, restarting):
    days = Days(tmp_path, when, start)
    await days.live(48, restarting=restarting)
    assert days.ran == expected and days.outcomes == ["done"] * len(expected)


async def test_a_clock_set_back_repeats_nothing(tmp_path):
    days = Days(tmp_path, "02:30", "2026-03-07T02:00")
    await days.live(1)
    days.now_s -= 3600
    await days.live(2)
    assert days.ran == ["Sat 02:30"]


async def test_a_clock_that_was_years_ahead_does_not_end_the_schedule(tmp_path):
    days = Days(tmp_path, "02:30", "2036-03-07T12:00")
    await days.live(1)
    days.now_s -= 3650 * 86400
    await days.live(24)
    assert len(days.ran) == 1


async def test_a_turn_long_past_is_recorded_as_missed(tmp_path):
    days = Days(tmp_path, "02:30", "2026-03-07T01:00")
    await days.live(1)
    days.now_s += 3 * 86400 + 7200
    days.restart()
    await days.live(1)
    assert not days.ran and days.outcomes == ["missed"]


async def test_a_busy_bench_is_waited_for_and_a_failure_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "BUSY_RETRY_S", 0)
    days = Days(tmp_path, "1h", "2026-03-07T00:00")
    days.failures = [JobError("no sensor."), Busy("calibration")]
    await days.live(2.5)
    assert days.outcomes == ["failed", "done"] and "no sensor" in days.records[0].fields["text"]


async def test_a_stored_state_is_read_and_a_newer_one_refused(tmp_path):
    frozen = (FORMATS / "schedule-v1.json").read_text()
    (tmp_path / "schedule.json").write_text(frozen)
    days = Days(tmp_path, "1h", "2026-03-07T00:30")
    await days.live(1)
    assert days.ran == ["Sat 01:00"]
    days.file.write_text('{"version": 2}')
    with pytest.raises(UsageError, match="newer"):
        days.restart()
