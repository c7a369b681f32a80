"""All methods agree on what is feasible, and a big M hides no violation from any."""

import numpy as np
import pytest

import pdcut_dask as pdc
from pdcut_dask import stochastic

LP_METHODS, INTEGER_METHODS = ("direct", "benders", "pdcut", "barrier"), ("direct", "benders")


def shops(demands, most=None):
    return [pdc.block([3.0], [[1.0]], [[1.0, 1.0]], demand, None, 0, most) for demand in demands]


def fixed_plan(excess):
    plan = [1, 2 + excess]
    return pdc.Problem.from_blocks(shops([2, 5, 9]), [1, 1], [[1, 1]], None, 3, plan, plan), 27, LP_METHODS


def short_scenario(excess):
    return pdc.Problem.from_blocks(shops([2, 3, 4 + excess], 1), [1, 1], col_upper=[1, 2]), 6, LP_METHODS


def twin_equations(excess):
    sides = [1, 1 + excess]
    blocks = [pdc.block([1, 2], np.ones((2, 2)), np.ones((2, 1)), sides, sides)] * 3
    return pdc.Problem.from_blocks(blocks, [4]), 3, LP_METHODS


def short_modules(excess, most=3, size=1.0):
    entries = [[1.0], [1.0]], [[0], [excess / 3 - size]]
    blocks = [pdc.block([1.0], *entries, [demand * size, None], [None, 0]) for demand in (1, 2, 3)]
    return (
        pdc.Problem.from_blocks(blocks, [10 * size], col_upper=most, integer=True),
        36 * size,
        INTEGER_METHODS,
    )


@pytest.mark.parametrize("make", [fixed_plan, short_scenario, twin_equations, short_modules])
def test_a_miss_within_the_tolerance_is_feasible_for_all_and_one_beyond_it_for_none(make):
    for excess in (1e-9, 1e-8, 2e-7, 1e-4):
        problem, value, methods = make(excess)
        expected = ("optimal", pytest.approx(value, rel=2e-6)) if excess < 1e-6 else ("infeasible", None)
        for method in methods:
            result = pdc.solve(problem, method=method, workers=0)
            assert (result.status, result.objective) == expected, (method, excess)


def test_the_message_says_that_rows_were_widened():
    assert "only within the tolerance" in pdc.solve(fixed_plan(1e-8)[0], method="benders", workers=0).message


@pytest.mark.parametrize("method", INTEGER_METHODS)
@pytest.mark.parametrize(("excess", "size", "value"), [(1e-8, 1, 36), (1e-5, 1, 46), (1e-5, 1000, 46_000)])
def test_the_check_decides_whether_a_further_module_is_needed(method, excess, size, value):
    result = pdc.solve(short_modules(excess, 5, size)[0], method=method, workers=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value))
    assert "rests on a finished search" in result.message


def test_a_best_decision_that_fails_the_check_is_taken_back():
    blocks = [pdc.block([30.0], [[1.0]], [[1.0, 1.0]], demand) for demand in (5, 6, 7)]
    problem = pdc.Problem.from_blocks(
        blocks, [1, 2], [[1000 + 1e-5 / 3, 2000]], None, 3000, 0, 5, integer=True
    )
    result = pdc.solve(problem, method="benders", workers=0)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(362),
    )  # Two of the first, not three.
    assert result.history.upper_bound.min() == pytest.approx(362)


@pytest.mark.parametrize("method", INTEGER_METHODS)
@pytest.mark.parametrize("m", [1e6, 1e8, 1e9])
def test_an_if_then_row_holds_whatever_its_m(method, m):
    block = pdc.block([-1], [[0], [-1]], [[m, -4], [-2, m - 1]], None, [m - 1, m - 2], -0.5, 1.5)
    problem = pdc.Problem.from_blocks([block], [4, -2], col_upper=1, integer=True, maximize=True)
    result = pdc.solve(problem, method=method, workers=0)
    assert (result.status, result.objective, list(result.x)) == ("optimal", pytest.approx(2.5), [1, 1])


def test_a_big_m_hides_no_violation_from_the_evaluation_of_a_decision():
    m = 1e9  # If the first switch is on, so is the second; and if that is, the shop sells 3 of at most 2.
    shop = pdc.block([1], [[1]], [[0, -m]], 3 - m, None, 0, 2, probability=1)
    problem = pdc.Problem.from_blocks([shop], [1, 1], [[m, -4]], None, m - 1, col_upper=1, integer=True)
    assert stochastic.evaluate(problem, [0, 0], workers=0).mean == 0
    assert stochastic.evaluate(problem, [1, 1], workers=0).mean == np.inf
    with pytest.raises(pdc.InputError, match="breaks the first-stage row"):
        stochastic.evaluate(problem, [1, 0], workers=0)
