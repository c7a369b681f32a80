"""Workers that die, retire and join in the middle of a run."""

import logging
import os
import signal
import threading
import time
from dataclasses import replace

import dask
import integer_problems
import numpy as np
import pytest
import random_lps
from cluster_tools import after_each_iteration, wait_until
from distributed import Client, LocalCluster
from reference import assert_answer, optimum

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.cluster.plugin import NAME

METHODS = ["pdcut", "benders", "barrier"]
PROBLEM = random_lps.covering(11, rows=30, links=14, blocks=6)


@pytest.fixture(scope="module")
def reviving():
    """A cluster of two worker processes that replaces each one that dies."""
    with embedded_client(2) as client:
        yield client


def worker_pids(client):
    wait_until(lambda: len(client.nthreads()) == 2)
    return sorted(client.run(os.getpid).values())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [pytest.param(s, marks=[pytest.mark.slow] * (s >= 1)) for s in range(20)])
def test_sigkill_of_one_worker_or_all_changes_only_the_time(reviving, method, seed):
    rng = np.random.default_rng(seed)
    victims = worker_pids(reviving) if seed % 2 else [int(rng.choice(worker_pids(reviving)))]
    moment = rng.integers(1, 5 if method == "barrier" else 8)
    killer = threading.Timer(rng.uniform(0, 0.06), lambda: [os.kill(pid, signal.SIGKILL) for pid in victims])
    with after_each_iteration(lambda iteration, _: iteration == moment and killer.start()):
        result = pdc.solve(PROBLEM, reviving, method=method, time_limit=100)
    assert killer.finished.is_set()
    assert_answer(PROBLEM.lp, result)
    assert not set(victims) & set(worker_pids(reviving))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_search_tree_survives_sigkill(reviving, seed):
    problem = families.depots(3)
    victims = worker_pids(reviving) if seed % 2 else [worker_pids(reviving)[seed // 2 % 2]]
    killer = threading.Timer(0.01 * seed, lambda: [os.kill(pid, signal.SIGKILL) for pid in victims])

    def kill_in_the_tree(iteration, record):
        if record["nodes"] > 8 * seed and not killer.ident:
            killer.start()

    with after_each_iteration(kill_in_the_tree):
        result = pdc.solve(problem, reviving, method="benders", time_limit=100)
    assert killer.finished.is_set()
    integer_problems.assert_integer_answer(problem.lp, result, integer_problems.highs_optimum(problem.lp, 60))
    assert not set(victims) & set(worker_pids(reviving))


def delayed_blocks(count=6):
    def build(seed):
        rng = np.random.default_rng(seed)
        return pdc.block(
            1 + rng.random(60), rng.random((30, 60)) ** 4, rng.normal(size=(30, 4)), rng.random(30)
        )

    return pdc.Problem.from_blocks([dask.delayed(build)(seed) for seed in range(count)], [1] * 4, col_upper=9)


@pytest.mark.parametrize("victims", [1, 2])
@pytest.mark.slow
def test_the_barrier_method_on_delayed_blocks_survives_sigkill_and_resumes(reviving, tmp_path, victims):
    problem, pids = delayed_blocks(), worker_pids(reviving)[-victims:]
    expected = pdc.solve(problem, method="direct").objective
    saving = {"method": "barrier", "checkpoint": tmp_path / "run.ckpt", "checkpoint_interval": 0}
    with after_each_iteration(lambda at, _: at == 3 and [os.kill(pid, signal.SIGKILL) for pid in pids]):
        first = pdc.solve(problem, reviving, max_iterations=6, time_limit=100, **saving)
    assert (first.status, first.blocks) == ("iteration_limit", 2) and not set(pids) & set(
        worker_pids(reviving)
    )
    result = pdc.solve(
        problem, resume=True, **saving, **({"workers": 0} if victims > 1 else {"client": reviving})
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=2e-6))
    assert result.iterations <= pdc.solve(problem, reviving, method="barrier").iterations + 2
    with pytest.raises(pdc.InputError, match="another problem"):
        pdc.solve(replace(problem, blocks=problem.blocks[::-1]), reviving, resume=True, **saving)


def workers_with_the_package(dask_scheduler):
    return dask_scheduler.plugins[NAME]._monitor.fit()


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.slow
def test_workers_come_and_go_and_none_is_left(method, caplog):
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        workers_used = []

        def change_the_cluster(iteration, record):
            workers_used.append(set(record["part_workers"]))
            if iteration == 2:
                cluster.scale(2)
                wait_until(lambda: len(client.run_on_scheduler(workers_with_the_package)) == 2)
            if iteration == 6:
                client.retire_workers(names=[0], close_workers=True)

        with after_each_iteration(change_the_cluster):
            assert_answer(PROBLEM.lp, pdc.solve(PROBLEM, client, method=method))
        assert (workers_used[0], workers_used[5], workers_used[-1]) == ({"0"}, {"0", "1"}, {"1"})

        def retire_all():
            cluster.scale(0)
            wait_until(lambda: not client.nthreads())

        started = time.monotonic()
        with (
            caplog.at_level(logging.WARNING, "pdcut_dask"),
            after_each_iteration(lambda iteration, _: iteration == 3 and retire_all()),
        ):
            result = pdc.solve(PROBLEM, client, method=method, time_limit=4)
        assert (result.status, result.iterations) == ("time_limit", 3) and "Waiting" in caplog.text
        assert result.lower_bound <= optimum(PROBLEM.lp)[1] <= result.upper_bound
        assert time.monotonic() - started < 30
