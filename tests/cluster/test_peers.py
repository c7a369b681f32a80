"""The barrier method's tasks wait for each other, on real workers."""

import os
import signal
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp
from cluster_tools import after_each_iteration, leftovers, wait_until
from distributed import Client, Event, LocalCluster
from reference import assert_answer, optimum

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cluster.embedded import embedded_client

NETWORK = families.expansion(2, hours=200)
ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def in_threads():
    return pdc.solve(NETWORK, method="barrier", workers=2)


@pytest.mark.slow
def test_processes_and_embedded_threads_take_the_same_steps(client, in_threads):
    for where in ({"client": client}, {"workers": 2}):
        result = pdc.solve(NETWORK, method="barrier", **where)
        assert_answer(NETWORK.lp, result)
        assert (result.history.primal_objective == in_threads.history.primal_objective).all()
        assert len(set(result.history.worker.values)) == 2
    assert pdc.read_history(client).dual_residual.size == in_threads.iterations
    wait_until(lambda: not leftovers(client))


@pytest.mark.slow
def test_a_lost_worker_costs_a_few_iterations_even_if_the_other_gets_both_parts(in_threads):
    with embedded_client(2) as client:
        address, pid = next(iter(client.run(os.getpid).items()))

        def disturb(iteration, _):
            if iteration == 9:
                os.kill(pid, signal.SIGKILL)

        with after_each_iteration(disturb):
            result = pdc.solve(NETWORK, client, method="barrier", time_limit=100)
        assert address not in client.nthreads()
    assert_answer(NETWORK.lp, result)
    assert 0 < result.iterations - in_threads.iterations <= 5


def test_a_task_that_waits_for_a_busy_peer_leaves_its_worker_to_others(client):
    one, other = client.nthreads()
    foreign = []

    def crowd(iteration, _):
        if iteration == 2:

            def wait():
                return Event("released").wait(60)

            def release():
                Event("released").set()

            foreign.append(client.submit(wait, workers=[one]))
            wait_until(lambda: client.processing()[one])
            time.sleep(0.2)
            threading.Timer(1, lambda: foreign.append(client.submit(release, workers=[other]))).start()

    with after_each_iteration(crowd):
        result = pdc.solve(NETWORK, client, method="barrier", time_limit=50)
    assert result.status == "optimal" and foreign[0].result()


@pytest.mark.slow
def test_factors_that_do_not_fit_are_refused_before_they_are_made():
    rng, rows = np.random.default_rng(0), 30_000
    entries = rng.uniform(1, 2, 9 * rows), (rng.integers(0, rows, 9 * rows), np.arange(9 * rows) // 3)
    matrix = sp.csr_array(entries)
    problem = pdc.Problem.from_lp(rng.uniform(1, 2, 3 * rows), matrix, matrix.sum(axis=1))
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit="1GB", **ON_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        with pytest.raises(pdc.InputError, match=r"need about [\d.]+ GB on a worker that has 1; try more"):
            pdc.solve(problem, client, method="barrier")
        result = pdc.solve(NETWORK, client, method="barrier")
        assert result.objective == pytest.approx(optimum(NETWORK.lp)[1], rel=2e-6)
