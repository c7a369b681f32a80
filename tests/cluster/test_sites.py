"""The set-ups that users have: threads, annotations, queues, flaky networks and small workers."""

import itertools
import logging
import threading
import time
from contextlib import contextmanager

import dask
import pytest
from cluster_tools import after_each_iteration, stock_cluster, wait_until
from distributed import Client, LocalCluster, Scheduler, SpecCluster, Worker
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cluster import launcher

PROBLEM = families.obstacle(6)
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
METHODS = ["benders", "barrier"]


def in_threads(workers):
    return stock_cluster(workers, processes=False, protocol="tcp://", worker_dashboard_address="127.0.0.1:0")


@contextmanager
def meanwhile(action):
    (thread := threading.Thread(target=action)).start()
    yield
    thread.join()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_client_without_processes(method):
    problem = families.expansion(2, hours=1200) if method == "barrier" else PROBLEM  # Its answer is bulky.
    with Client(
        processes=False, n_workers=2, dashboard_address="127.0.0.1:0", set_as_default=False
    ) as client:
        assert_answer(problem.lp, pdc.solve(problem, client, method=method, time_limit=60))


@pytest.fixture(scope="module")
def unlike_workers():
    kinds = {"plain": {}, "large": {"bigmem": 1}}
    workers = {
        name: {"cls": Worker, "options": {"nthreads": 2, "resources": has, **LOCAL}}
        for name, has in kinds.items()
    }
    with (
        SpecCluster(workers, {"cls": Scheduler, "options": LOCAL}, silence_logs=logging.CRITICAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2)
        yield client


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("annotation", "used"),
    [
        ({"resources": {"bigmem": 1}}, {"large"}),
        ({"workers": "plain"}, {"plain"}),
        ({"workers": ["gone"], "allow_other_workers": True}, {"plain", "large"}),
    ],
)
def test_annotations_choose_the_workers(unlike_workers, method, annotation, used):
    with dask.annotate(**annotation):
        result = pdc.solve(PROBLEM, unlike_workers, method=method, time_limit=60)
    assert result.status == "optimal" and set(result.history.worker.values) == used


def test_an_annotation_that_no_worker_suits_is_named(unlike_workers, caplog):
    with dask.annotate(resources={"GPU": 1}):
        assert pdc.solve(PROBLEM, unlike_workers, method="benders", time_limit=1.5).status == "time_limit"
    assert "No worker that suits resources={'GPU': 1} is available" in caplog.text


@pytest.mark.slow
def test_a_waiting_solve_is_not_idle_and_shows_its_demand_to_a_gateway():
    with in_threads(0) as client:
        scheduler = client.cluster.scheduler

        def gateway():
            wait_until(lambda: scheduler.tasks)
            scheduler.idle_timeout = 1
            time.sleep(3)
            scheduler.idle_timeout = None
            client.cluster.scale(
                client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.adaptive_target(5))
            )

        with meanwhile(gateway):
            assert pdc.solve(PROBLEM, client, method="benders", time_limit=30).status == "optimal"


@pytest.mark.slow
def test_a_queued_job_of_several_workers_is_not_cancelled():
    pbs, events, numbers = pytest.importorskip("dask_jobqueue.pbs"), [], itertools.count(1)

    class Queued(pbs.PBSJob):
        async def _submit_job(self, script):
            events.append("submitted")
            return f"{next(numbers)}.queue"

        @classmethod
        async def _close_job(cls, job_id, cancel_command):
            events.append("cancelled")

    with (
        pbs.PBSCluster(
            job_cls=Queued, cores=8, processes=8, memory="2GB", scheduler_options=LOCAL
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum_jobs=0, maximum_jobs=3, interval="100ms")
        pdc.solve(PROBLEM, client, method="benders", time_limit=3)
        assert events == ["submitted"]
        wait_until(lambda: "cancelled" in events)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_solve_outlasts_a_dropped_connection(method):
    with in_threads(2) as own, Client(own.cluster.scheduler_address, set_as_default=False) as client:
        scheduler = own.cluster.scheduler

        def drop(iteration, _):
            if iteration == 3:
                own.cluster.loop.add_callback(scheduler.client_comms[client.id].comm.abort)
                time.sleep(0.01)

        with after_each_iteration(drop):
            result = pdc.solve(PROBLEM, client, method=method, time_limit=60)
        assert_answer(PROBLEM.lp, result)
        assert result.iterations > 3 and pdc.list_runs(own)[-1]["status"] == "optimal"


@pytest.mark.slow
def test_a_scheduler_that_ends_is_named_and_the_checkpoint_resumes(tmp_path):
    options = {"method": "benders", "checkpoint": tmp_path / "a", "checkpoint_interval": 0}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOCAL) as cluster,
        Client(cluster.scheduler_address, timeout=1, set_as_default=False) as client,
        after_each_iteration(lambda iteration, _: iteration == 3 and cluster.close()),
        pytest.raises(pdc.InputError, match=r"connection to the scheduler \S+ was lost"),
    ):
        pdc.solve(PROBLEM, client, **options)
    assert_answer(PROBLEM.lp, pdc.solve(PROBLEM, workers=0, resume=True, **options))


def test_a_client_that_goes_while_it_waits_for_reports_leaves_no_error():
    from pdcut_dask.cluster.remote import ClusterRunner
    from pdcut_dask.methods.protocol import Demand
    from pdcut_dask.model.history import History

    with in_threads(0) as own:
        with Client(own.cluster.scheduler_address, set_as_default=False) as client:
            (runner := ClusterRunner(client, Demand(1))).open(History([], []), {})
            runner._span.__exit__(None, None, None)
            about = {"run": runner.id, "wanted": 1, "held": [], "restrictions": {}}
            threading.Timer(0.1, client.close).start()
            assert own.sync(own.scheduler.pdcut_reports, graph=0, expected=1, seconds=1, **about) is None
        assert pdc.list_runs(own)[-1]["status"] == "abandoned"


@pytest.mark.slow
def test_workers_that_are_too_small_end_the_solve_or_are_named(caplog):
    with stock_cluster(1, memory_limit="200MB") as client:
        try:
            said = pdc.solve(
                families.expansion(3, hours=1500), client, method="barrier", time_limit=25
            ).message
        except pdc.InputError as error:
            said = str(error)
    assert "short of memory" in said + caplog.text and "200 MB" in said + caplog.text


@pytest.mark.slow
def test_an_embedded_cluster_ignores_a_lifetime_and_the_annotations():
    with (
        dask.config.set({"distributed.worker.lifetime.duration": "100ms"}),
        dask.annotate(resources={"GPU": 1}),
        after_each_iteration(lambda iteration, _: iteration == 2 and time.sleep(1)),
    ):
        assert pdc.solve(PROBLEM, method="barrier", workers=2, time_limit=30).status == "optimal"


@pytest.mark.slow
def test_without_fork_a_dead_embedded_worker_is_replaced(monkeypatch):
    monkeypatch.setattr(launcher, "_CAN_FORK", False)
    monkeypatch.setattr(
        launcher,
        "_START",
        launcher._START.replace("serve()", "sys.modules[serve.__module__]._CAN_FORK = False; serve()"),
    )
    started, start = [], launcher._start_helper
    monkeypatch.setattr(launcher, "_start_helper", lambda: started.append(start()) or started[-1])
    with after_each_iteration(lambda iteration, _: iteration == 2 and started[0].kill()):
        assert pdc.solve(PROBLEM, method="pdcut", workers=1, time_limit=60).status == "optimal"
    assert len(started) == 2 and all(helper.poll() is not None for helper in started)
