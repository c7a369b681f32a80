"""ε-cuts and Euclidean feasibility cuts."""

import highspy
import numpy as np
import pytest
import random_lps
import scipy.sparse as sp
from fact_checks import assert_facts_of_two_sides, assert_true_everywhere
from reference import INF, assert_answer
from scipy.optimize import minimize

import pdcut_dask as pdc
from pdcut_dask.blocks.split import split_in_two
from pdcut_dask.cuts.facts import Kind
from pdcut_dask.cuts.oracle import Oracle
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.session import release_threads
from pdcut_dask.model.block import Block
from pdcut_dask.model.options import Options


@pytest.mark.parametrize("seed", range(4))
def test_each_eps_cut_is_valid_everywhere_and_the_answer_is_exact(seed, published):
    problem = random_lps.covering(seed)
    result = pdc.solve(problem, method="pdcut", cuts="eps", workers=0)
    assert_answer(problem.lp, result)
    assert_facts_of_two_sides(problem, published)
    history = result.history
    stopped = history.early_stops > 0
    assert stopped.any("iteration").all(), "both the evaluation and the pricing stop early"
    assert (stopped == (history.early_pivots > 0)).all() and (stopped == history.epsilon.isnull()).all()


@pytest.mark.parametrize("method", ["pdcut", "benders"])
@pytest.mark.parametrize("seed", range(3))
def test_the_true_eps_is_positive_for_some_cuts_and_zero_at_the_end(seed, method):
    problem = random_lps.covering(seed)
    history = pdc.solve(problem, method=method, cuts="eps", measure_eps=True, workers=0).history
    assert (history.epsilon > 1e-4).any() and (history.epsilon >= 0).all()
    assert (history.epsilon[-1] == 0).all()


@pytest.mark.parametrize("other_threads", [1, 3])
def test_the_measured_eps_is_the_distance_to_the_tight_cut(other_threads):
    release_threads()
    other = highspy.Highs()  # Other code's use of HiGHS leaves this thread a pool.
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", other_threads)
    other.run()
    block, meter = split_in_two(random_lps.covering(0)).blocks[0], Meter()
    x = np.full(len(block.links), 3.0)
    exact = Oracle(block, Meter(), Options()).evaluate(x)[1].constant
    oracle = Oracle(block, meter, Options(cuts="eps", measure_eps=True))
    oracle.evaluate(-x)
    (cut,) = oracle.evaluate(x, target=-1e9)
    release_threads()
    assert 0 < meter.epsilon == pytest.approx(exact - cut.constant - cut.vector @ x)


@pytest.mark.parametrize("method", ["pdcut", "benders"])
@pytest.mark.parametrize("options", [{"cuts": "eps"}, {"feasibility": "l2"}])
@pytest.mark.slow
def test_random_lps_agree_with_highs(method, options):
    for seed in range(4000, 4100):
        problem = random_lps.small(seed)
        assert_answer(problem.lp, pdc.solve(problem, method=method, workers=0, **options))


def true_projection(matrix, limits, x, columns):
    """Project by sequential quadratic programming, which shares nothing with the package."""
    found = minimize(
        lambda v: ((v[columns:] - x) ** 2).sum() / 2,
        np.zeros(matrix.shape[1]),
        jac=lambda v: np.r_[np.zeros(columns), v[columns:] - x],
        bounds=[(0, 1)] * columns + [(None, None)] * len(x),
        constraints={"type": "ineq", "fun": lambda v: limits - matrix @ v, "jac": lambda v: -matrix},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    return found.x[columns:]


def test_the_euclidean_cuts_normal_is_the_direction_of_the_true_projection():
    unlike_l1 = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rows, columns, links = rng.integers(8, 20), rng.integers(1, 4), rng.integers(2, 6)
        A, B, limits = rng.normal(size=(rows, columns)), rng.normal(size=(rows, links)), rng.random(rows)
        bounds = (np.full(rows, -INF), limits, np.zeros(columns), np.ones(columns))
        block = Block(rng.random(columns), sp.csr_array(A), sp.csr_array(B), np.arange(links), *bounds)
        x = 20 * rng.normal(size=links)
        l1, l2 = (Oracle(block, Meter(), Options(feasibility=norm)).evaluate(x)[-1] for norm in ("l1", "l2"))
        assert l2.kind == Kind.FEASIBILITY_CUT
        assert_true_everywhere(block, None, l2.kind, l2.vector, l2.constant)
        shift = x - true_projection(np.c_[A, B], limits, x, columns)
        length = np.linalg.norm(l2.vector)
        assert l2.vector / length == pytest.approx(shift / np.linalg.norm(shift), abs=1e-4)
        assert (l2.constant + l2.vector @ x) / length == pytest.approx(np.linalg.norm(shift), rel=1e-5)
        unlike_l1 += not np.allclose(l1.vector, l2.vector, atol=1e-2)
    assert unlike_l1 > 20
