"""The interior-point master, against SciPy's HiGHS."""

from collections import Counter

import numpy as np
import pytest
import random_lps
from reference import assert_answer
from scipy.optimize import linprog
from two_stage import program

import pdcut_dask as pdc
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.methods.benders import parameters
from pdcut_dask.methods.benders.cut_model import CutModel
from pdcut_dask.methods.benders.dense_master import DenseMaster


@pytest.mark.parametrize("seed", range(12))
def test_the_model_s_minimum_and_weights_are_those_of_its_lp(seed):
    rng = np.random.default_rng(seed)
    width, count = rng.integers(1, 12), rng.integers(1, 40)
    clusters = np.repeat(np.arange(count), rng.integers(1, 2 + seed % 5, count))
    # Whole numbers make ties, and a shared slope dwarfs the differences.
    slopes = rng.integers(-3, 4, (len(clusters), width)) + 1e3 * (seed % 2) * rng.normal(size=width)
    constants, cost = rng.integers(-3, 4, len(clusters)) * 1.0, -slopes.mean(axis=0) * count
    rows, sides = (
        np.r_[np.eye(width), -np.eye(width), rng.normal(size=(2, width))],
        np.full(2 * width + 2, -2.0),
    )
    found = CutModel(cost, slopes, constants, clusters).minimum(
        rows, sides, np.full(width, 2.0), lambda _: 1e-7
    )

    matrix = np.block([[slopes, -np.eye(count)[clusters]], [-rows, np.zeros((len(rows), count))]])
    expected = linprog(np.r_[cost, np.ones(count)], matrix, -np.r_[constants, sides], bounds=(None, None)).fun
    assert found.value == pytest.approx(expected, abs=1e-5) and (rows @ found.w >= sides - 1e-9).all()
    assert np.bincount(clusters, found.weights) == pytest.approx(1)
    mixed = linprog(cost + found.weights @ slopes, -rows, -sides, bounds=(None, None)).fun
    assert mixed + found.weights @ constants == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(24), pytest.param(range(24, 100), marks=pytest.mark.slow)])
def test_it_ends_lps_of_every_kind_as_highs_does(seeds, monkeypatch, caplog):
    monkeypatch.setattr(parameters, "DENSE_FROM", 0)
    monkeypatch.setattr(parameters, "IN_DOUBT", 1)
    caplog.set_level("INFO", "pdcut_dask")
    statuses = Counter()
    for seed in seeds:
        bare = random_lps.small(seed, blocks=4)
        for problem, lp in (random_lps.scenarios(seed, 20), random_lps.as_blocks(seed), (bare, bare.lp)):
            result = pdc.solve(problem, method="benders", workers=0)
            assert_answer(lp, result)
            statuses[result.status] += 1
    assert len(statuses) == 3 and caplog.text.count("Rebuilding") <= len(seeds) // 24


def test_a_sample_that_ends_near_its_optimum_hands_on_a_vertex():
    model = program(0, 800, "d", rows=4, links=12)
    first = pdc.solve(model.problem(), method="benders", workers=0, max_iterations=1).x.values
    assert (first == 0).any() and not ((first > 0) & (first < 1e-4)).any()


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_many_dense_cuts_need_few_pivots_and_give_a_clean_decision(tol, monkeypatch):
    model, solves, solve = program(0, 300, "dB", rows=8, links=20), [], DenseMaster.solve
    monkeypatch.setattr(
        DenseMaster, "solve", lambda *each, **named: solves.append(1) or solve(*each, **named)
    )
    result = pdc.solve(problem := model.problem(), method="benders", workers=0, tol=tol)
    assert_answer(whole_lp(problem, problem.blocks), result)
    assert len(solves) >= result.iterations and result.gap <= tol
    assert (result.x.values[model.solve()[1] == 0] == 0).all()
    monkeypatch.setattr(parameters, "DENSE_FROM", np.inf)
    by_simplex = pdc.solve(problem, method="benders", workers=0, tol=tol)
    assert 2 * result.history.master_pivots.sum() < by_simplex.history.master_pivots.sum()


def test_a_vertex_that_would_need_too_many_clusters_gives_way_to_the_interior_point(monkeypatch):
    opened, by_simplex = [], DenseMaster._by_simplex

    def counted(master, box, weights, most, is_open):
        opened.append(np.count_nonzero(is_open) * (box is not None))
        return by_simplex(master, box, weights, most, is_open)

    monkeypatch.setattr(DenseMaster, "_by_simplex", counted)
    monkeypatch.setattr(parameters, "DENSE_MARGIN", -np.inf)
    monkeypatch.setattr(parameters, "MOST_OPEN", 100)
    problem = program(0, 300, "dB", rows=8, links=20).problem()
    assert_answer(whole_lp(problem, problem.blocks), pdc.solve(problem, method="benders", workers=0))
    assert 0 < max(opened) <= 100


def test_a_box_that_has_shrunk_to_nothing_grows_again(monkeypatch):
    monkeypatch.setattr(parameters, "FIRST_RADIUS", 1e-9)
    model = program(2, 100, "dB", rows=8, links=20)
    result = pdc.solve(model.problem(), method="benders", workers=0, max_iterations=80)
    assert result.status == "optimal" and result.objective == pytest.approx(model.solve()[0], rel=2e-6)
