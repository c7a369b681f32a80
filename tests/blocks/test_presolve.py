"""The presolve keeps the optimum, and gives back a point and prices that prove it."""

from dataclasses import replace

import numpy as np
import pytest
import random_lps
import scipy.sparse as sp
from reference import INF, assert_feasible, dual_objective, optimum

import pdcut_dask as pdc
from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.blocks.presolve import Presolve


def solved(presolve):
    """Return the point and the prices from HiGHS on what is left."""
    x, y = np.zeros(0), np.zeros(0)
    if presolve.lp.columns:
        result = pdc.solve(pdc.Problem(presolve.lp), method="direct")
        x, y = result.col_value, result.row_dual
    return presolve.values(x), presolve.invert(y, ray=False)


def test_seeded_lps_keep_their_status_and_get_back_optimal_vectors():
    before = after = 0
    for seed in range(400):
        lp = Prepared(random_lps.small(seed).lp).lp
        presolve, (status, value) = Presolve(lp), optimum(lp)
        assert optimum(presolve.lp) == (status, pytest.approx(value, abs=1e-7))
        before, after = before + lp.columns, after + presolve.lp.columns
        if status == "optimal":
            x, y = solved(presolve)
            assert_feasible(lp, x)
            y[np.abs(y) < 1e-12] = 0
            assert [lp.cost @ x, dual_objective(lp, lp.cost, y)] == pytest.approx([value] * 2, abs=1e-6)
    assert after < 0.9 * before


def test_rows_that_are_multiples_up_to_rounding_become_one_and_get_back_their_prices():
    merged = 0
    for seed in range(150):
        lp, rng = Prepared(random_lps.small(seed).lp).lp, np.random.default_rng(seed)
        if (expected := optimum(lp))[0] != "optimal" or not lp.rows:
            continue
        point = pdc.solve(pdc.Problem(lp), method="direct").col_value
        twins = sp.csr_array(lp.matrix[rng.integers(lp.rows, size=4)] * rng.uniform(-3, 3, (4, 1)))
        lower = np.r_[lp.row_lower, twins @ point - rng.choice([0, 1, INF], 4)]
        upper = np.r_[lp.row_upper, twins @ point + rng.choice([0, 1, INF], 4)]
        longer = replace(
            lp, matrix=sp.vstack([lp.matrix, twins], format="csr"), row_lower=lower, row_upper=upper
        )
        bounded = Prepared(longer).unscaled.own_lp()
        presolve = Presolve(bounded)
        merged += presolve.lp.rows < Presolve(bounded, thorough=False).lp.rows
        x, y = solved(presolve)
        assert_feasible(longer, x)
        y[np.abs(y) < 1e-12] = 0
        assert [lp.cost @ x, dual_objective(bounded, lp.cost, y)] == pytest.approx(
            [expected[1]] * 2, abs=1e-6
        )
    assert merged > 20


def test_a_forcing_row_gets_the_least_price_that_holds_its_columns():
    """An island without load: both of its plants would pay to run."""
    matrix = sp.csr_array([[1.0, 2.0, 0.0, 0.0], [1.0, 1.0, 1.0, 1.0]])
    lp = pdc.Problem.from_lp([-3, -8, 1, 2], matrix, [0, 5], [0, INF]).lp
    presolve = Presolve(lp)
    assert not {0, 1} & set(presolve.columns)
    x, y = solved(presolve)
    assert (list(x), list(y)) == ([0, 0, 5, 0], pytest.approx([-4.5, 1]))
