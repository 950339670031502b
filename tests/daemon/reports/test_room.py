"""`temcal report` and `temcal alerts replay`, on a record whose figures are known."""

import csv
import io
import json

import pytest
from pypdf import PdfReader

from temcal.daemon.config.alerts import Band
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.core.times import iso
from temcal.daemon.limits.band import BandTally, Span
from tests.support.alerts import START_NS, Rig, S
from tests.support.cli import temcal

NAME = "=佐藤 <b>"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("room"))

    def sweep(name, state):
        rig.events.append(event("sweep", state, rig.now_ns, id=name, state=state))

    sweep("early", "started")
    rig.run(50)
    sweep("early", "done")
    rig.run(50)
    sweep("warm", "started")
    rig.run(100).run(59, 26).run(1, 27.5)
    sweep("warm", "aborted")
    rig.run(100).life_cycle.acknowledge("range", NAME, "door & window")
    rig.run(4, 20).run(96).run(3, 40, quality="sweep").run(22, None).run(141)
    rig.journal.append(Reading("room", START_NS + 5 * S + 1, 45.0, "degC", "wrong-clock"))
    rig.flush()
    return rig.config.file


def test_the_csv_has_range_time_in_band_excursions_gaps_and_calibrations(file):
    printed = temcal("report", "-c", file, "-o", "-", "--channel", "room").stdout
    summary, warm, cold, gap, run = csv.DictReader(io.StringIO(printed))

    assert (summary["minimum"], summary["maximum"]) == ("20.0", "27.5")
    assert (summary["recorded_seconds"], summary["outside_seconds"]) == ("599.0", "64.0")
    assert float(summary["in_band_percent"]) == pytest.approx(100 * (1 - 64 / 599))
    assert (warm["from"], warm["seconds"]) == (iso(START_NS + 201 * S), "60.0")
    assert (warm["peak"], warm["acknowledged_by"], warm["calibration"]) == (
        "27.5",
        f"'{NAME}",
        "warm",
    )
    assert (cold["side"], cold["alerted"], cold["acknowledged_by"]) == ("below", "false", "")
    assert (gap["record"], gap["seconds"]) == ("gap", "26.0")
    assert (run["calibration"], run["outcome"]) == ("warm", "aborted")


def test_an_alert_that_is_held_open_covers_each_excursion_of_a_flapping_value(tmp_path):
    rig = Rig(tmp_path)
    for _ in range(6):
        rig.run(20).run(40, 26)
    rig.run(5).flush()
    printed = temcal("report", "-c", rig.config.file, "-o", "-", "--channel", "room").stdout
    rows = [row for row in csv.DictReader(io.StringIO(printed)) if row["record"] == "excursion"]
    assert [row["alerted"] for row in rows] == ["true"] * 6


def test_the_pdf_says_the_same_and_marks_simulated_data(file, tmp_path):
    simulated = file.with_name("simulated.toml")
    simulated.write_text(file.read_text().replace("[bench]", "[bench]\nsimulated = true"))
    pdf, table = temcal("report", "-c", simulated, cwd=tmp_path).stdout.split()
    pages = [" ".join(page.extract_text().split()) for page in PdfReader(tmp_path / pdf).pages]
    assert all("SIMULATED DATA" in page for page in pages)
    for said in ("2 excursions, 1 calibration during one", "89.31 %", "27.50 °C", "<b>", "aborted"):
        assert said in " ".join(pages)
    assert (tmp_path / table).read_text().splitlines()[1].endswith(",true")


def test_a_period_without_readings_is_a_gap_and_not_a_clean_record(file):
    result = temcal("report", "-c", file, "-o", "-", "--from", "2020-01-01", "--to", "2020-01-02")
    summary, gap, *_ = csv.DictReader(io.StringIO(result.stdout))
    assert (summary["in_band_percent"], gap["seconds"]) == ("", "86400.0")


def test_replay_shows_what_would_have_fired_with_these_limits_or_others(file):
    def fired(*options):
        printed = temcal("alerts", "replay", "-c", file, "--json", *options).stdout
        return [(alert["kind"], alert["peak"]) for alert in json.loads(printed)["alerts"]]

    assert fired() == [("above", 27.5)]
    assert fired("range", "--above", "28", "--for", "2s") == [("below", 20)]
    assert "crossed" in temcal("alerts", "replay", "-c", file, "--above", "0", expect=2).stderr


def test_a_slow_loggers_pace_is_no_gap_but_its_missing_hours_are():
    minutes = [*range(0, 100, 10), *range(300, 400, 10)]
    tally = BandTally(Band(21, 25), Span(0, 400 * 60 * S), interval_s=1)
    tally.add(Reading("room", m * 60 * S, 26 if m == 50 else 23, "degC") for m in minutes)
    tally.finish()
    assert tally.gaps == [Span(90 * 60 * S, 300 * 60 * S)]
    assert tally.in_band_share == pytest.approx(17 / 18)
