"""The many-block method against HiGHS on the whole LP."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import random_lps
from cluster_tools import after_each_iteration
from fact_checks import assert_true_everywhere
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks import variation
from pdcut_dask.blocks.decomposition import Intake
from pdcut_dask.blocks.given import GivenBlocks, take_in
from pdcut_dask.blocks.scaling import Survey
from pdcut_dask.blocks.split import split_in_many
from pdcut_dask.cuts import store_client
from pdcut_dask.cuts.facts import Facts
from pdcut_dask.methods.benders import method as benders
from pdcut_dask.methods.benders import parameters
from pdcut_dask.scenarios import solver


def assert_facts_of_clusters(blocks, clusters, tables):
    count = variation.scenario_counts(blocks).sum()
    edges = np.arange(clusters + 1) * count // clusters
    wholes = [variation.stack(variation.scenarios_between(blocks, *span)) for span in pairwise(edges)]
    for facts in map(Facts.join, [tables] if tables else []):
        for owner, *fact in zip(
            facts.owners, facts.kinds, facts.vectors.toarray(), facts.constants, strict=True
        ):
            assert_true_everywhere(wholes[owner], None, *fact)


@pytest.mark.parametrize(
    "batch", [0, *(pytest.param(batch, marks=pytest.mark.slow) for batch in range(1, 8))]
)
def test_random_lps_agree_with_highs_and_all_cuts_are_true(batch, published):
    statuses = Counter()
    for seed in range(125 * batch, 125 * (batch + 1)):
        problem = random_lps.small(seed, blocks=2 + seed % 4)
        published.clear()
        result = pdc.solve(problem, method="benders", workers=0, max_iterations=200)
        assert_answer(problem.lp, result)
        assert_facts_of_clusters(split_in_many(problem).blocks, result.blocks, published)
        statuses[result.status] += 1
    assert min(statuses[status] for status in ("optimal", "infeasible", "unbounded")) >= 7


@pytest.mark.parametrize(
    ("clusters", "options"),
    [
        (12, {}),
        (5, {"feasibility": "l2"}),
        (1, {"cuts": "eps"}),
        (3, {"forgetful": True}),
        (4, {"compiled": True}),
        (6, {"compiled": True, "cuts": "eps"}),
    ],
)
@pytest.mark.slow
def test_like_shaped_scenarios_in_clusters_and_chunks(monkeypatch, published, clusters, options):
    monkeypatch.setattr(parameters, "MOST_CLUSTERS", clusters)
    monkeypatch.setattr(variation, "_CHUNK_ENTRIES", 150)
    if (options := dict(options)).pop("compiled", False):
        monkeypatch.setattr(solver, "_WORTH_LOADING", 0)
        monkeypatch.setattr(parameters, "MOST_MULTIPLIERS", 0)
        monkeypatch.setattr(parameters, "NUMBERS_PER_PIECE", 20)
    if options.get("forgetful"):
        monkeypatch.setattr(store_client, "CERTIFICATE_BYTES", -1)
        options = {}
    statuses = Counter()
    for seed in range(100 * clusters, 100 * clusters + 60):
        problem, whole = random_lps.scenarios(seed)
        published.clear()
        result = pdc.solve(problem, method="benders", workers=0, max_iterations=200, **options)
        assert_answer(whole, result)
        units = GivenBlocks(
            problem, [Survey(take_in(problem.blocks, Intake(problem.lp.columns)), problem.lp.columns)]
        ).units
        assert_facts_of_clusters(
            problem.blocks, clusters, [t.rescaled(units.links, units.value) for t in published]
        )
        statuses[result.status] += 1
    assert len(statuses) == 3


@pytest.mark.slow
def test_many_scenarios_of_every_kind():
    for seed in range(8):
        problem, whole = random_lps.scenarios(seed, count=600, complete=seed < 5)
        assert_answer(whole, pdc.solve(problem, method="benders", workers=0))


def test_eps_cuts_of_like_shaped_scenarios_are_true_and_end_exact(published):
    problem = families.two_stage(12)
    result = pdc.solve(problem, method="benders", cuts="eps", measure_eps=True, workers=0)
    assert_answer(problem.lp, result)
    assert_facts_of_clusters(split_in_many(problem).blocks, 12, published)
    assert (result.history.epsilon > 1e-6).any() and (result.history.epsilon[-1] == 0).all()


def test_blocks_that_share_their_matrix_are_stored_once():
    blocks = [pdc.block([1, demand], [[1, 2]], [[demand]], row_lower=[demand]) for demand in range(1, 6)]
    odd = pdc.block([1, 1], [[1, 3]], [[1]], row_lower=[1])
    gathered = variation.gather_alike([*blocks, odd])
    assert [block.count for block in gathered] == [5, 1]
    assert np.array_equal(variation.stack(gathered).B.toarray().ravel(), [1, 2, 3, 4, 5, 1])


@pytest.mark.parametrize("blocks", [3, 7])
def test_a_bare_lp_is_cut_into_as_many_blocks_as_asked_for(blocks):
    problem = replace(families.two_stage(14), row_blocks=None, block_names=(), wanted_blocks=blocks)
    result = pdc.solve(problem, method="benders", workers=0)
    assert (result.method, result.blocks, result.linking) == ("benders", blocks, 10)
    assert_answer(problem.lp, result)


@pytest.mark.slow
def test_every_worker_gets_a_batch_and_slow_blocks_are_spread(client, monkeypatch):
    monkeypatch.setattr(parameters, "WORTH_SECONDS", 0)
    step_of = benders.Benders.step_of

    def with_a_steady_clock(method, reports, *rest):
        for report in reports[0]:
            report.answer.loads[0] = 1e-3 * (1 + report.answer.loads[1])  # Seconds from pivots.
        return step_of(method, reports, *rest)

    monkeypatch.setattr(benders.Benders, "step_of", with_a_steady_clock)
    rng = np.random.default_rng(0)

    def block(size):
        A, B = rng.random((size, 2 * size)), rng.normal(size=(size, 8))
        return pdc.block(1 + rng.random(2 * size), A, B, row_lower=5 * rng.random(size))

    problem = pdc.Problem.from_blocks(map(block, [150] * 4 + [2] * 4), np.zeros(8), col_lower=-9, col_upper=9)
    batches = []
    with after_each_iteration(lambda _, record: batches.append(np.bincount(record["block_parts"]).tolist())):
        result = pdc.solve(problem, client, method="benders")
    assert result.objective == pytest.approx(pdc.solve(problem, method="direct").objective, rel=2e-6)
    assert batches[0] == [4, 4] and batches[4][0] < 4 and len(set(result.history.worker.values)) == 2
