"""Branch and cut, against HiGHS's MIP solver on the whole model and against enumeration."""

import itertools
import logging
from collections import Counter

import integer_problems as problems
import numpy as np
import pytest
from integer_problems import assert_integer_answer, highs_optimum, whole
from rough_lps import HABITS

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.files.runs.result import read_result
from pdcut_dask.methods.benders.tree.rounding import rounded

INF = np.inf
BATCH = 15
BATCHES = [0, *(pytest.param(batch, marks=pytest.mark.slow) for batch in range(1, 13))]


def case_of(family, seed):
    """Return the problem, its whole model, and its status and optimum or None if HiGHS does not end."""
    if family == "careless":
        case = problems.careless(seed)
        return case.whole() if seed % 2 else case.in_blocks(), case.whole().lp, (case.status, case.value)
    lp = whole(problem := getattr(problems, family)(seed))
    return problem, lp, highs_optimum(lp)


@pytest.mark.parametrize("family", ["tiny", "covering", "careless"])
@pytest.mark.parametrize("batch", BATCHES)
def test_seeded_problems_agree_with_highs(family, batch):
    for seed in range(BATCH * batch, BATCH * (batch + 1)):
        problem, lp, expected = case_of(family, seed)
        for method in ("benders", "direct") if expected else ():
            result = pdc.solve(problem, method=method, workers=0)
            if "levels deep" in result.message:
                assert (family, seed) == ("careless", 40)
                assert result.lower_bound <= expected[1] <= result.upper_bound + 1e-6
            else:
                assert_integer_answer(lp, result, expected)


def test_a_node_is_refined_although_its_steep_cuts_are_off_by_more_than_one():
    problem, lp, expected = case_of("careless", 529)
    assert_integer_answer(lp, pdc.solve(problem, method="benders", workers=0), expected)


@pytest.mark.slow
def test_the_seeds_cover_every_ending_and_habit():
    seeds = range(BATCH * len(BATCHES))
    endings = Counter(expected[0] for seed in seeds if (expected := case_of("tiny", seed)[2]))
    assert min(endings[status] for status in ("optimal", "infeasible", "unbounded")) >= 30
    assert endings.total() + 2 * len(seeds) >= 500
    assert set().union(*(problems.careless(seed).habits for seed in seeds)) == set(HABITS)


@pytest.mark.parametrize("seed", range(10))
def test_no_rounding_cuts_off_a_whole_point(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(-3, 3, 4)
    box = np.array([lower, lower + rng.integers(0, 4, 4)], float)
    entries, sides = rng.normal(0, 9, (300, 4)).round(seed % 3), rng.normal(0, 20, 300).round(seed % 3)
    point = np.where(rng.random(4) < 0.3, box[1], rng.uniform(*box))
    new_entries, new_sides, _ = rounded(entries, sides, point, box)
    points = np.array(list(itertools.product(*(np.arange(a, b + 1) for a, b in box.T))))
    assert (new_sides - points @ new_entries.T <= np.maximum(sides - points @ entries.T, 0) + 1e-12).all()
    assert (new_sides - new_entries @ point > np.maximum(sides - entries @ point, 0) + 1e-3).any()


def two_switches(size, demand):
    """Either of two plants can serve each of three towns. A plant's row has its size as a big M."""
    A, B = np.r_[np.eye(2), [[1, 1]]], np.r_[-size * np.eye(2), [[0, 0]]]
    blocks = [pdc.block([1, 1 + town], A, B, [-INF, -INF, demand], [0, 0, demand]) for town in range(3)]
    return pdc.Problem.from_blocks(blocks, [100, 40], col_upper=1, integer=True)


@pytest.mark.parametrize("method", ["benders", "auto"])
@pytest.mark.parametrize("size", [1e3, 1e7, 1e9, 1e12])
def test_a_switch_that_is_nearly_off_does_not_count_as_off(method, size):
    result = pdc.solve(two_switches(size, 2.0), method=method, workers=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(52))
    assert result.x.values.tolist() == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "benders", "direct"])
def test_the_size_of_a_big_m_changes_no_answer(method):
    for seed in (*range(60), 80, 146, 348):
        expected = highs_optimum(whole(problems.covering(seed, big_m=200.0)))  # No flow reaches 200.
        problem = problems.covering(seed, big_m=10.0 ** (4 + seed % 9))
        result = pdc.solve(problem, method=method, workers=0)
        if method == "direct" and result.status == "numerical_error":
            assert seed % 9 >= 6 and result.lower_bound <= expected[1] + 1e-4
        else:
            assert_integer_answer(whole(problem), result, expected)


@pytest.mark.parametrize("method", ["benders", "direct"])
def test_capacities_that_just_suffice_are_not_rounded_away(method):
    blocks = [pdc.block([0], [[1], [1]], [[-0.1, -0.7], [0, 0]], [-INF, 0.1 * 3], [0, INF])] * 3
    problem = pdc.Problem.from_blocks(blocks, [1, 5], integer=True)
    assert pdc.solve(problem, method=method, workers=0).x.values.tolist() == [3, 0]


@pytest.mark.parametrize("method", ["benders", "direct"])
def test_without_a_whole_point_the_message_says_why_there_is_no_ray(method):
    blocks = [pdc.block([1], [[1]], [[2]], 1, 1, 0, 0.5)] * 3
    result = pdc.solve(pdc.Problem.from_blocks(blocks, [1], integer=True), method=method, workers=0)
    assert (result.status, result.dual_ray) == ("infeasible", None)
    assert "relaxation is feasible, so there is no ray" in result.message


@pytest.mark.slow
def test_a_search_without_end_stops_with_true_bounds():
    blocks = [pdc.block([0], [[1]], [[2, -2]], 1, 1, 0, 0.5)] * 3
    result = pdc.solve(
        pdc.Problem.from_blocks(blocks, [0, 0], None, None, None, None, integer=True),
        method="benders",
        workers=0,
    )
    assert result.status == "numerical_error" and "tighter bounds" in result.message
    assert result.upper_bound == INF


DEPOTS = families.depots(3)


@pytest.fixture(scope="module")
def best():
    return highs_optimum(DEPOTS.lp, seconds=60)[1]


def test_at_a_limit_the_result_has_the_best_decision_and_true_bounds(best, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        result = pdc.solve(DEPOTS, method="benders", workers=0, max_iterations=6, out=tmp_path / "run.nc")
    assert result.status == "iteration_limit" and result.row_dual is None
    assert result.lower_bound < best <= result.upper_bound + 1e-6 < 2 * best
    assert set(result.x.values) == {0, 1} and DEPOTS.lp.cost @ result.col_value == pytest.approx(
        result.objective
    )
    assert all(word in caplog.text for word in ("best decision", "nodes", "open", "(20 integer)"))
    assert result.history.open_nodes[-1] == 1 and read_result(tmp_path / "run.nc").history.identical(
        result.history
    )


@pytest.mark.slow
def test_a_start_is_tried_as_a_decision(best):
    first = pdc.solve(DEPOTS, method="benders", workers=0)
    uppers = pdc.solve(DEPOTS, method="benders", workers=0, start=first).history.upper_bound.values
    assert uppers[np.isfinite(uppers)][0] == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"cuts": "eps"}, {"feasibility": "l2"}, {"tol": 1e-9}])
def test_the_options_of_cuts_apply(options):
    for seed in range(10):
        problem, lp, expected = case_of("covering", seed)
        assert_integer_answer(lp, pdc.solve(problem, method="benders", workers=0, **options), expected)


@pytest.mark.slow
def test_a_wide_tol_keeps_the_bounds_true(best):
    result = pdc.solve(DEPOTS, method="benders", workers=0, tol=0.02)
    assert result.status == "optimal" and 1e-6 < result.gap <= 0.02
    assert result.lower_bound <= best <= result.upper_bound + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("10-30-H-01", 103313.33), ("30-10-L-01", 86584.8)])
def test_network_design_from_a_bare_file(corpus, name, value):
    result = pdc.solve(pdc.read(corpus / "integer" / f"netdes-{name}.mps.gz"), method="benders", workers=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value))
    assert result.blocks == int(name.split("-")[1])
