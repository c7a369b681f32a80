"""Under `auto` the simplex method runs beside the barrier method, and a first run need not compile."""

import json
import logging
import math
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace

import pytest
import random_lps
from cluster_tools import wait_until
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.onlooker import Onlooker
from pdcut_dask.highs.session import ModelStatus
from pdcut_dask.methods.barrier import parameters
from pdcut_dask.methods.direct import rival
from pdcut_dask.methods.direct.simplex import outcome_of, simplex_solver
from pdcut_dask.solving import race

HARD_FOR_SIMPLEX = families.expansion(3, hours=3000)


@pytest.fixture
def head_start(monkeypatch):
    """Race on any LP, and have the barrier method wait for the end of the simplex method."""
    monkeypatch.setattr(parameters, "SMALL_ENTRIES", 0)
    monkeypatch.setattr(race, "_CLEAR_LEAD", math.inf)
    monkeypatch.setattr(rival.Rival, "seconds_needed", lambda _: 0.0)


def rivals():
    return [thread for thread in threading.enumerate() if thread.name == rival.THREAD_NAME]


def test_the_simplex_method_can_win_with_any_status(head_start, caplog):
    won = set()
    for seed in range(60):
        problem, whole = random_lps.as_blocks(seed) if seed % 3 == 0 else (random_lps.small(seed), None)
        caplog.clear()
        with caplog.at_level(logging.INFO, "pdcut_dask"):
            assert_answer(whole or problem.lp, result := pdc.solve(problem))
        if "direct has won" in caplog.text:
            assert (result.method, result.iterations) == ("direct", 0)
            won.add(result.status)
    assert won == {"optimal", "infeasible", "unbounded"} and not rivals()


def test_a_cluster_lists_the_winner(head_start, client):
    problem = families.expansion(2, hours=100)
    assert_answer(problem.lp, pdc.solve(problem, client))
    runs = [(run["method"], run["status"]) for run in pdc.list_runs(client)[-2:]]
    assert runs == [("barrier", "handed over"), ("direct", "optimal")]


def test_a_false_answer_of_the_simplex_method_does_not_win(head_start, monkeypatch):
    def spoilt(solver):
        status, vectors = outcome_of(solver)
        return status, replace(vectors, col_value=0.9 * vectors.col_value)

    monkeypatch.setattr(rival, "outcome_of", spoilt)
    result = pdc.solve(problem := families.expansion(2, hours=100))
    assert_answer(problem.lp, result)
    assert result.method == "barrier"


def test_a_simplex_method_that_loses_is_stopped(caplog):
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        result = pdc.solve(HARD_FOR_SIMPLEX)
    assert (result.status, result.method) == ("optimal", "barrier")
    assert caplog.text.count("barrier has won") == 1 and not rivals()


def test_a_simplex_method_that_has_just_ended_is_not_taken_for_a_slow_one():
    ended = rival.Rival(Shape.of(families.expansion(2, hours=24)))
    wait_until(lambda: not rivals())
    for _ in range(2):
        assert ended.seconds_needed() is None
        time.sleep(0.3)
    assert ended.claim(waits=False).status == "optimal"


def test_a_time_limit_ends_both(head_start, caplog):
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        assert pdc.solve(HARD_FOR_SIMPLEX, time_limit=1).status == "time_limit"
    assert "has won" not in caplog.text
    for thread in rivals():
        thread.join(20)
    assert not rivals()


def test_highs_tells_its_pivots_and_stops_for_another_thread():
    solver = simplex_solver(HARD_FOR_SIMPLEX.lp, Meter(), 1e-7)
    onlooker, thread = Onlooker(solver), threading.Thread(target=solver.highs.run)
    assert onlooker.is_presolving
    thread.start()
    while thread.is_alive() and len({pivots for _, pivots in onlooker.counts}) < 3:
        onlooker.ask()
        time.sleep(0.01)
    assert not onlooker.is_presolving
    onlooker.halt()
    thread.join()
    assert solver.highs.getModelStatus() == ModelStatus.kTimeLimit
    assert onlooker.counts[0][1] < onlooker.counts[-1][1] <= solver.info("simplex_iteration_count")


def with_a_cold_cache(folder, options):
    script = f"""
import json, sys, time, traceback, pdcut_dask as pdc
from pdcut_dask import families
result = pdc.solve(families.expansion(2, hours=500), quiet=False, **{options})
while any("load_kernels" in str(traceback.extract_stack(top)) for top in sys._current_frames().values()):
    time.sleep(0.1)
print(json.dumps(result.summary()))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert not run.returncode, run.stderr
    return json.loads(run.stdout), run.stderr, {path.name.split(".")[0] for path in folder.rglob("*.nbc")}


@pytest.mark.slow
def test_a_first_run_on_a_middling_lp_compiles_nothing(tmp_path):
    answer, log, compiled = with_a_cold_cache(tmp_path, {})
    assert (answer["status"], answer["method"]) == ("optimal", "direct")
    assert "Choice   barrier" in log and "Compiling" not in log and not compiled


@pytest.mark.slow
@pytest.mark.parametrize("workers", [None, 2])
def test_compiling_ends_with_the_time_limit(tmp_path, workers):
    answer, _, compiled = with_a_cold_cache(
        tmp_path, {"method": "barrier", "time_limit": 3, "workers": workers}
    )
    assert answer["status"] == "time_limit" and not compiled >= {"kernels", "numeric", "symbolic"}
