"""Blocks chained to their neighbours, as time slices are, against HiGHS on the whole LP."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from fact_checks import assert_true_everywhere
from reference import assert_answer, minimise

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.chains import is_wide
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.blocks.split import split_in_many
from pdcut_dask.cuts.facts import Fact, Facts, Kind
from pdcut_dask.highs.meter import Meter
from pdcut_dask.methods.auto import choose
from pdcut_dask.methods.benders.in_out import InOut
from pdcut_dask.methods.benders.penalised import PenalisedOracle
from pdcut_dask.methods.benders.proximal import ProximalMaster
from pdcut_dask.model.block import Linking
from pdcut_dask.model.options import Options


def stock_keeping(seed, periods=24):
    """Make, store and sell, under a capacity to be bought and a budget. Two periods are a block."""
    rng, eye = np.random.default_rng(seed), sp.eye_array(periods)
    before, ones = sp.csr_array(np.roll(np.eye(periods), -1, axis=1)), np.ones((periods, 1))
    matrix = sp.block_array(
        [
            [eye, 0.9 * before - eye, -eye, None],
            [eye, None, None, -rng.integers(0, 4, (periods, 1)).astype(float)],
            [None, eye, None, -ones],
            [rng.integers(0, 2, (1, periods)).astype(float), None, None, None],
        ]
    )
    demand, price = rng.integers(0, 9, periods), rng.choice([1, 1, 30])
    return pdc.Problem.from_lp(
        np.r_[rng.integers(1, 9, periods), np.zeros(periods), np.full(periods, -price), rng.choice([5, 1e4])],
        matrix,
        np.r_[demand, np.full(2 * periods + 1, -np.inf)],
        np.r_[demand, np.zeros(2 * periods), rng.choice([0, 20, 200])],
        col_upper=np.r_[np.full(3 * periods, np.inf), rng.choice([3, np.inf, np.inf])],
        row_blocks=np.r_[np.tile(np.arange(periods) // 2, 3), -1],
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"cuts": "eps"}, {"feasibility": "l2"}])
def test_random_chains_agree_with_highs(options, monkeypatch):
    statuses, proposals, propose = Counter(), [], InOut.propose
    monkeypatch.setattr(InOut, "propose", lambda *given: proposals.append(given) or propose(*given))
    assert pdc.solve(stock_keeping(0), method="benders", workers=0).iterations and proposals
    for seed in range(12 if options else 30):
        problem = stock_keeping(seed)
        result = pdc.solve(problem, workers=0, max_iterations=150, **options)
        assert_answer(problem.lp, result)
        statuses[result.status] += 1
    assert len(statuses) == 3


@pytest.mark.parametrize("penalty_only", [False, True])
def test_penalised_cuts_are_true_and_tight_where_the_block_is_feasible(penalty_only):
    rng, endings = np.random.default_rng(0), Counter()
    split = split_in_many(stock_keeping(1))
    for block in split.blocks[:4]:
        oracle = PenalisedOracle(block, Meter(), Options(), split.linking)
        lp, x = block.joint_lp(), np.zeros(50)
        for _ in range(12):
            at = rng.uniform(-0.5, 12, len(block.links))  # Below zero, a capacity crosses a column's bound.
            facts = oracle.evaluate(at, penalty_only=penalty_only)
            for fact in facts:
                x[block.links] = fact.vector
                assert_true_everywhere(block, None, fact.kind, x, fact.constant)
            bounds = lp.row_lower, lp.row_upper, np.r_[block.col_lower, at], np.r_[block.col_upper, at]
            value, (cut, last) = minimise(lp.cost, lp.matrix, *bounds), (facts[0], facts[-1])
            if last.kind == Kind.POINT:
                assert cut.constant + cut.vector @ at == pytest.approx(value) == last.constant
            elif not penalty_only:
                assert value == np.inf and last.constant + last.vector @ at > 0
            endings[last.kind] += 1
    assert set(endings) == {Kind.POINT, Kind.CUT if penalty_only else Kind.FEASIBILITY_CUT}


@pytest.mark.slow
def test_an_expansion_model_without_slack_for_demand_converges_soon():
    problem = replace(families.expansion(hours=600), row_blocks=None, block_names=())
    assert_answer(problem.lp, pdc.solve(problem, method="benders", workers=0, max_iterations=60))


@pytest.mark.slow
def test_a_chain_with_more_links_in_a_block_than_blocks_converges_too():
    problem = replace(families.expansion(6, hours=200), row_blocks=None, block_names=())
    assert is_wide(split_in_many(problem).blocks)
    assert_answer(problem.lp, pdc.solve(problem, method="benders", workers=0, max_iterations=130))


@pytest.mark.slow
def test_a_chain_resumes_from_any_phase(tmp_path):
    problem, path = families.expansion(2, hours=300), tmp_path / "run.checkpoint"
    results = [pdc.solve(problem, workers=0, max_iterations=6, checkpoint=path)]
    while results[-1].status == "iteration_limit" and len(results) < 20:
        results.append(pdc.solve(problem, workers=0, max_iterations=6, checkpoint=path, resume=True))
    assert len(results) > 2
    assert_answer(problem.lp, results[-1])


def test_a_slice_that_no_capacity_can_serve_is_found_at_once():
    problem = families.expansion(hours=600)
    lp, upper = problem.lp, problem.lp.col_upper.copy()
    upper[[name.startswith("build") for name in lp.col_names]] = 1e4
    demand = np.where(np.array(lp.row_names) == "balance(300,1)", 1e5, 0)
    lp = replace(lp, col_upper=upper, row_lower=lp.row_lower + demand, row_upper=lp.row_upper + demand)
    result = pdc.solve(replace(problem, lp=lp), method="benders", workers=0, max_iterations=4)
    assert result.status == "infeasible"
    assert_answer(lp, result)


def test_the_near_point_moves_only_the_links_that_matter():
    """The cuts give `10 |x0 − 1| + |x1 − 5| / 100`, and nothing depends on `x2`."""
    slopes = np.array([[10, 0, 0], [-10, 0, 0], [0, 0.01, 0], [0, -0.01, 0]])
    cuts = [Fact(Kind.CUT, np.arange(3), slope, -slope @ [1, 5, 0], None) for slope in slopes]
    root = pdc.block(np.zeros(0), np.zeros((0, 0)), np.zeros((0, 3)))
    root = replace(root, B=sp.csr_array((0, 3)), links=np.arange(3))
    master = ProximalMaster(root, Linking(np.zeros(3), np.zeros(3), np.full(3, 9.0)), 2, Meter())
    master.learn(Facts.of(cuts, [0, 0, 1, 1], np.arange(4), 3))
    master.solve()
    assert master.proposal().vector[:2] == pytest.approx([1, 5])
    near, value = master.proposal_near(np.array([3.0, 2, 7]), gap=20.03)
    assert near.vector == pytest.approx([1, 2, 7])
    assert value == pytest.approx(0.03)


def test_auto_makes_no_cuts_on_a_short_wide_chain():
    problem = replace(families.expansion(12, hours=300), row_blocks=None, block_names=())
    assert choose(Shape.of(problem), Options(), without="barrier").method == "direct"
