"""LPs with penalties, huge bounds, mixed units and faint entries, whose answers are known."""

import json
from collections import Counter

import dask
import numpy as np
import pytest
from places import ROOT
from rough_lps import HABITS, rough

import pdcut_dask as pdc
from pdcut_dask.methods.pdcut.sides import SideB

DATA = ROOT / "tests" / "data" / "rough"
METHODS = ["auto", "direct", "benders", "pdcut", "barrier"]
INF = np.inf


def assert_true_bounds(result, value):
    """Check the bounds at the end and at every iteration. An infinite `value` is that of a ray."""
    slack = 2e-6 * max(1, abs(value)) if np.isfinite(value) else 0
    history = result._history.scalars
    assert max(history["lower_bound"] + [result.lower_bound]) <= value + slack
    assert min(history["upper_bound"] + [result.upper_bound]) >= value - slack


def assert_optimum(result, value):
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=2e-6, abs=2e-6))
    assert_true_bounds(result, value)


def stored(name):
    if (path := DATA / f"{name}.json").exists():
        data = json.loads(path.read_text())
        return pdc.Problem.from_blocks([pdc.block(**block) for block in data["blocks"]], **data["first"])
    if (path := DATA / f"{name}.cor").exists():
        return pdc.read(path)
    dec = DATA / f"{name}.dec"
    return pdc.read(DATA / f"{name}.mps", dec=dec if dec.exists() else None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("benders_master_fails", -8.15),
        ("false_upper_bound", -16),
        ("near_zero_availability_benders", 81318120.5394018),
        ("near_zero_availability_pdcut", 57959061134.10891),
        ("pdcut_free_budget", 92864765.21382412),
        ("pdcut_traceback", 712052163367.9565),
        ("wide_bounds_benders", 28004360.240662947),
        ("wide_bounds_direct", 16),
        ("wrong_optimum_with_penalties", 370.8),
    ],
)
def test_stored_cases_have_the_optimum_of_an_exact_solver(name, value, method):
    assert_optimum(pdc.solve(stored(name), method=method, workers=0), value)


@pytest.mark.parametrize(
    ("name", "method", "value"), [("dependent_rows", "barrier", 781.2501628), ("if_then_rows", "benders", 49)]
)
def test_stored_cases_that_are_hard_for_one_method(name, method, value):
    assert_optimum(pdc.solve(stored(name), method=method, workers=0), value)


@pytest.mark.parametrize(
    "method",
    ["direct", "pdcut", *(pytest.param(name, marks=pytest.mark.slow) for name in ("benders", "barrier"))],
)
@pytest.mark.parametrize("batch", [0, *(pytest.param(batch, marks=pytest.mark.slow) for batch in (1, 2, 3))])
def test_seeded_lps_are_never_wrong_and_nearly_always_proved(method, batch):
    endings, habits = Counter(), set()
    for seed in range(60 * batch, 60 * (batch + 1)):
        case = rough(seed)
        habits |= case.habits
        for problem in case.whole(), case.in_blocks(dask.delayed if seed % 4 == 0 else lambda block: block):
            result = pdc.solve(
                problem, method=method, workers=0, max_iterations=None if method == "direct" else 500
            )
            assert_true_bounds(result, case.value)
            assert result.status == case.status or not result.status.proved, seed
            if result.status == "optimal":
                assert_optimum(result, case.value)
            endings[result.status if result.status.proved else "unproved"] += 1
    assert habits == set(HABITS) and endings["unproved"] <= 2
    assert min(endings[status] for status in ("optimal", "infeasible", "unbounded")) >= 8


def with_a_binding_huge_bound(on_link):
    """One variable earns money until it meets its bound of 1e10. All other numbers are small."""
    earning = [-1e-6, 0] if on_link else [0, -1e-6]
    blocks = [
        pdc.block([1, earning[1] * (k == 0)], [[1, 0]], [[1, 0]], 3 + k, None, 0, 1e10) for k in range(3)
    ]
    return pdc.Problem.from_blocks(blocks, [2.5, earning[0]], col_upper=1e10), -1e4 + 2.5 * 3 + 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("on_link", [False, True])
def test_a_huge_bound_that_binds_is_kept(on_link, method):
    problem, value = with_a_binding_huge_bound(on_link)
    assert_optimum(pdc.solve(problem, method=method, workers=0), value)


@pytest.mark.parametrize("method", ["benders", "pdcut", "barrier"])
def test_a_run_without_its_huge_bounds_resumes(method, tmp_path):
    case = next(
        case for case in map(rough, range(99)) if "wide columns" in case.habits and case.status == "optimal"
    )
    for problem in case.whole(), case.in_blocks():
        options = {"method": method, "workers": 0, "checkpoint": tmp_path / f"{len(problem.blocks)}.ckpt"}
        assert pdc.solve(problem, max_iterations=1, **options).status == "iteration_limit"
        assert_optimum(pdc.solve(problem, resume=True, **options), case.value)


@pytest.mark.parametrize("method", METHODS)
def test_bounds_that_cross_by_rounding_are_equal(method):
    blocks = [pdc.block([5], [[1]], [[1]], demand, None) for demand in (1, 2, 0.5)]
    given = pdc.Problem.from_blocks(blocks, [10], col_lower=0.1 + 0.2, col_upper=0.3)
    assert_optimum(pdc.solve(given, method=method, workers=0), 16)
    rows = [[1, 1, 0], [1, 0, 1], [1, 0, 0], [1, 0, 0]]
    whole = pdc.Problem.from_lp([10, 5, 5], rows, [1, 2, 0.1 + 0.2, -INF], [INF, INF, INF, 0.3])
    assert_optimum(pdc.solve(whole, method=method, workers=0), 15)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_that_cancels_large_costs_leaves_an_optimum(method):
    rng = np.random.default_rng(0)
    built, costs = rng.uniform(2e4, 6e4, 5), rng.uniform(5e4, 2e5, 5)
    blocks = [
        pdc.block([0], [[1], [1]], [[0] * 5, [-1] * 5], [load, -INF], [load, 0]) for load in (3e4, 4e4, 6e4)
    ]
    problem = pdc.Problem.from_blocks(blocks, costs, col_lower=built, offset=-float(sum(built * costs)))
    result = pdc.solve(problem, method=method, workers=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-4))


def test_auto_hands_over_when_a_decomposition_fails(monkeypatch, caplog):
    duals = SideB.duals
    monkeypatch.setattr(SideB, "duals", lambda *arguments, along: 1.5 * duals(*arguments, along=along))
    blocks = [pdc.block([5], [[1]], [[1]], demand, None) for demand in (1, 2)]
    result = pdc.solve(pdc.Problem.from_blocks(blocks, [12]), workers=0, max_iterations=1000)
    assert_optimum(result, 15)
    assert result.method == "direct" and result.iterations > 0
    assert "pdcut handed over to direct" in result.message and "handed over" in caplog.text
