"""What the barrier method decides before its first step: the order, the parts and the place."""

import logging
import math
import re

import numpy as np
import pytest
import scipy.sparse as sp
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.dealing import partition_of
from pdcut_dask.interior import newton
from pdcut_dask.methods.barrier import parameters


def dispatch_by_ptdf(hours=36, buses=20, lines=60):
    """Each bus has a plant with a ramp limit, unmet demand, and an injection that every line's flow has."""
    rng, each, same = np.random.default_rng(0), sp.eye_array(hours), sp.eye_array(size := hours * buses)
    flows = np.r_[rng.uniform(-1, 1, (lines, buses)), np.ones((1, buses))]
    ramps = sp.kron(sp.eye_array(hours - 1, hours) - sp.eye_array(hours - 1, hours, k=1), sp.eye_array(buses))
    matrix = sp.block_array([[same, same, -same], [None, None, sp.kron(each, flows)], [ramps, None, None]])
    load, limits = rng.uniform(1, 2, size), np.tile(np.r_[np.full(lines, 3.0), 0.0], hours)
    limits = np.r_[limits, np.ones(ramps.shape[0])]
    cost = np.r_[np.tile(rng.uniform(1, 9, buses), hours), np.repeat([99.0, 0.0], size)]
    columns = np.repeat([[0, 0, -np.inf], [4, 2, np.inf]], size, axis=1)
    return pdc.Problem.from_lp(cost, matrix, np.r_[load, -limits], np.r_[load, limits], *columns)


def logged(caplog, problem, **options):
    caplog.clear()
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        assert_answer(problem.lp, pdc.solve(problem, method="barrier", **options))
    return caplog.text


def test_columns_that_are_dense_within_an_hour_need_not_wait_for_the_last_rows(monkeypatch, caplog):
    flops = []
    for threshold in (math.inf, 0):
        monkeypatch.setattr(newton, "FLOPS_TO_REORDER", threshold)
        flops.append(float(re.search(r"Factors  (\S+)", logged(caplog, dispatch_by_ptdf(), workers=0))[1]))
    assert flops[1] < 0.7 * flops[0]


@pytest.mark.parametrize("parts", [1, 3])
def test_capacities_may_stand_anywhere_in_the_order(monkeypatch, caplog, parts):
    monkeypatch.setattr(newton, "FLOPS_TO_REORDER", 0)
    monkeypatch.setattr(newton, "WORTH_REORDERING", math.inf)
    monkeypatch.setattr(
        newton, "fill_reducing", lambda graph: np.random.default_rng(0).permutation(graph.shape[0])
    )
    monkeypatch.setattr(parameters, "ENTRIES_PER_SHARD", 1)
    monkeypatch.setattr("dask.system.CPU_COUNT", parts)
    assert f"2 blocks in {parts} part" in logged(caplog, families.expansion(2, hours=48))


def test_a_cut_across_long_rows_does_not_drag_their_columns_along():
    """Two halves are joined by a few long rows. Each column of those has further rows in its own half."""
    size = 600
    half = sum(sp.eye_array(size, k=offset) for offset in (0, 1, 7, 30))
    joints = sp.csr_array(
        (np.ones(24), (np.arange(24) // 8, np.arange(24) % 2 * size + np.arange(24) * 23)), (3, 2 * size)
    )
    problem = pdc.Problem.from_lp(np.ones(2 * size), sp.vstack([sp.block_diag([half, half]), joints]), 1)
    assert 3 <= len(partition_of(problem, [], 2).linking_rows) <= 8


@pytest.mark.slow
def test_a_run_that_turns_out_long_gets_a_cluster_after_all(monkeypatch, caplog):
    problem = families.expansion(2, hours=600)
    monkeypatch.setattr("pdcut_dask.blocks.shape._BAND_OVER_DISSECTION", 1e-6)
    assert "Watch" not in logged(caplog, problem)
    monkeypatch.setattr(parameters, "WORTH_A_NEW_START", 0.0)
    assert re.findall(r"Cluster  (\w+)", logged(caplog, problem)) == ["none", "embedded"]
    assert re.findall(r"Cluster  (\w+)", logged(caplog, problem, workers=0)) == ["none"]
