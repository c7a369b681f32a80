"""The final check must be able to fail."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import random_lps

import pdcut_dask as pdc
from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.highs.session import ModelStatus, Session
from pdcut_dask.methods.pdcut.sides import SideB
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.rejections import Rejected
from pdcut_dask.proof.verdict import judge_whole as judge
from pdcut_dask.proof.verdict import verify

PLANTS = pdc.Problem.from_lp([1, 3, 1], [[1, 2, 0], [2, 0, 4]], None, [8, 12], maximize=True).lp
BEST = Vectors(np.array([0.0, 4, 3]), np.array([-1.5, -0.25]))


def test_the_optimum_passes():
    assert judge(PLANTS, pdc.Status.OPTIMAL, BEST, 1e-9).objective == 15


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"col_value": np.array([0, 4.001, 3])}, "row violation"),
        ({"col_value": np.array([-0.002, 4.001, 3.001])}, "row violation"),
        ({"col_value": np.array([0, 3.999, 3])}, "duality gap"),
        ({"col_value": np.array([0, np.nan, 3])}, "recovered"),
        ({"row_dual": np.array([-1.499, -0.251])}, "reduced cost"),
        ({"row_dual": np.array([-1.501, -0.25])}, "duality gap"),
        ({"row_dual": np.array([1.5, 0.25])}, "reduced cost"),
    ],
)
def test_a_slightly_wrong_optimum_fails(change, cause):
    with pytest.raises(Rejected, match=cause):
        judge(PLANTS, pdc.Status.OPTIMAL, replace(BEST, **change), 1e-6)


def lp_of(*arguments, **options):
    return pdc.Problem.from_lp(*arguments, **options).lp


def test_a_dear_slack_that_is_slightly_negative_earns_nothing():
    lp = lp_of([1, 1e6], [[1, 1]], 1, None)
    result = judge(lp, pdc.Status.TIME_LIMIT, Vectors(np.array([1 + 1e-7, -1e-7])), 1e-6)
    assert result.col_value[1] == 0 and result.objective == pytest.approx(1, abs=2e-7)


def test_a_small_violation_counts_at_the_price_of_mending_it():
    lp, point = lp_of([1, 1e6], [[1, 1]], 1 + 1e-7, None, col_upper=[1, np.inf]), np.array([1.0, 0])
    assert judge(lp, pdc.Status.TIME_LIMIT, Vectors(point), 1e-6).upper_bound == pytest.approx(1.1)
    with pytest.raises(Rejected, match="duality gap"):
        judge(lp, pdc.Status.OPTIMAL, Vectors(point, np.ones(1)), 1e-6)


def test_a_faint_gain_counts_as_far_as_its_column_can_go():
    lp = lp_of([-1e-8, 0], [[1, 1]], 1e6, 1e6)  # The optimum is -0.01, not 0.
    with pytest.raises(Rejected, match="duality gap"):
        judge(lp, pdc.Status.OPTIMAL, Vectors(np.array([0, 1e6]), np.zeros(1)), 1e-6)


def test_rounding_times_a_huge_bound_is_polished_away():
    lp = lp_of([3, 1], [[3, 0], [0, 1]], [3, 1], None, -1e10, 1e10)
    result = judge(lp, pdc.Status.OPTIMAL, Vectors(np.ones(2), np.array([1 + 1e-12, 1 - 1e-11])), 1e-6)
    assert result.lower_bound == pytest.approx(4) and result.row_dual == pytest.approx([1, 1], abs=1e-14)


@pytest.mark.parametrize(
    ("claim", "good", "spoilt"),
    [
        ("infeasible", {"dual_ray": [1, -1]}, {"dual_ray": [1, -0.99]}),
        ("infeasible", {"dual_ray": [1, -1]}, {"dual_ray": [-1, 1]}),
        ("infeasible", {"dual_ray": [1, -1]}, {"dual_ray": [0, 0]}),
        ("unbounded", {"col_value": [2, 1], "primal_ray": [1, 1]}, {"primal_ray": [1, 0.99]}),
        ("unbounded", {"col_value": [2, 1], "primal_ray": [1, 1]}, {"primal_ray": [-1, -1]}),
        ("unbounded", {"col_value": [2, 1], "primal_ray": [1, 1]}, {"col_value": [2, 1.01]}),
    ],
)
def test_a_spoilt_ray_fails(claim, good, spoilt):
    lp = lp_of([-1, 0], [[1, -1], [1, -1]], [1, -np.inf], [np.inf, claim == "unbounded"])

    def verdict(vectors):
        return judge(
            lp, pdc.Status(claim), Vectors(**{k: np.array(v, float) for k, v in vectors.items()}), 1e-6
        )

    assert verdict(good).status == claim
    with pytest.raises(Rejected):
        verdict(good | spoilt)


def test_tiny_entries_do_not_make_a_ray():
    feasible_far_out = pdc.Problem.from_lp([1], [[1e-10]], 1, None).lp
    with pytest.raises(Rejected, match="dual ray"):
        judge(feasible_far_out, pdc.Status.INFEASIBLE, Vectors(dual_ray=np.ones(1)), 1e-6)
    bounded_far_out = pdc.Problem.from_lp([-1], [[1e-10]], None, 1).lp
    with pytest.raises(Rejected, match="primal ray"):
        judge(bounded_far_out, pdc.Status.UNBOUNDED, Vectors(np.zeros(1), primal_ray=np.ones(1)), 1e-6)


def test_wrong_vectors_end_in_numerical_error_with_true_bounds(monkeypatch):
    problem = random_lps.covering(0, rows=15, links=3)
    expected = pdc.solve(problem, method="direct").objective
    duals = SideB.duals
    monkeypatch.setattr(SideB, "duals", lambda *arguments, along: 1.01 * duals(*arguments, along=along))
    result = pdc.solve(problem, method="pdcut", workers=0)
    assert result.status == "numerical_error" and "dual" in result.message
    assert result.lower_bound - 1e-6 <= expected <= result.upper_bound + 1e-6


@pytest.mark.parametrize(("fails_from", "every", "status"), [(3, 3, "optimal"), (12, 1, "numerical_error")])
def test_failures_of_highs_are_retried_and_then_reported(monkeypatch, fails_from, every, status):
    problem = random_lps.covering(0)
    expected = pdc.solve(problem, method="direct").objective
    run, calls = Session.run, iter(range(10**9))

    def unreliable(*arguments):
        outcome, call = run(*arguments), next(calls)
        return ModelStatus.kSolveError if call >= fails_from and call % every == 0 else outcome

    monkeypatch.setattr(Session, "run", unreliable)
    result = pdc.solve(problem, method="pdcut", workers=0)
    assert result.status == status and result.history.retries.sum() > 0
    assert -np.inf < result.lower_bound - 1e-6 <= expected <= result.upper_bound + 1e-6 < np.inf


@pytest.mark.parametrize(("excess", "passes"), [(9e-10, True), (1e-6, False)])
def test_a_value_that_is_zero_to_the_solver_does_not_fail_a_model_in_large_units(excess, passes):
    rows = [[1.0, 1, 0], [0, 1, -1]]  # A demand, and a plant that is not built.
    prepared = Prepared(pdc.Problem.from_lp(np.ones(3), rows, [2**20, -np.inf], [np.inf, 0]).lp)
    point = Vectors(np.array([1, excess, 0]))
    if passes:
        assert verify(pdc.Status.TIME_LIMIT, prepared.answer(point), 1e-6).col_value.tolist() == [2**20, 0, 0]
    else:
        with pytest.raises(Rejected, match="row violation"):
            verify(pdc.Status.TIME_LIMIT, prepared.answer(point), 1e-6)


BOWL = lp_of([-4, 1], [[1, -1]], None, 1, quadratic=[2, 0])
"""Minimise x² − 4x + y with x − y ≤ 1: at x = 1.5, y = 0.5 and a price of −1, that is −3.25."""


def test_the_optimum_of_a_qp_passes():
    result = judge(BOWL, pdc.Status.OPTIMAL, Vectors(np.array([1.5, 0.5]), -np.ones(1)), 1e-9)
    assert [result.objective, result.lower_bound] == pytest.approx([-3.25, -3.25])


@pytest.mark.parametrize(
    ("x", "y"),
    [([1.51, 0.51], -1), ([1, 0], -1), ([1.5, 0.5], -0.99), ([1, 0], -2), ([2, 0], 0), ([0, 0], 0)],
)
def test_a_false_optimum_of_a_qp_fails(x, y):
    with pytest.raises(Rejected):
        judge(BOWL, pdc.Status.OPTIMAL, Vectors(np.array(x, float), np.array([y], float)), 1e-6)


@pytest.mark.filterwarnings("ignore:overflow", "ignore:invalid value")
@pytest.mark.parametrize("q", [1e-12, 1e-3, 1, 1e6])
def test_multipliers_that_cancel_on_a_doubled_row_hide_no_gain_of_a_qp(q):
    """Minimise c x + ½ q x² + ½ w², with x = w twice over."""
    passed = 0
    for c, (lower, upper) in product([-4, -1e-4], [(-np.inf, np.inf), (0, 10), (0, 1e9)]):
        lp = pdc.Problem.from_lp([c, 0], [[1, -1], [1, -1]], 0, 0, lower, upper, quadratic=[q, 1]).lp
        best = -c / (q + 1)
        optimum = c * best / 2
        for x, huge in product([0, 1, 9, 1e7, best], [0, 1e4, 1e9, 1e13, 1e17, 1e200]):
            claim = Vectors(np.full(2, float(x)), np.array([huge - x, -huge], float))
            with suppress(Rejected):
                result, size = judge(lp, pdc.Status.OPTIMAL, claim, 1e-6), max(1, abs(optimum))
                assert result.objective - 1.01e-6 * size <= optimum >= result.lower_bound - 1e-9 * size
                passed += 1
    assert passed >= 6


@pytest.mark.parametrize("bound", [1, 1e3])
def test_a_huge_price_on_a_pinned_column_does_not_excuse_another(bound):
    lp = pdc.Problem.from_lp([-bound, -4], [[1, 0]], bound, None, 0, [bound, 10], quadratic=[2, 2]).lp
    for price in 10.0 ** np.arange(22):
        with pytest.raises(Rejected):
            judge(lp, pdc.Status.OPTIMAL, Vectors(np.array([bound, 0.0]), np.array([price])), 1e-6)


def test_a_direction_that_a_square_bends_back_is_no_ray():
    claim = Vectors(np.zeros(2), primal_ray=np.ones(2))
    assert judge(replace(BOWL, quadratic=None), pdc.Status.UNBOUNDED, claim, 1e-6)
    with pytest.raises(Rejected):
        judge(replace(BOWL, quadratic=np.array([1e-9, 0])), pdc.Status.UNBOUNDED, claim, 1e-6)


def test_only_a_true_ray_has_a_margin_to_report():
    claim = Vectors(dual_ray=np.array([4.0, -4.0]))
    apart, touching = (lp_of([0], [[1], [1]], [3, -np.inf], [np.inf, most]) for most in (1, 3))
    assert judge(apart, pdc.Status.INFEASIBLE, claim, 1e-6)._proof.margin == pytest.approx(2)
    with pytest.raises(Rejected):
        judge(touching, pdc.Status.INFEASIBLE, claim, 1e-6)
