"""What `auto` chooses for each shape of problem."""

import logging
from dataclasses import replace

import dask
import numpy as np
import pytest
import scipy.sparse as sp
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.cluster.local import LocalRunner
from pdcut_dask.methods import auto
from pdcut_dask.methods.barrier import parameters as barrier
from pdcut_dask.methods.benders import parameters
from pdcut_dask.model.options import Options


def choose(problem, *given, **named):
    return auto.choose(Shape.of(problem), *given, **named)


def bare(problem):
    return replace(problem, row_blocks=None, block_names=())


def tangled():
    matrix = sp.random_array((6000, 12000), density=1e-3, rng=np.random.default_rng(0))
    return pdc.Problem.from_lp(np.ones(12000), matrix, 1)


def scenarios(count, wrap=lambda block: block):
    rng = np.random.default_rng(0)
    A, B = rng.random((10, 30)), rng.random((10, 3))
    return pdc.Problem.from_blocks(
        [wrap(pdc.block(np.ones(30), A, B, rng.random(10))) for _ in range(count)], [1] * 3
    )


@pytest.mark.parametrize(
    ("make", "method", "words"),
    [
        (lambda: families.two_stage(5), "direct", "too small"),
        (lambda: families.expansion(hours=2000), "barrier", "interior-point"),
        (lambda: bare(families.expansion(hours=2000)), "barrier", "interior-point"),
        (lambda: scenarios(100), "barrier", "interior-point"),
        (lambda: scenarios(1000), "benders", "so many scenarios"),
        (lambda: bare(families.two_stage(1500)), "benders", "so many scenarios"),
        (tangled, "direct", "more than the simplex method"),
    ],
)
def test_the_choice_follows_the_work(make, method, words, monkeypatch):
    monkeypatch.setattr(parameters, "START_SECONDS", 0.3)
    choice = choose(make(), Options())
    assert choice.method == method and words in choice.reason


@pytest.mark.parametrize(("count", "method"), [(3, "benders"), (100, "barrier")])
def test_blocks_that_the_workers_build_go_to_a_method_that_leaves_them_there(count, method):
    result = pdc.solve(scenarios(count, dask.delayed), workers=0)
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(pdc.solve(scenarios(count), method="direct").objective, rel=2e-6)


@pytest.mark.slow
def test_the_exact_count_of_the_factors_may_still_hand_over(monkeypatch, caplog):
    monkeypatch.setattr(barrier, "QUICK_SECONDS", 0.0)
    monkeypatch.setattr(barrier, "ITERATIONS", 1e5)
    problem = families.expansion(2, hours=600)
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        assert_answer(problem.lp, pdc.solve(problem, workers=0))
    assert "barrier, because" in caplog.text and "takes over, because a factorisation takes" in caplog.text


def test_options_that_only_some_methods_honour_narrow_the_choice():
    assert choose(families.expansion(hours=2000), Options(cuts="eps")).method == "benders"
    assert choose(families.obstacle(4), Options(max_iterations=5)).method == "pdcut"
    assert choose(families.two_stage(5), Options(), checkpoint=True).method == "benders"


def test_another_method_takes_over_if_the_factors_do_not_fit(monkeypatch, caplog):
    monkeypatch.setattr(LocalRunner, "shortfall", lambda _, needs: (sum(needs), 1e6))
    problem = families.two_stage(150)
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        result = pdc.solve(problem, workers=0)
    assert_answer(problem.lp, result)
    assert result.method == "direct" and "barrier, because" in caplog.text
    assert "direct takes over, because the barrier method's factors need" in caplog.text
