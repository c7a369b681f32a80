"""The barrier method proves LPs in shards, without its way out of beginning again in one."""

import logging
from collections import Counter

import dask
import numpy as np
import pytest
import random_lps
import scipy.linalg
import scipy.sparse as sp
from in_threads import on_each
from reference import assert_answer
from sector_lps import fixed_profile

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.dealing import Dealing, Partition
from pdcut_dask.cluster import local
from pdcut_dask.interior.fronts import Fronts
from pdcut_dask.methods.barrier import parameters
from pdcut_dask.methods.barrier.stage import Stage

slow = pytest.mark.slow
KINDS = {
    "small": lambda seed: (problem := random_lps.small(seed), problem.lp),
    "blocks": random_lps.as_blocks,
    "scenarios": random_lps.scenarios,
    "profiles": lambda seed: (p := fixed_profile(seed, way=("bounds", "equation", "hidden")[seed % 3]), p.lp),
}


@pytest.fixture
def solve_in(monkeypatch):
    monkeypatch.setattr(parameters, "ENTRIES_PER_SHARD", 1)

    def solve(count, problem, **options):
        monkeypatch.setattr("dask.system.CPU_COUNT", count)
        return pdc.solve(problem, method="barrier", **options)

    return solve


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 60), marks=slow)], ids=str)
def test_lps_of_every_kind(solve_in, caplog, kind, seeds):
    shards = Counter()
    for seed in seeds:
        problem, whole = KINDS[kind](seed)
        with caplog.at_level(logging.INFO, "pdcut_dask"):
            result = solve_in(2 + seed % 4, problem)
        assert_answer(whole, result)
        assert result.status == "unbounded" or "in one part" not in caplog.text, seed
        shards[result.blocks > 1] += 1
        caplog.clear()
    assert shards[True] > len(seeds) / 2


@pytest.mark.parametrize("count", range(1, 18))
def test_the_tree_of_fronts_solves_as_scipy_does(count):
    """Each shard's Schur complement is random, on linking rows and links that reach near and far."""
    rng, rows, links = np.random.default_rng(count), 3 * count, count + 2
    touches = rng.random((rows + links, count)) < rng.choice([0.1, 0.9], (rows + links, 1), p=[0.8, 0.2])
    for line in range(rows + links):
        touches[line, [line % count, (line + 1) % count]] = True
    touches[[1, 2]] = touches[0]
    # Row 1 repeats row 0, and row 2 is twice it.
    pattern = sp.block_array(
        [[touches[:rows] * 1.0, None], [sp.csr_array((count, count)), touches[rows:].T * 1.0]]
    )
    lp = pdc.Problem.from_lp(np.zeros(count + links), pattern).lp
    homes = np.r_[np.zeros(rows, int), np.arange(count)], np.r_[np.arange(count), np.full(links, -1)]
    dealing = Dealing(pdc.Problem(lp), (), Partition(lp, count, *homes))
    size, parts = (len(dealing.linking_rows) + len(dealing.links)), []
    whole, solution = np.zeros((size, size)), rng.normal(size=size)
    for shard in dealing.shards:
        at, positive = np.r_[shard.linking_rows[:, 0], rows + shard.links[:, 0]], len(shard.linking_rows)
        own, across = rng.normal(size=(positive, positive + 1)), rng.normal(size=(positive, len(shard.links)))
        for matrix in (own, across) if 0 in at else ():
            matrix[1], matrix[2] = matrix[0], 2 * matrix[0]
        schur = np.block([[own @ own.T, across], [across.T, -np.diag(rng.uniform(1, 2, len(shard.links)))]])
        whole[np.ix_(at, at)] += schur
        parts.append((at, schur))

    def solve(shard, border):
        (at, schur), fronts = parts[shard.rank], Fronts(border, shard.links)
        fronts.factor(schur.ravel(), np.abs(schur.diagonal()))
        return fronts.solve(schur @ solution[at])

    found, copies = np.zeros(size), on_each(dealing.shards, solve)
    for (at, _), copy in zip(parts, copies, strict=True):
        found[at] = copy
    assert all(np.array_equal(found[at], copy) for (at, _), copy in zip(parts, copies, strict=True))
    assert size == (rows + links if count > 1 else 0)
    if size:
        expected = scipy.linalg.lstsq(whole, whole @ solution, cond=1e-12)[0]
        assert found[3:] == pytest.approx(expected[3:], abs=1e-7)
        assert found[:3] @ [1, 1, 2] == pytest.approx(expected[:3] @ [1, 1, 2], abs=1e-7)


def test_a_total_far_beyond_the_data_is_a_linking_row_that_holds(solve_in, caplog):
    network = families.expansion(2, hours=200)
    lp, total = network.lp, sp.csr_array(np.r_[1e4 * network.lp.cost, -1][None])
    matrix = sp.vstack([sp.hstack([lp.matrix, sp.csr_array((lp.rows, 1))]), total])
    bounds = (
        np.r_[lp.row_lower, 0],
        np.r_[lp.row_upper, 0],
        np.r_[lp.col_lower, -np.inf],
        np.r_[lp.col_upper, np.inf],
    )
    problem = pdc.Problem.from_lp(np.r_[0 * lp.cost, 1], matrix, *bounds, np.r_[network.row_blocks, -1])
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        result = solve_in(3, problem)
    assert result.objective == pytest.approx(1e4 * pdc.solve(network, method="direct").objective, rel=2e-6)
    assert (result.status, result.blocks) == ("optimal", 3)


def test_the_client_builds_no_block(client, monkeypatch):
    rng = np.random.default_rng(0)
    data = [(1 + rng.random(8), rng.random((5, 8)), rng.random((5, 3)), rng.random(5)) for _ in range(9)]
    expected = pdc.solve(
        pdc.Problem.from_blocks([pdc.block(*each) for each in data], [1] * 3), method="direct"
    )
    monkeypatch.setattr("pdcut_dask.cluster.graph.built", None)
    monkeypatch.setattr(local, "built", None)
    problem = pdc.Problem.from_blocks([dask.delayed(pdc.block)(*each) for each in data], [1] * 3)
    result = pdc.solve(problem, client, method="barrier")
    assert (result.status, result.blocks) == ("optimal", 2)
    assert result.objective == pytest.approx(expected.objective, rel=2e-6)
    assert result.block_cost.values == pytest.approx(expected.block_cost.values, abs=1e-4)


def test_what_the_shards_cannot_prove_is_tried_in_one(solve_in, monkeypatch):
    multipliers, problem = Stage.multipliers, families.expansion(2, hours=40)

    def spoilt_in_shards(stage, *given, **named):
        return multipliers(stage, *given, **named) * (0.9 if stage.border.communicator.count > 1 else 1)

    monkeypatch.setattr(Stage, "multipliers", spoilt_in_shards)
    monkeypatch.setattr(parameters, "PATIENCE", 4)
    result = solve_in(2, problem)
    assert_answer(problem.lp, result)
    assert result.blocks == 1
