"""A start saves iterations if it is near, costs few if it is not, and never changes the answer."""

import logging
from dataclasses import replace

import numpy as np
import pytest
import random_lps
from reference import assert_answer, optimum

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.interior import steps
from pdcut_dask.methods.barrier import parameters

NETWORK = families.expansion(2, hours=300)


def solve(problem, start=None, **options):
    return pdc.solve(problem, method="barrier", start=start, **options)


def changed(problem, what):
    lp, rng = problem.lp, np.random.default_rng(0)
    if what == "costs":
        return replace(problem, lp=replace(lp, cost=lp.cost * rng.uniform(0.95, 1.05, lp.columns)))
    return replace(problem, lp=replace(lp, row_lower=1.05 * lp.row_lower, row_upper=1.05 * lp.row_upper))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("what", "maximize", "parts"), [("costs", False, 1), ("demands", True, 1), ("costs", True, 2)]
)
def test_the_last_solution_saves_iterations(what, maximize, parts, client, monkeypatch):
    monkeypatch.setattr(parameters, "ENTRIES_PER_SHARD", 1)
    lp, where = NETWORK.lp, {"client": client} if parts > 1 else {"workers": 0}
    before = replace(NETWORK, lp=replace(lp, cost=-lp.cost, maximize=True)) if maximize else NETWORK
    after = changed(before, what)
    cold, warm = (solve(after, start, **where) for start in (None, solve(before, **where)))
    assert_answer(after.lp, warm)
    assert warm.blocks == parts and warm.iterations <= 0.75 * cold.iterations


def test_a_useless_start_costs_little():
    cold, rng, expected = solve(NETWORK), np.random.default_rng(0), optimum(NETWORK.lp)
    for spoil in (
        rng.permutation,
        np.zeros_like,
        lambda vector: -1e6 * vector,
        lambda vector: np.nan * vector,
    ):
        start = replace(cold, col_value=spoil(cold.col_value), row_dual=spoil(cold.row_dual))
        assert_answer(NETWORK.lp, warm := solve(NETWORK, start), expected)
        assert warm.iterations <= 1.2 * cold.iterations


@pytest.mark.parametrize("make", [random_lps.as_blocks, lambda seed: (random_lps.small(seed), None)])
@pytest.mark.slow
def test_any_start_leads_to_the_right_status(make):
    for seed in range(40):
        (problem, whole), rng = make(seed), np.random.default_rng(seed)
        whole = whole or problem.lp
        x, y = rng.normal(size=whole.columns), rng.normal(size=whole.rows)
        assert_answer(whole, solve(problem, pdc.Result("optimal", col_value=x, row_dual=y)))


def test_a_start_with_other_rows_is_left_aside(caplog):
    cold = solve(NETWORK)
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        warm = solve(NETWORK, replace(cold, row_dual=cold.row_dual[1:]))
    assert "Start    not used" in caplog.text and warm.iterations == cold.iterations


def test_a_run_that_its_start_has_led_astray_begins_again_without(monkeypatch, caplog):
    problem = families.obstacle(4)
    start = solve(problem)
    monkeypatch.setattr(steps, "move_towards", lambda state, *_: state.x.fill(np.nan))
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        assert_answer(problem.lp, solve(problem, start))
    assert "without the start" in caplog.text
