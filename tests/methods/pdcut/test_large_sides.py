"""What the two-block method adds to the paper's scheme: elastic rows, and the barrier method for masters."""

import logging
import os
import signal
from collections import Counter
from dataclasses import replace

import dask
import numpy as np
import pytest
import random_lps
from cluster_tools import after_each_iteration
from fact_checks import assert_facts_of_two_sides
from reference import assert_answer, optimum

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.split import split_in_two
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.cuts import store_client
from pdcut_dask.cuts.oracle import Oracle
from pdcut_dask.methods.pdcut import parameters

LARGE = families.portfolio(2500)
TAKEN_OVER = "The simplex method takes over"


@pytest.fixture(params=["elastic", "interior"])
def any_size(request, monkeypatch):
    monkeypatch.setattr(parameters, "ELASTIC_ENTRIES", 0)
    if request.param == "interior":
        monkeypatch.setattr(parameters, "INTERIOR_ENTRIES", 0)
        monkeypatch.setattr(parameters, "ENTRIES_PER_SQUARED_LINK", 0)


@pytest.fixture(scope="module")
def large_optimum():
    return optimum(LARGE.lp)


def assert_true_bounds(result, value):
    slack = 1e-7 * max(1, abs(value))
    assert (result.history.lower_bound <= value + slack).all()
    assert (result.history.upper_bound >= value - slack).all()


@pytest.mark.parametrize("batch", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_every_fact_and_bound_is_true_on_lps_of_every_kind(batch, any_size, published):
    statuses = Counter()
    for seed in range(25) if batch == 0 else range(25, 240):
        problem = random_lps.small(seed)
        published.clear()
        result = pdc.solve(problem, method="pdcut", cuts=("exact", "eps")[seed % 2], workers=0)
        assert_answer(problem.lp, result)
        assert_facts_of_two_sides(problem, published)
        if result.status == "optimal":
            assert_true_bounds(result, optimum(problem.lp)[1])
        statuses[result.status] += 1
    assert statuses.keys() == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("cuts", ["exact", "eps"])
@pytest.mark.parametrize("problem", [families.two_stage(250, 1), families.expansion(2, 1, hours=1000)])
@pytest.mark.slow
def test_the_barrier_method_solves_the_masters_of_large_sides_to_the_end(problem, cuts, caplog):
    caplog.set_level(logging.INFO, "pdcut_dask")
    result, expected = pdc.solve(problem, method="pdcut", cuts=cuts, workers=0), optimum(problem.lp)
    assert_answer(problem.lp, result, expected)
    assert_true_bounds(result, expected[1])
    assert "Masters  by the barrier method" in caplog.text and TAKEN_OVER not in caplog.text
    history = result.history
    assert (history.cuts == 1).all() and (history.points == 1).all(), "both sides give a fact each time"
    assert (history.epsilon[0] > 0).all() == (cuts == "eps") and not history.early_stops[-1].any()


def test_an_infeasible_large_lp_gets_its_ray_from_the_simplex_method(caplog):
    caplog.set_level(logging.INFO, "pdcut_dask")
    problem = families.expansion(2, hours=1000)
    upper = np.where(np.arange(problem.lp.columns) < 12, 1.0, problem.lp.col_upper)
    problem = replace(problem, lp=replace(problem.lp, col_upper=upper))
    result = pdc.solve(problem, method="pdcut", workers=0)
    assert_answer(problem.lp, result)
    assert result.status == "infeasible" and TAKEN_OVER in caplog.text


def test_lost_certificates_are_made_up_for_without_the_simplex_method(monkeypatch, large_optimum):
    monkeypatch.setattr(store_client, "CERTIFICATE_BYTES", -1)
    monkeypatch.delattr(Oracle, "evaluate")
    monkeypatch.delattr(Oracle, "duals_for")
    assert_answer(LARGE.lp, pdc.solve(LARGE, method="pdcut", workers=0), large_optimum)


@pytest.mark.slow
def test_a_run_goes_on_from_its_checkpoint_and_past_a_lost_worker(tmp_path, large_optimum):
    path = tmp_path / "run.ckpt"
    first = pdc.solve(LARGE, method="pdcut", workers=0, max_iterations=5, checkpoint=path)
    with embedded_client(2) as client:
        pid = next(iter(client.run(os.getpid).values()))
        with after_each_iteration(lambda iteration, _: iteration == 9 and os.kill(pid, signal.SIGKILL)):
            result = pdc.solve(LARGE, client, method="pdcut", checkpoint=path, resume=True)
    assert_answer(LARGE.lp, result, large_optimum)
    assert result.iterations > 9 and result.history.lower_bound[5] >= first.lower_bound > -np.inf


@pytest.mark.slow
def test_blocks_that_workers_build_count_as_large_too(caplog):
    caplog.set_level(logging.INFO, "pdcut_dask")

    def make(seed):
        import scipy.sparse as sp

        rng, days = np.random.default_rng(seed), sp.eye_array(2000)
        wanted = rng.normal(size=2000)
        return pdc.block(np.ones(4000), sp.hstack([days, -days]), rng.normal(size=(2000, 6)), wanted, wanted)

    lazy, built = (
        pdc.Problem.from_blocks([call(seed) for seed in range(4)], np.zeros(6), col_lower=-1)
        for call in (dask.delayed(make), make)
    )
    result = pdc.solve(lazy, method="pdcut", workers=0)
    assert "Masters  by the barrier method" in caplog.text
    assert result.objective == pytest.approx(pdc.solve(built, method="direct").objective, rel=2e-6)


@pytest.mark.slow
def test_a_cut_for_each_violated_row_saves_most_of_the_plain_scheme_s_iterations():
    problem = families.obstacle(19, 1)
    fast, plain = (pdc.solve(problem, method="pdcut", scheme=name, workers=0) for name in ("fast", "plain"))
    assert_answer(problem.lp, fast)
    assert_answer(problem.lp, plain)
    assert 3 * fast.iterations < plain.iterations
    assert fast.history.feasibility_cuts.max() > 3 * plain.history.feasibility_cuts.max()


def test_the_plain_scheme_belongs_to_the_paper_s_method():
    with pytest.raises(pdc.InputError, match="needs method='pdcut'"):
        pdc.solve(LARGE, scheme="plain")


def test_a_bare_lp_is_cut_at_its_dense_columns():
    given = families.expansion(2, hours=1500)
    bare = split_in_two(pdc.Problem(given.lp, "bare"))
    assert len(bare.linking) <= len(split_in_two(given).linking) + 2
    assert 0.7 < bare.root.columns / bare.blocks[0].columns < 1.4


def test_eps_cuts_add_no_pivots_where_every_evaluation_is_infeasible():
    problem, options = families.obstacle(18), {"method": "pdcut", "scheme": "plain", "workers": 0}
    exact, eps = (pdc.solve(problem, cuts=cuts, **options) for cuts in ("exact", "eps"))
    assert eps.status == "optimal" and eps.history.pivots.sum() <= 1.02 * exact.history.pivots.sum()


def test_a_link_far_beyond_b_s_own_bounds_does_not_stall_the_barrier_scheme(monkeypatch, caplog):
    """B uses 400 units, which lie outside a box that it would size by its own bounds of 1."""
    monkeypatch.setattr(parameters, "INTERIOR_ENTRIES", 0)
    monkeypatch.setattr(parameters, "ENTRIES_PER_SQUARED_LINK", 0)
    count = 400
    of_a = pdc.block([1, 3], [[1, 1]], [[-1]], 0, 0, col_upper=[1e4, 1e4])
    of_b = pdc.block(-2 - np.arange(count) / count, np.ones((1, count)), [[-1]], None, 0, col_upper=1)
    problem = pdc.Problem.from_blocks([of_a, of_b], [0])
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        result = pdc.solve(problem, method="pdcut", workers=0)
    assert result.objective == pytest.approx(-count - (count - 1) / 2, rel=2e-6)
    assert "by the barrier method" in caplog.text and TAKEN_OVER not in caplog.text
