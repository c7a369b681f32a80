"""What a risk-averse result reports, and differences of optima beside a large constant. By enumeration."""

import numpy as np
import pytest

import pdcut_dask as pdc
from pdcut_dask import stochastic

DEMANDS = np.array([10.0, 20.0, 30.0, 80.0])


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("weight", "vectors"), [(0, True), (0.5, True), (0.5, False), (1, True)])
def test_block_cost_is_the_cost_and_the_threshold_the_value_at_risk(sense, weight, vectors):
    blocks = [pdc.block([sense * 2.4], [[1]], [[1]], demand, probability=0.25) for demand in DEMANDS]
    problem = pdc.Problem.from_blocks(blocks, [sense * 2.0], offset=sense * 100, maximize=sense < 0)
    result = pdc.solve(averse := stochastic.with_cvar(problem, 0.5, weight), workers=0, vectors=vectors)
    order, threshold = result.x.values
    rush = 2.4 * np.maximum(DEMANDS - order, 0)
    assert sense * result.block_cost.values == pytest.approx(rush, abs=1e-6)
    assert sense * threshold == pytest.approx(100 + 2 * order + rush[1])
    assert stochastic.evaluate(averse, result, workers=0).mean == pytest.approx(result.objective)


@pytest.mark.parametrize(("offset", "in_blocks"), [(0, 0), (5e7, 0), (0, 5e7)])
def test_a_constant_changes_neither_evpi_nor_vss(offset, in_blocks):
    demands, rush = np.random.default_rng(0).uniform(50, 150, (60, 3)), np.array([3.0, 4.0, 6.0])

    def cost(order):
        return order + rush * np.maximum(demands - order, 0).mean(axis=0)

    best = np.min([cost(order) for order in demands], axis=0).sum()
    blocks = [
        pdc.block([*rush, 1], np.eye(3, 4), np.eye(3), each, None, [0, 0, 0, in_blocks], probability=1 / 60)
        for each in demands
    ]
    problem = pdc.Problem.from_blocks(blocks, np.ones(3), col_upper=400, offset=offset)
    assert stochastic.evpi(problem, workers=0) == pytest.approx(best - demands.mean(axis=0).sum(), rel=2e-4)
    assert stochastic.vss(problem, workers=0) == pytest.approx(
        cost(demands.mean(axis=0)).sum() - best, rel=2e-4
    )
