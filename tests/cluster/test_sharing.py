"""Clusters that scale by themselves, run other people's tasks, or are short of memory."""

import logging
import time
from contextlib import ExitStack, contextmanager

import dask
import pytest
import random_lps
from cluster_tools import after_each_iteration, stock_cluster, wait_until
from distributed import Event, get_client, worker_client
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cluster.placement import Selection
from pdcut_dask.cluster.worker_state import WorkerStates
from pdcut_dask.methods import watchdog
from pdcut_dask.methods.barrier import parameters

METHODS = ["pdcut", "benders", "barrier"]
PROBLEM = random_lps.covering(11, rows=30, links=14, blocks=6)


@contextmanager
def occupied(client, addresses):
    """Hold these workers' threads with somebody else's tasks, which must finish unharmed."""
    done = Event(client=client)
    tasks = [client.submit(lambda event: event.wait(100), done, workers=[at], pure=False) for at in addresses]
    wait_until(lambda: all(client.processing()[at] for at in addresses))
    time.sleep(0.1)
    try:
        yield
    finally:
        done.set()
    assert all(client.gather(tasks))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_an_adaptive_cluster_gives_a_solve_its_workers_and_takes_them_back(method):
    with stock_cluster(0) as client:
        client.cluster.adapt(maximum=2, interval="200ms")

        def await_the_second(iteration, _):
            if iteration == 1:
                client.wait_for_workers(2, timeout=60)
                time.sleep(3)  # Dask would have closed an idle one by now.

        with after_each_iteration(await_the_second):
            result = pdc.solve(PROBLEM, client, method=method, time_limit=100)
        assert_answer(PROBLEM.lp, result)
        assert len(set(result.history.worker.values)) == 2
        wait_until(lambda: not client.nthreads())


@pytest.mark.slow
def test_a_long_run_of_the_barrier_method_is_cut_anew_for_workers_that_join(monkeypatch):
    problem, parts = families.expansion(2, hours=200), []
    monkeypatch.setattr(parameters, "BRIEF_SECONDS", 0.0)
    monkeypatch.setattr(parameters, "WORTH_FEWER_SHARDS", 0.0)
    with stock_cluster(1) as client:

        def grow(iteration, record):
            parts.append(len(record["part_workers"]))
            if iteration == 3:
                client.cluster.scale(2)
                client.wait_for_workers(2)
                time.sleep(3)

        with after_each_iteration(grow):
            result = pdc.solve(problem, client, method="barrier")
    assert_answer(problem.lp, result)
    assert (parts[0], parts[-1]) == (1, 2)
    assert result.iterations <= pdc.solve(problem, method="barrier", workers=0).iterations + 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_blocks_leave_a_worker_that_does_not_get_to_them(client, method):
    busy = next(iter(client.nthreads()))
    with ExitStack() as stack:
        with after_each_iteration(
            lambda iteration, _: iteration == 2 and stack.enter_context(occupied(client, [busy]))
        ):
            result = pdc.solve(PROBLEM, client, method=method, time_limit=60)
        assert_answer(PROBLEM.lp, result)
        assert len(set(result.history.worker.values)) == 1


@pytest.mark.slow
def test_blocks_leave_a_paused_worker():
    with stock_cluster(2, memory_limit="4GB") as client:

        def pause(iteration, _):
            if iteration == 2:
                client.run(
                    lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", 1e-3),
                    workers=list(client.nthreads())[:1],
                )
                wait_until(lambda: len(client.cluster.scheduler.running) == 1)

        with after_each_iteration(pause):
            result = pdc.solve(PROBLEM, client, method="pdcut", time_limit=30)
    assert_answer(PROBLEM.lp, result)
    assert len(set(result.history.worker.values)) == 1


def test_a_worker_that_was_given_up_rests_and_is_used_again_once_it_is_free(monkeypatch):
    clock, selection, both = [0.0], Selection(), {"a": 1, "b": 1}
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    for clock[0], states, holding, usable in [
        (0, WorkerStates(both, {"a": 0}, ["a"]), "ab", "ab"),
        (2, WorkerStates(both, {"a": 2}, ["a"]), "ab", "b"),
        (3, WorkerStates(both), "b", "b"),
        (5, WorkerStates(both, {"a": 0}), "b", "b"),
        (6, WorkerStates(both), "b", "ab"),
        (7, WorkerStates(both, {"a": 9, "b": 9}), "", "ab"),
    ]:
        selection.update(states, set(holding))
        assert "".join(selection.usable) == usable


@pytest.mark.slow
def test_solves_inside_tasks_do_not_wait_for_their_own_threads(client):
    def solve(how):
        problem = families.two_stage(6)
        if how == "seceded":
            with worker_client() as own:
                return str(pdc.solve(problem, own, method="benders", time_limit=60).status)
        return str(
            pdc.solve(problem, get_client() if how else None, method=how or "pdcut", time_limit=60).status
        )

    assert client.gather(client.map(solve, ["", *METHODS, "seceded"], pure=False)) == ["optimal"] * 5


@pytest.mark.slow
def test_a_wait_is_explained_and_the_time_limit_holds(client, monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "QUIET_SECONDS", 0.5)
    seen = []

    class Watcher(logging.Handler):
        def emit(self, record):
            seen.append(pdc.list_runs(client)[-1].get("waiting", ""))

    logger = logging.getLogger("pdcut_dask")
    monkeypatch.setattr(logger, "handlers", [Watcher(logging.WARNING)])
    with occupied(client, list(client.nthreads())):
        result = pdc.solve(PROBLEM, client, method="pdcut", time_limit=3)
    assert result.status == "time_limit" and "waiting" not in pdc.list_runs(client)[-1]
    for text in (caplog.text, seen[-1]):
        assert "on the worker tcp://" in text and "which is busy with other tasks" in text


@pytest.mark.slow
def test_a_restart_of_the_cluster_by_somebody_else_costs_only_time():
    with stock_cluster(1) as client:
        with after_each_iteration(lambda iteration, _: iteration == 2 and client.restart()):
            result = pdc.solve(PROBLEM, client, method="benders", time_limit=60)
        assert_answer(PROBLEM.lp, result)


@pytest.mark.slow
def test_solvers_stay_warm_above_the_spill_mark():
    problem = families.expansion(2, hours=144)
    marks = {"distributed.worker.memory.spill": 0.015, "distributed.worker.memory.target": 0.01}
    with dask.config.set(marks), stock_cluster(1, memory_limit="4GB") as client:
        tight = pdc.solve(problem, client, method="benders")
    assert tight.history.pivots.sum() == pdc.solve(problem, method="benders", workers=0).history.pivots.sum()


@pytest.mark.slow
def test_a_worker_that_is_short_of_memory_gives_up_solvers_and_says_so_once(caplog):
    def set_pause_mark(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    with stock_cluster(1, memory_limit="4GB") as client:

        def squeeze(iteration, _):
            if iteration in (2, 4):
                client.run(set_pause_mark, 0.001)
                time.sleep(1)
                client.run(set_pause_mark, 0.8)

        with after_each_iteration(squeeze):
            result = pdc.solve(PROBLEM, client, method="pdcut", time_limit=60)
    assert_answer(PROBLEM.lp, result)
    assert caplog.text.count("is short of memory") == 1
