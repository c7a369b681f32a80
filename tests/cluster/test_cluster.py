"""The method on two worker processes."""

import gc
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import random_lps
from cluster_tools import after_each_iteration, leftovers, wait_until
from distributed import get_task_stream, span
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cluster.graph import cached_parts
from pdcut_dask.cluster.placement import place
from pdcut_dask.cluster.plugin import NAME
from pdcut_dask.cuts.store import Store


def wipe_caches():
    warm = [part for part in cached_parts() if part.solver]
    for part in warm:
        part.solver = None
    return len(warm)


def test_the_sides_run_at_the_same_time_on_different_workers_and_are_sent_once(client):
    with get_task_stream(client) as stream:
        pdc.solve(random_lps.covering(2, rows=500, density=0.03), client, method="pdcut", max_iterations=6)
    spans, workers = defaultdict(dict), defaultdict(list)
    for task in stream.data:
        label, _, serial = task["key"]
        compute = next(each for each in task["startstops"] if each["action"] == "compute")
        spans[serial][label] = compute["start"], compute["stop"]
        workers[label].append(task["worker"])
    side_a, side_b = (
        {worker for label, used in workers.items() if label.endswith(side) for worker in used}
        for side in "AB"
    )
    assert len(side_a) == len(side_b) == 1 and side_a != side_b
    assert len(workers["load_A"]) == len(workers["load_B"]) == 1
    for pair in (("block_A", "block_B"), ("primal_master_A", "dual_master_B")):
        both = np.array([[graph[label] for label in pair] for graph in spans.values() if pair[0] in graph])
        assert (both[:, :, 0].max(axis=1) < both[:, :, 1].min(axis=1)).any()


def test_a_cluster_takes_the_same_steps_as_one_process(client):
    problem = random_lps.covering(3)
    remote, local = pdc.solve(problem, client), pdc.solve(problem, workers=0)
    assert_answer(problem.lp, remote)
    assert np.array_equal(remote.history.x, local.history.x)


def test_wiped_workers_rebuild_their_masters_from_the_schedulers_store(client):
    problem = random_lps.covering(4, links=6)

    def wipe(iteration, record):
        assert sum(client.run(wipe_caches).values()) == 2

    wait_until(lambda: leftovers(client) == 0)
    with after_each_iteration(wipe):
        result = pdc.solve(problem, client, max_iterations=60)
    assert_answer(problem.lp, result)

    def wipe_store_too(iteration, record):
        wipe(iteration, record)
        client.run_on_scheduler(
            lambda dask_scheduler: [
                run.entries.clear() for run in dask_scheduler.plugins[NAME].store.runs.values()
            ]
        )

    wait_until(lambda: leftovers(client) == 0)
    with after_each_iteration(wipe_store_too):
        amnesic = pdc.solve(problem, client, max_iterations=result.iterations + 5)
    assert amnesic.status == "iteration_limit"


def test_two_runs_at_once_do_not_mix(client):
    problems = [random_lps.covering(seed) for seed in (5, 6)]
    with ThreadPoolExecutor(2) as threads:
        results = list(threads.map(lambda problem: pdc.solve(problem, client), problems))
    for problem, result in zip(problems, results, strict=True):
        assert_answer(problem.lp, result)
        assert np.array_equal(result.history.x, pdc.solve(problem, workers=0).history.x)


@pytest.mark.parametrize("options", [{}, {"max_iterations": 2}, {"time_limit": 0.2}])
def test_a_finished_solve_leaves_nothing_behind(client, options):
    during = []
    with after_each_iteration(lambda *_: during.append(leftovers(client))):
        pdc.solve(random_lps.covering(7), client, **options)
    assert all(during)
    wait_until(lambda: leftovers(client) == 0)
    runs = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.plugins[NAME].store.runs)
    assert runs and not any(run.running or run.entries for run in runs.values())


@pytest.mark.parametrize("method", ["pdcut", "benders", "barrier"])
def test_a_solve_in_this_process_frees_its_parts_without_the_garbage_collector(method):
    before = set(cached_parts())
    gc.disable()
    try:
        assert pdc.solve(families.two_stage(6), method=method, workers=0).status == "optimal"
        wait_until(lambda: set(cached_parts()) <= before, seconds=10)
    finally:
        gc.enable()


def test_proofs_come_back_from_a_cluster(client):
    statuses = set()
    for seed in range(12):
        problem = random_lps.small(seed)
        with client.as_current():
            result = pdc.solve(problem, method="pdcut")
        assert_answer(problem.lp, result)
        statuses.add(result.status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_a_task_that_runs_twice_appends_once():
    from pdcut_dask.model.history import History
    from pdcut_dask.model.packing import pack

    store = Store()
    store.open("run", pack(History([], []).to_fields()), {})
    for key, facts in (((1, 0, 0), b"first"), ((1, 0, 0), b"again"), ((1, 0, 1), b"other")):
        store.append("run", key, facts)
    assert [facts for _, facts in store.since("run", 0)] == [b"first", b"other"]
    assert store.since("run", 1) == [((1, 0, 1), b"other")]


def test_parts_spread_over_workers_and_stay_where_they_can():
    assert sorted(place([None, None], {"a": 4, "b": 4})) == ["a", "b"]
    assert place(["c", "b"], {"a": 1, "b": 1, "c": 1}) == ["c", "b"]
    assert place(["gone", "b"], {"a": 1, "b": 1}) == ["a", "b"]
    assert place(["b", "b"], {"a": 1, "b": 1}) == ["b", "a"]
    assert sorted(place([None] * 4, {"a": 3, "b": 1})) == ["a", "a", "a", "b"]


def kept_by_spans(dask_scheduler):
    spans = dask_scheduler.extensions["spans"].spans_search_by_name["pdcut",]
    records = sum(len(span.metadata["collections"]) for span in spans if span.metadata)
    return len(spans), sum(len(span.groups) for span in spans), records


@pytest.mark.slow
def test_dasks_spans_do_not_grow_with_the_runs(client):
    problem, kept = families.two_stage(4), []
    for _ in range(6):
        pdc.solve(problem, client, method="pdcut")
        wait_until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        kept.append(client.run_on_scheduler(kept_by_spans))
    spans, groups, records = kept[-1]
    assert spans == kept[0][0] and groups <= 12 and records == 0, kept


def test_a_run_lies_within_the_users_span(client):
    with span("study"):
        pdc.solve(families.two_stage(4), client, method="pdcut")
    names = client.run_on_scheduler(
        lambda dask_scheduler: list(dask_scheduler.extensions["spans"].spans_search_by_name)
    )
    assert ("study", "pdcut") in names
