import csv
import json
import math
import shutil

import msgspec
import pytest
from msgspec.structs import replace
from pytest import approx

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.chamber import read_chamber
from temcal.analysis.calibration.compare import compare
from temcal.analysis.calibration.curve import factor_at
from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.export import calibration_csv
from temcal.analysis.calibration.join import join, load_join, save_join
from temcal.analysis.calibration.raw import DriftCorrection
from temcal.analysis.calibration.result import Linearity
from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.calibration.transfer import CableChange, FieldConverter
from temcal.analysis.cell import Cell, Impedance
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import Row
from tests.support.frozen import FORMATS
from tests.support.sweeps import SETUP, START_S, altered, point_at, resonance_db, sweep, true_c_r


@pytest.fixture(scope="module")
def calibration():
    return evaluate(sweep(extra_db=resonance_db))


def chamber(tmp_path, ratio, frequencies_mhz=(800, 875, 1000, 3000)):
    rows = [f"{f},{ratio * true_c_r(f * 1e6)},6" for f in frequencies_mhz]
    (tmp_path / "chamber.csv").write_text("\n".join(["frequency (MHz),C_r,U (%)", *rows]))
    return read_chamber(tmp_path / "chamber.csv")


def test_the_archive_keeps_the_original_beside_its_recomputation(tmp_path, calibration):
    archive = Archive(tmp_path / "calibrations")
    assert archive.latest() is None
    archive.save(calibration)
    archive.save(evaluate(sweep([1e8], id="later", started_s=START_S + 9, complete=False)))
    revision = archive.recompute(calibration, replace(SETUP, impedance=Impedance(200)))
    assert revision.points[0].c_r == approx(2 * calibration.points[0].c_r)
    assert archive.load(calibration.id) == calibration
    assert archive.latest() == revision
    assert archive.recompute(revision).id == f"{calibration.id}-r3"
    assert archive.new_id(START_S) == f"{calibration.id}-2"
    with pytest.raises(InputError, match="holds another"):
        archive.save(replace(revision, id=calibration.id))
    with pytest.raises(InputError, match="no calibration's id"):
        archive.load("../bench")


@pytest.mark.parametrize(("content", "message"), [('{"version": 3}', "newer"), ("{", "damaged")])
def test_an_unreadable_newest_file_is_not_passed_over(tmp_path, calibration, content, message):
    archive = Archive(tmp_path)
    archive.save(calibration)
    (tmp_path / "20200101-000000.json").write_text(content)
    assert archive.latest() == calibration
    (tmp_path / "20300101-000000.json").write_text(content)
    entries, problems = archive.entries()
    assert (len(entries), len(problems)) == (1, 2)
    with pytest.raises(InputError, match=message):
        archive.latest()


def test_files_of_format_1_still_load_and_give_the_same_factor(tmp_path):
    shutil.copytree(FORMATS / "calibrations-v1", tmp_path, dirs_exist_ok=True)
    archive = Archive(tmp_path)
    stored = archive.latest()
    again = archive.recompute(stored)
    for old, new in zip(stored.points, again.points, strict=True):
        assert new.c_r == approx(old.c_r, rel=1e-9)
        assert new.expanded > old.expanded  # that format's budget lacked rows
    assert load_join(archive, stored.id).agree is True


def test_csv_has_the_antenna_factor_and_guards_text():
    raw = altered(sweep([1e8, 2e8]), 2e8, probe_dbm=(), fault="=1+1")
    good, bad = csv.DictReader(calibration_csv(evaluate(raw)).splitlines())
    expected_db = 20 * math.log10(float(good["c_r"]) / math.sqrt(50))
    assert float(good["antenna_factor_db_per_m"]) == approx(expected_db)
    assert (bad["c_r"], bad["valid"], bad["reasons"]) == ("", "false", "'=1+1")
    assert json.dumps(msgspec.to_builtins(evaluate(raw).summary()), allow_nan=False)


def test_shared_rows_cannot_hide_a_difference():
    first = evaluate(sweep([1e8], scatter_db=0))
    second = evaluate(sweep([1e8], scatter_db=0, extra_db=lambda _: -0.2))
    result = compare(first, second)
    assert not result.agree and "accuracy" in result.shared
    # Only what is left of temperature is then independent: 0.01 dB in each.
    others = [row.source for row in first.points[0].budget.sources if row.source != "Temperature"]
    [point] = compare(first, second, shared=others).points
    assert point.en == approx(0.2 / (1.96 * 0.01 * math.sqrt(2)), rel=1e-3)
    alone = compare(first, second, independent=result.shared)
    assert alone.agree
    assert alone.points[0].expanded == approx(math.sqrt(2) * first.points[0].expanded, rel=0.002)


def test_other_hardware_shares_nothing(calibration):
    setup = replace(SETUP, cell=Cell(0.18, 0.12, 0.024, 0.001))
    result = compare(calibration, evaluate(sweep(seed=1, setup=setup, instruments=())))
    assert result.agree and result.shared == ()
    assert 1e9 not in [point.frequency for point in result.points]
    with pytest.raises(InputError, match="in common"):
        compare(calibration, evaluate(sweep([123e6])))
    with pytest.raises(InputError, match="No row"):
        compare(calibration, calibration, shared=["luck"])


@pytest.mark.parametrize(("ratio", "agree"), [(1.02, True), (1.15, False)])
def test_joining_reports_the_overlap(tmp_path, calibration, ratio, agree):
    joined = join(calibration, chamber(tmp_path, ratio), "chamber.csv")
    assert joined.agree is agree
    first = joined.overlap[0]
    assert (first.frequency, first.difference) == approx((800e6, 100 * math.log(ratio)), abs=0.6)
    assert first.expanded == approx(math.hypot(6, point_at(calibration, 8e8).expanded), abs=0.05)
    ends = [(point.frequency, point.source) for point in joined.curve[-3:]]
    assert ends == [(950e6, "cell"), (1e9, "chamber"), (3e9, "chamber")]
    save_join(Archive(tmp_path), joined)
    assert load_join(Archive(tmp_path), calibration.id) == joined


def test_curves_that_do_not_meet_are_not_said_to_agree(tmp_path, calibration):
    assert join(calibration, chamber(tmp_path, 1, (2000, 3000)), "chamber.csv").agree is None


@pytest.mark.parametrize(
    "text",
    [
        "Freq (GHz);AF (dB/m);Uncertainty (dB)\n0,9;103,0103;0,4238\n",
        "frequency (MHz),C_r (dB),U\n900,120,5\n",
        "frequency (MHz),C_r ((V/m)/√W),expanded (%)\n900,1e6,5\n",
        "frequency_hz,antenna_factor_db_per_m,expanded_percent,valid\n9e8,103.0103,5,true\n1e9,,,false\n",
    ],
)
def test_chamber_tables_in_any_unit(tmp_path, text):
    (tmp_path / "chamber.csv").write_text(text, encoding="utf-8")
    [point] = read_chamber(tmp_path / "chamber.csv")
    assert (point.frequency, point.c_r, point.expanded) == approx((900e6, 1e6, 5), rel=1e-3)


def test_between_points_the_interpolation_is_allowed_for():
    coarse = evaluate(sweep([1e8, 5e8, 6e8], scatter_db=0))
    factor = factor_at(coarse, 3e8)
    assert 0.3 < 100 * abs(factor.c_r / true_c_r(3e8) - 1) < factor.rows[1].value


@pytest.mark.parametrize("mhz", [0, 9.99, 951, 1000, 1049, 1101])
def test_no_field_outside_the_valid_range(calibration, mhz):
    with pytest.raises(InputError, match="holds at 10 to 950 MHz, 1050 to 1100 MHz"):
        FieldConverter(calibration).convert(mhz * 1e6, -60)


def test_a_field_by_hand(calibration):
    point = calibration.points[2]
    plain = FieldConverter(calibration).convert(1e8, -60)
    assert (plain.field, plain.marks) == (approx(point.c_r * 10**-4.5), ("not corrected",))
    warm = FieldConverter(calibration, 1e8).convert(1e8, -60.24, drift=DriftCorrection(-0.24, 0.01))
    assert warm.field == approx(plain.field)
    assert point.expanded < warm.expanded < plain.expanded
    assert plain.expanded < FieldConverter(calibration).convert(1e8, -60, room_c=30).expanded

    cable = CableChange(FrequencyTable.constant(3), FrequencyTable.constant(1))
    longer = FieldConverter(calibration, cable=cable).convert(1e8, -62)
    assert longer.field == approx(plain.field)
    assert longer.u**2 - plain.u**2 == approx((0.05 * 11.513) ** 2, rel=1e-3)
    assert (
        "near the calibration's noise floor" in FieldConverter(calibration).convert(1e8, -110).marks
    )


def test_a_reading_scatters_although_the_lab_gave_one_figure_for_the_analyzer():
    def scatter(*budget):
        calibration = evaluate(sweep([1e8], setup=replace(SETUP, budget=budget)))
        row = FieldConverter(calibration).factor(1e8).rows[-1]
        return row.value * row.sensitivity

    assert scatter(Row("Spectrum power", 2.0, sensitivity=0.5)) == approx(scatter())
    assert scatter() > 0.1


def test_the_linearity_run_nearest_in_frequency_counts(calibration):
    passed = Linearity(1e8, (1.0, 100.0), (0.0, 0.0), 0.0, ok=True)
    failed = Linearity(5e8, (1.0, 100.0), (0.3, -0.3), 0.3, ok=False)
    transfer = FieldConverter(replace(calibration, linearity=(passed, failed)))
    assert transfer.convert(2e8, -45).marks == ("not corrected",)
    beside = transfer.convert(4e8, -45)
    assert {"linearity failed", "linearity not checked at this field"} < set(beside.marks)
    plain = FieldConverter(calibration).convert(4e8, -45)
    assert beside.u**2 - plain.u**2 == approx((0.3 * 11.513) ** 2, rel=1e-3)
