import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.analysis.errors import InputError
from tests.support.logs import read, times

BERLIN = ZoneInfo("Europe/Berlin")


def log_of(*cells, heading="time", above=""):
    return f"{above}{heading};value\n" + "".join(f"{cell};1.5\n" for cell in cells)


@pytest.fixture
def computer_zone(monkeypatch):
    def set_zone(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield set_zone
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024-03-14T13:05:06.123456789Z", "13:05:06.123456789+00:00"),
        ("2024-03-14 13:05:06,5 +0530", "13:05:06.500+05:30"),
        ("3/14/2024 1:05 p.m.", "13:05:00+00:00"),
        ("3/14/2024 12:05:06 AM", "00:05:06+00:00"),
        ("13:05:06 14.03.2024", "13:05:06+00:00"),
        ("14.03.2024 13.05.06", "13:05:06+00:00"),
        ("14-Mar-24 13:05", "13:05:00+00:00"),
        ("14. März 2024, 13:05", "13:05:00+00:00"),
        ("Thursday, March 14th, 2024 at 1:05 PM", "13:05:00+00:00"),
        ("Thu Mar 14 13:05:06 CET 2024", "13:05:06+01:00"),
        ("2024年3月14日 午後 1時05分", "13:05:00+00:00"),
        ("20240314T130506+0100", "13:05:06+01:00"),
        ("20240314130506", "13:05:06+00:00"),
        ("2024-03-13 24:00:00", "00:00:00+00:00"),
        ("1710421506", "13:05:06+00:00"),
        ("1710421506.25", "13:05:06.250+00:00"),
        ("1710421506250", "13:05:06.250+00:00"),
        ("1710421506000000007", "13:05:06.000000007+00:00"),
    ],
)
def test_spelling(cell, expected, tmp_path):
    assert times(read(tmp_path, log_of(cell), timezone="UTC")) == [f"2024-03-14T{expected}"]


@given(
    moments=st.lists(st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1)), min_size=1),  # noqa: DTZ001
    date=st.sampled_from(
        [("%Y-%m-%d", "ymd"), ("%d/%m/%y", "dmy"), ("%m/%d/%Y", "mdy"), ("%y.%m.%d", "ymd")]
    ),
    clock=st.sampled_from(["%H:%M:%S.%f", "%I:%M:%S,%f %p"]),
    form=st.sampled_from(["{0} {1}", "{0};{1}", "{1};{0}"]),
)
def test_any_moment_is_read_back(moments, date, clock, form, tmp_path_factory):
    cells = [moment.strftime(form.format(date[0], clock)) for moment in moments]
    text = log_of(*cells, heading=form.format("date", "time"))
    log = read(tmp_path_factory.getbasetemp(), text, date_order=date[1], timezone="UTC")
    assert log.time_ns.tolist() == np.array(moments, "datetime64[ns]").astype(int).tolist()


@pytest.mark.parametrize(
    ("heading", "cells", "seconds"),
    [
        ("time", ["45000", "45001"], [45000, 45001]),
        ("Elapsed (min)", ["0", "0,5"], [0, 30]),
        ("time_ms", ["0", "250"], [0, 0.25]),
        ("time", ["10 s", "2 min"], [10, 120]),
        ("time", ["0:00:10", "25:00:00"], [10, 90_000]),
        ("time (mm:ss)", ["00:10", "01:30"], [10, 90]),
        ("time", ["23:59:50", "00:00:10"], [86_390, 86_410]),
    ],
)
def test_times_without_dates(heading, cells, seconds, tmp_path):
    assert times(read(tmp_path, log_of(*cells, heading=heading))) == seconds


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        (
            "Date;Time",
            ["2023-03-14;23:00", "2023-03-15;00:00", ";01:00", ";02:00", ";03:00", ";12:00"],
        ),
        ("Date;Time", ["45000;0,5"]),
        ("Date;Time", ["45000;12:00"]),
        ("Date;Hour", ["2023-03-15;12"]),
        ("Date;Time", ["20230315;1200"]),
        ("time", ["3761726400"]),
    ],
)
def test_rarer_forms(heading, cells, tmp_path):
    log = read(tmp_path, log_of(*cells, heading=heading), timezone="UTC")
    assert (log.skipped, times(log)[-1]) == (0, "2023-03-15T12:00:00+00:00")


def test_calendar_columns(tmp_path):
    text = log_of("2020;1;5;7;30", heading="Year;Month;Day;Hour;Minute")
    assert times(read(tmp_path, text, timezone="+09:00")) == ["2020-01-05T07:30:00+09:00"]


def test_a_start_dates_relative_times(tmp_path):
    log = read(tmp_path, log_of("0", "90"), start="2026-03-01T09:00+01:00")
    assert times(log) == ["2026-03-01T09:00:00+01:00", "2026-03-01T09:01:30+01:00"]


def test_serial_days(tmp_path):
    log = read(tmp_path, log_of("45000.5", "45000.500694"), timezone="UTC")
    assert times(log) == ["2023-03-15T12:00:00+00:00", "2023-03-15T12:01:00+00:00"]


def test_seconds_or_serial_days_is_asked(tmp_path):
    text = log_of("45000.25", "45000.5")
    with pytest.raises(InputError, match="--time-unit"):
        read(tmp_path, text)
    assert times(read(tmp_path, text, time_unit="s")) == [45000.25, 45000.5]


def test_an_open_date_order_is_asked(tmp_path):
    text = log_of("01/02/2024 10:00", "01/02/2024 11:00")
    with pytest.raises(InputError, match=r"1 February 2024 or 2 January 2024.*--date-order"):
        read(tmp_path, text)
    assert times(read(tmp_path, text, date_order="mdy"))[0].startswith("2024-01-02")


def test_daily_rows_could_as_well_be_monthly(tmp_path):
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, log_of("01/01/2024", "02/01/2024", "03/01/2024"))


@pytest.mark.parametrize(
    ("above", "cells", "day"),
    [
        ("", ["01/02/2024 10:00", "01/13/2024 10:00"], "01-02"),
        ("", ["01/02/2024 22:00", "01/02/2024 23:00", "02/02/2024 00:00"], "02-01"),
        ("", ["01/02/2024 22:00", "01/02/2024 23:00", "01/03/2024 00:00"], "01-02"),
        ("", ["05/02/2024", "11/02/2024", "01/03/2024"], "02-05"),
        ("Started on 1 Feb 2024\n", ["01/02/2024 10:00"], "02-01"),
        ("Printed 03/28/2024\n", ["01/02/2024 10:00"], "01-02"),
        ("Format: dd/mm/yyyy\n", ["01/02/2024 10:00"], "02-01"),
    ],
)
def test_evidence_settles_the_date_order(above, cells, day, tmp_path):
    assert times(read(tmp_path, log_of(*cells, above=above)))[0].startswith(f"2024-{day}")


def test_dates_that_fit_no_one_order_are_refused(tmp_path):
    with pytest.raises(InputError, match="more than one order"):
        read(tmp_path, log_of("13/02/2024", "02/14/2024"))
    with pytest.raises(InputError, match="13/02/2024 is not month/day/year"):
        read(tmp_path, log_of("13/02/2024"), date_order="mdy")


@pytest.mark.parametrize(
    ("above", "heading", "offset"),
    [
        ("", "Date Time, GMT-04:00", "-04:00"),
        ("", "time (UTC)", "+00:00"),
        ("", "Date-Time (EST/EDT)", "-04:00"),
        ("Time zone: Asia/Tokyo\n", "time", "+09:00"),
    ],
)
def test_a_stated_zone_beats_the_computers(above, heading, offset, tmp_path, computer_zone):
    computer_zone("Europe/Berlin")
    log = read(tmp_path, log_of("2024-07-01 12:00", heading=heading, above=above))
    assert (times(log), log.notes) == ([f"2024-07-01T12:00:00{offset}"], ())


def test_the_assumed_zone_is_named(tmp_path, computer_zone):
    computer_zone("Asia/Tokyo")
    log = read(tmp_path, log_of("2024-07-01 12:00"))
    assert times(log) == ["2024-07-01T12:00:00+09:00"]
    assert "assumed this computer's, Asia/Tokyo" in log.notes[0]


def night(day, step_min, zone=BERLIN):
    start = datetime.fromisoformat(day).replace(tzinfo=UTC) - timedelta(hours=3)
    moments = [start + timedelta(minutes=at) for at in range(0, 480, step_min)]
    cells = [f"{moment.astimezone(zone):%Y-%m-%d %H:%M}" for moment in moments]
    return cells, [moment.timestamp() for moment in moments]


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("step_min", [7, 60])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("option", ["Europe/Berlin", None])
def test_across_daylight_saving(day, step_min, order, option, tmp_path, computer_zone):
    computer_zone("UTC" if option else "Europe/Berlin")
    cells, truth_s = night(day, step_min)
    log = read(tmp_path, log_of(*cells[::order]), timezone=option)
    assert log.columns[0].time_s.tolist() == truth_s[::order]


def test_each_channel_passes_the_repeated_hour_by_itself(tmp_path):
    cells, truth_s = night("2024-10-27", 20)
    rows = [f"{cell};{channel}" for channel in "ab" for cell in cells]
    log = read(tmp_path, log_of(*rows, heading="time;channel"), timezone="Europe/Berlin")
    assert [column.time_s.tolist() for column in log.columns] == [truth_s, truth_s]


@pytest.mark.parametrize(
    ("day", "zone"), [("2024-03-31", "Etc/GMT-1"), ("2024-10-27", "Etc/GMT-2")]
)
def test_a_logger_that_ignores_daylight_saving(day, zone, tmp_path, computer_zone):
    computer_zone("Europe/Berlin")
    cells, truth_s = night(day, 20, ZoneInfo(zone))
    log = read(tmp_path, log_of(*cells))
    assert log.columns[0].time_s.tolist() == truth_s
    assert "ran straight through" in log.notes[0]


def test_a_time_that_the_given_zone_skips_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .* --timezone UTC\+01:00"):
        read(tmp_path, log_of("2024-03-31 01:30", "2024-03-31 02:30"), timezone="Europe/Berlin")


def test_a_repeated_hour_in_the_wrong_zone_is_pointed_out(tmp_path, computer_zone):
    computer_zone("UTC")
    log = read(tmp_path, log_of(*night("2024-10-27", 20)[0]))
    assert log.unexplained_hour_line == 14
    assert "--timezone" in log.notes[-1]
