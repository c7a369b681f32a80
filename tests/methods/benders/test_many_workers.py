"""What must not depend on the number of workers, or on one that is slow or dies."""

import logging
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from cluster_tools import after_each_iteration, stock_cluster
from two_stage import program

import pdcut_dask as pdc
from pdcut_dask.cluster.local import LocalRunner
from pdcut_dask.methods.benders import parameters
from pdcut_dask.methods.benders.balance import Balance
from pdcut_dask.scenarios import solver


def in_batches(problem, batches, monkeypatch, **options):
    monkeypatch.setattr(LocalRunner, "threads", lambda *_: batches)
    return pdc.solve(problem, method="benders", workers=0, **options)


@pytest.mark.parametrize("count", [60, 900])
@pytest.mark.slow
def test_the_start_and_the_clusters_are_the_same_in_any_number_of_batches(count, monkeypatch):
    problem = program(2, count, "qd", links=5).problem()
    one, *others = (in_batches(problem, batches, monkeypatch, max_iterations=1) for batches in (1, 3, 17))
    assert one.history.x.values.any()
    for other in others:
        assert other.history.x.values == pytest.approx(one.history.x.values, rel=1e-5, abs=1e-6)
        assert list(other.history.block.values) == list(one.history.block.values)


def test_small_batches_of_a_large_problem_use_the_kernels(monkeypatch):
    model = program(0, 600, "d", rows=6)
    monkeypatch.delattr(solver.ScenarioSolver, "_by_highs")
    result = in_batches(model.problem(), 8, monkeypatch)
    assert result.status == "optimal" and result.objective == pytest.approx(model.solve()[0], rel=2e-6)


def test_a_start_whose_sample_is_infeasible_leaves_no_batch_waiting(monkeypatch):
    blocks = [pdc.block([1], [[1]], [[1]], need, col_upper=2, probability=1 / 500) for need in [9.0] * 500]
    result = in_batches(pdc.Problem.from_blocks(blocks, [2], col_upper=1), 4, monkeypatch, time_limit=30)
    assert result.status == "infeasible"


def test_a_slow_worker_gets_its_share_and_even_ones_are_left_alone():
    def followed(slowness):
        balance, loads = Balance(np.full(120, 10), are_alike=True), np.zeros((5, 120))
        edges = balance.edges(3)
        for _ in range(2):
            loads[0], loads[1] = np.repeat(slowness, np.diff(edges)) / 10, 100
            balance.follow(loads)
        return balance.better_than(edges)

    assert followed([1, 1.2, 0.9]) is None
    assert np.diff(followed([1, 2, 1])).tolist() == [48, 24, 48]


def slow_down(factor):
    from pdcut_dask.scenarios.simplex import Simplex

    solve = Simplex.solve

    def slowly(*arguments, **keywords):
        found = solve(*arguments, **keywords)
        time.sleep(factor * len(found.states))
        return found

    Simplex.solve = slowly


@pytest.mark.slow
def test_a_slow_worker_process_is_left_with_few_scenarios(caplog):
    model, shares = program(0, 1500, "dB", rows=8, links=12), []

    def note(_, record):
        counts = np.bincount(record["block_parts"])
        shares.append(counts[record["part_workers"].index("1")] / counts.sum())

    with stock_cluster(2) as client, after_each_iteration(note), caplog.at_level(logging.INFO, "pdcut_dask"):
        slow = next(at for at, each in client.scheduler_info()["workers"].items() if each["name"] == 1)
        client.run(slow_down, 2e-3, workers=[slow])
        result = pdc.solve(model.problem(), client, method="benders")
    assert result.status == "optimal" and result.objective == pytest.approx(model.solve()[0], rel=2e-6)
    assert shares[0] == 0.5 and max(shares[2:]) < 0.3 and "far slower" in caplog.text


def die_in_the_start(mark):
    from pdcut_dask.methods.benders.sample_average import SampleAverage

    solve = SampleAverage._solve

    def fatally(start, *arguments):
        if start.communicator.rank and not Path(mark).exists():
            Path(mark).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return solve(start, *arguments)

    SampleAverage._solve = fatally


@pytest.mark.slow
def test_a_worker_that_dies_in_the_start_costs_only_time(tmp_path):
    model = program(0, parameters.SAMPLED_FROM, "d")
    with stock_cluster(3) as client:
        client.run(die_in_the_start, str(tmp_path / "mark"))
        result = pdc.solve(model.problem(), client, method="benders", time_limit=120)
    assert (tmp_path / "mark").exists()
    assert result.status == "optimal" and result.objective == pytest.approx(model.solve()[0], rel=2e-6)
