"""The parts of the fit, each against a slow and obvious calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage, signal, stats

from temcal.analysis.drift.allan import allan_deviation
from temcal.analysis.drift.background import Whitened, first_background
from temcal.analysis.drift.lag import lag_offset, lagged
from temcal.analysis.drift.lag_grid import LagGrid
from temcal.analysis.drift.line import student_95
from temcal.analysis.drift.noise import cosine_transform, fit_noise, frequencies
from temcal.analysis.drift.record import make_record
from temcal.analysis.drift.search import LINE, ExtraRegressor, search
from temcal.analysis.drift.series import Series, _median_of_five

VALUES = st.lists(st.floats(-100, 100), min_size=5, max_size=60).map(np.array)


@given(VALUES, st.floats(0.1, 1000))
def test_a_lag_solves_its_differential_equation(degc, lag_s):
    time_s = np.arange(len(degc)) * 7.0
    fine_s = np.arange(0, time_s[-1], 0.5)
    fine = np.interp(fine_s, time_s, degc - degc[0])
    expected = signal.lsim(([1], [lag_s, 1]), fine, fine_s)[1] + degc[0]
    readings = Series(time_s, degc)
    found = lagged(readings, lag_offset(readings, lag_s), lag_s, fine_s)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("lag_s", [0.01, 3.0, 5000.0])
def test_a_lag_trails_a_ramp_by_its_time_constant_on_any_steps(lag_s):
    steps_s = np.random.default_rng(0).choice([0, 0.1, 1, 900], 40_000, p=[0.1, 0.4, 0.49, 0.01])
    time_s = np.append(0, np.cumsum(steps_s))
    found = lag_offset(Series(time_s, 1e-3 * time_s), lag_s)
    np.testing.assert_allclose(found, 1e-3 * lag_s * np.expm1(-time_s / lag_s), atol=1e-9)


@given(VALUES)
def test_the_cosine_transform_is_scipys(values):
    np.testing.assert_allclose(
        cosine_transform(values), fft.dct(values, norm="ortho")[1:], atol=1e-9
    )


@given(VALUES)
def test_the_median_of_five_is_scipys(values):
    assert np.array_equal(_median_of_five(values)[2:-2], ndimage.median_filter(values, 5)[2:-2])


@pytest.mark.parametrize("dof", [1, 2, 3, 4, 5, 9, 30, 10_000])
def test_students_t(dof):
    assert student_95(dof) == pytest.approx(stats.t.ppf(0.975, dof), rel=2e-3)


def test_white_noise_and_a_random_walk_are_told_apart():
    rng = np.random.default_rng(0)
    values = rng.normal(size=4000) + 0.1 * np.cumsum(rng.normal(size=4000))
    found = fit_noise(cosine_transform(values), np.zeros(3999), 0.0).variances(4000)
    ratio = found / (1 + 0.01 / frequencies(4000) ** 2)
    assert ratio[100:] == pytest.approx(1, rel=0.2)
    assert 0.5 < ratio[5:].min() < ratio[5:].max() < 2


@pytest.fixture(scope="module")
def record():
    rng = np.random.default_rng(1)
    time_s, degc = np.arange(200) * 60.0, 23 + 0.2 * np.cumsum(rng.normal(size=200))
    value = 0.05 * degc + 0.1 * rng.normal(size=200)
    return make_record(Series(time_s, value), {"room": Series(time_s, degc)}, ())


def test_a_lag_between_the_rungs_is_interpolated_closely(record):
    lag_grid, position = LagGrid(record, "room"), 8.4
    exact = cosine_transform(record.follow(lag_grid.term(1.0, position, 0.5)))
    interpolated = lag_grid.interpolation(np.array([position]))[0] @ lag_grid.coefficients(0.5)
    assert np.linalg.norm(interpolated - exact) < 3e-4 * np.linalg.norm(exact)


def test_evidence_and_coefficient_are_those_of_the_full_covariance_matrix(record):
    background, lag_grid = first_background(record, [6000.0]), LagGrid(record, "room")
    extra = ExtraRegressor(np.sin(record.time_s / 500), prior_sd=0.3, share=0.7)
    shapes, log_evidence_without = search(
        lag_grid, Whitened(record, background), record.value, [extra]
    )

    y, degc = cosine_transform(record.value), record.thermometers["room"].value
    x, other = cosine_transform(degc), cosine_transform(extra.column)
    disturbances = cosine_transform(background.columns(record))
    without = np.diag(background.noise.variances(200)) + disturbances.T @ disturbances
    without += extra.prior_sd**2 * np.outer(other, other)
    prior_variance = record.value.var() / degc.var()
    full = without + prior_variance * np.outer(x, x)
    gained = stats.multivariate_normal(cov=full).logpdf(y)
    gained -= stats.multivariate_normal(cov=without).logpdf(y)
    shared = prior_variance * x + extra.share * extra.prior_sd**2 * other
    before = prior_variance + (extra.share * extra.prior_sd) ** 2

    found = shapes[LINE]
    assert found.log_evidence - log_evidence_without == pytest.approx(gained, abs=1e-4)
    assert found.coefficient.means == pytest.approx(shared @ np.linalg.solve(full, y), rel=1e-4)
    variance = before - shared @ np.linalg.solve(full, shared)
    assert found.coefficient.variances == pytest.approx(variance, rel=1e-4)


def test_allan_deviation_of_white_noise_falls_as_a_root_and_ignores_a_jump_in_a_gap():
    rows = np.arange(40_000)
    value = np.random.default_rng(0).normal(size=len(rows)) + 1e3 * (rows >= 20_000)
    times_s, deviations = allan_deviation(Series(2.0 * rows + 1e7 * (rows >= 20_000), value))
    short = times_s < 200
    assert deviations[short] == pytest.approx((times_s[short] / 2) ** -0.5, rel=0.1)
