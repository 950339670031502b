import math

import numpy as np
import pytest
from pytest import approx

from temcal.analysis.calibration.rows import PAPER_ROWS
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import Input, Row, check_budget, evaluate_budget, monte_carlo


@pytest.mark.parametrize(
    ("x1", "r", "first_order", "mean", "u", "interval"),
    [
        (0.0, 0.0, 0, 50, 50, (0, 150)),
        (0.01, 0.0, 100, 150, 112, (0, 367)),
        (0.05, 0.0, 500, 2551, 502, (1590, 3543)),
        (0.0, 0.9, 0, 50, 67, (0, 185)),
        (0.01, 0.9, 100, 150, 121, (13, 398)),
        (0.05, 0.9, 500, 2551, 504, (1628, 3555)),
    ],
)
def test_comparison_loss_of_jcgm_101_9_4(x1, r, first_order, mean, u, interval):
    inputs = [Input(x1, 0.005), Input(0, 0.005)]
    result = monte_carlo(lambda a, b: 1e6 * (a**2 + b**2), inputs, correlation=r)
    assert (result.first_order, result.mean, result.combined) == approx(
        (first_order, mean, u), abs=1.5
    )
    assert result.interval == approx(interval, abs=5)
    assert "First order fails" in result.warnings[0]


def test_the_papers_budget_with_and_without_students_t():
    budget = evaluate_budget(PAPER_ROWS)
    named, student = (check_budget(budget, student_t=t, trials=400_000) for t in (False, True))
    assert (named.combined, named.student_t, named.warnings) == (approx(1.69, abs=0.01), False, ())
    assert (student.combined, student.student_t) == (approx(1.91, abs=0.02), True)


@pytest.mark.parametrize(
    ("shape", "end"), [("rectangular", 0.95), ("u-shaped", math.sin(0.475 * math.pi))]
)
def test_one_dominant_row_defeats_first_order(shape, end):
    result = check_budget(evaluate_budget([Row("only", 1.0, shape)]), trials=50_000)
    assert result.interval[1] - result.interval[0] == approx(2 * end, abs=0.015)
    assert "First order fails" in result.warnings[0]


def test_correlation_and_a_function_of_plain_numbers():
    inputs = [Input(5, 0.3), Input(1, 0.2), Input(0, 0.1, "triangular")]
    matrix = [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    result = monte_carlo(
        lambda a, b, c: math.fsum([a, -b, c]), inputs, correlation=matrix, trials=50_000
    )
    assert (result.first_order, result.combined) == approx([math.hypot(0.1, 0.1)] * 2, rel=0.01)
    assert not result.warnings


@pytest.mark.parametrize(
    ("function", "inputs", "correlation"),
    [
        (np.add, [Input(0, 1), Input(0, 1)], 1.5),
        (np.add, [Input(0, 1), Input(0, 1, "rectangular")], 0.5),
        (np.add, [Input(0, -1), Input(0, 1)], None),
        (np.sqrt, [Input(0, 1)], None),
    ],
)
def test_what_cannot_be_propagated_is_refused(function, inputs, correlation):
    with pytest.raises(InputError):
        monte_carlo(function, inputs, correlation=correlation, trials=10_000)
