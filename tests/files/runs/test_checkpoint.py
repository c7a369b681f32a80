"""Checkpoints, resuming, and clients that die or are interrupted."""

import json
import signal
import subprocess
import sys

import integer_problems
import numpy as np
import psutil
import pytest
import random_lps
from cluster_tools import after_each_iteration, leftovers, wait_until
from reference import assert_answer, assert_feasible, optimum

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cuts.store import FINISHED_RUNS_KEPT
from pdcut_dask.files.runs.checkpoint import read_checkpoint
from pdcut_dask.files.writing import write_dec, write_mps

METHODS = ["pdcut", "benders"]
PROBLEM = random_lps.covering(12, rows=30, links=14, blocks=6)
LONG = random_lps.covering(1, rows=120, links=60, density=0.05)


@pytest.fixture
def saved(tmp_path):
    pdc.solve(PROBLEM, method="pdcut", workers=0, max_iterations=4, checkpoint=tmp_path / "run.ckpt")
    return tmp_path / "run.ckpt"


@pytest.fixture
def start_pdcut(tmp_path):
    """Start the command on LONG, with a checkpoint after each iteration."""
    write_mps(LONG.lp, tmp_path / "long.mps")
    write_dec(LONG, tmp_path / "long.dec")
    command = [
        sys.executable,
        "-m",
        "pdcut_dask",
        "solve",
        "long.mps",
        "--dec",
        "long.dec",
        "--json",
        "--quiet",
    ]
    command += ["--checkpoint", "run.ckpt", "--checkpoint-interval", "0"]
    started = []

    def start(*flags):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        # A test runner in the background would pass on its own deafness to Ctrl-C.
        usual = signal.signal(signal.SIGINT, signal.default_int_handler)
        started.append(subprocess.Popen([*command, *flags], cwd=tmp_path, **pipes))
        signal.signal(signal.SIGINT, usual)
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def iterations_saved(path):
    return len(read_checkpoint(path).history) if path.exists() else 0


@pytest.mark.parametrize("method", METHODS)
def test_a_run_resumes_on_other_workers_with_limits_counted_per_call(client, tmp_path, method):
    options = {"method": method, "checkpoint": tmp_path / "run.ckpt"}
    first = pdc.solve(PROBLEM, workers=0, max_iterations=3, **options)
    second = pdc.solve(PROBLEM, client, max_iterations=2, resume=True, **options)
    assert (second.status, second.iterations) == ("iteration_limit", 5)
    assert np.array_equal(second.history.lower_bound[:3], first.history.lower_bound)
    assert (
        second.history.lower_bound[3] >= first.lower_bound
        and second.history.upper_bound[3] <= first.upper_bound
    )
    assert (np.diff(second.history.seconds) > 0).all()
    for _ in range(2):  # The second time, it resumes a finished run.
        assert_answer(PROBLEM.lp, pdc.solve(PROBLEM, workers=0, resume=True, **options))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_proofs_survive_a_resume_after_every_iteration(tmp_path, method):
    for seed in range(40):
        problem, options = random_lps.small(seed), {"checkpoint": tmp_path / f"{seed}", "max_iterations": 1}
        result = pdc.solve(problem, method=method, workers=0, **options)
        while result.status == "iteration_limit" and result.iterations < 100:
            result = pdc.solve(problem, method=method, workers=0, resume=True, **options)
        assert_answer(problem.lp, result)


@pytest.mark.parametrize("family", [integer_problems.tiny, integer_problems.covering])
@pytest.mark.slow
def test_a_search_tree_survives_a_resume_after_every_iteration(tmp_path, family):
    for seed in range(25):
        problem, options = (
            family(seed),
            {"method": "benders", "workers": 0, "checkpoint": tmp_path / f"{seed}"},
        )
        result, lp = pdc.solve(problem, max_iterations=1, **options), integer_problems.whole(problem)
        while result.status == "iteration_limit" and result.iterations < 200:
            result = pdc.solve(problem, max_iterations=1, resume=True, **options)
        integer_problems.assert_integer_answer(lp, result, integer_problems.highs_optimum(lp, 60))


@pytest.mark.slow
def test_a_killed_search_goes_on_from_its_open_nodes(client, tmp_path):
    problem, path = families.depots(3), tmp_path / "run.ckpt"
    write_mps(problem.lp, model := tmp_path / "depots.mps")
    flags = ["--method", "benders", "--workers", "0", "--checkpoint", path, "--checkpoint-interval", "0"]
    doomed = subprocess.Popen([sys.executable, "-m", "pdcut_dask", "solve", model, "--quiet", *flags])
    wait_until(lambda: path.exists() and read_checkpoint(path).history.scalars["open_nodes"][-1] > 3)
    doomed.kill()
    doomed.wait()
    before = read_checkpoint(path).history.scalars
    with pytest.raises(pdc.InputError, match="another problem"):
        pdc.solve(pdc.read(model, relax=True), client, checkpoint=path, resume=True)
    result, count = pdc.solve(pdc.read(model), client, checkpoint=path, resume=True), len(before["nodes"])
    integer_problems.assert_integer_answer(problem.lp, result, integer_problems.highs_optimum(problem.lp, 60))
    after = result.history.isel(iteration=count)
    assert after.nodes >= before["nodes"][-1] and after.lower_bound >= before["lower_bound"][-1]
    assert after.upper_bound <= before["upper_bound"][-1] < np.inf


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda data: data[:-1], "damaged"),
        (lambda data: data[:30], "damaged"),
        (lambda data: data[:500] + bytes([data[500] ^ 1]) + data[501:], "damaged"),
        (lambda data: b"", "not a checkpoint"),
        (lambda data: data.replace(b"checkpoint 3", b"checkpoint 9", 1), "format version 9"),
    ],
)
def test_a_spoilt_checkpoint_is_refused_with_the_reason_and_left_alone(saved, spoil, reason):
    saved.write_bytes(content := spoil(saved.read_bytes()))
    with pytest.raises(pdc.InputError, match=reason):
        pdc.solve(PROBLEM, method="pdcut", workers=0, checkpoint=saved, resume=True)
    assert saved.read_bytes() == content


def test_checkpoints_that_do_not_fit_are_refused(saved, tmp_path):
    (tmp_path / "notes").write_text("mine")
    for problem, options, reason in (
        (LONG, {"checkpoint": saved, "resume": True}, "another problem"),
        (PROBLEM, {"checkpoint": tmp_path / "none", "resume": True}, "no such checkpoint"),
        (PROBLEM, {"checkpoint": tmp_path / "notes"}, "will not be overwritten"),
        (PROBLEM, {"resume": True}, "resume needs checkpoint"),
        (PROBLEM, {"checkpoint": saved, "method": "direct"}, "direct"),
    ):
        with pytest.raises(pdc.InputError, match=reason):
            pdc.solve(problem, workers=0, **options)


@pytest.mark.slow
def test_a_kill_during_a_write_leaves_the_previous_checkpoint(saved):
    script = (
        "import os, sys, random_lps, pdcut_dask as pdc\n"
        "def die_with_half_written(descriptor):\n"
        "    os.ftruncate(descriptor, 100)\n"
        "    os.kill(os.getpid(), 9)\n"
        "os.fsync = die_with_half_written\n"
        "problem = random_lps.covering(12, rows=30, links=14, blocks=6)\n"
        "pdc.solve(problem, method='pdcut', workers=0, checkpoint=sys.argv[1], resume=True)\n"
    )
    folder = random_lps.__file__.removesuffix("random_lps.py")
    assert subprocess.run([sys.executable, "-c", script, saved], cwd=folder).returncode == -signal.SIGKILL
    assert iterations_saved(saved) == 4
    assert_answer(PROBLEM.lp, pdc.solve(PROBLEM, method="pdcut", workers=0, checkpoint=saved, resume=True))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_killed_client_leaves_its_history_and_a_checkpoint(client, start_pdcut, tmp_path, method):
    flags = ("--method", method, "--scheduler", client.scheduler.address)
    doomed = start_pdcut(*flags)
    wait_until(lambda: iterations_saved(tmp_path / "run.ckpt") >= 12)
    (live,) = (run for run in pdc.list_runs(client) if run["status"] == "running")
    assert live["name"] == "long.mps" and pdc.read_history(client, live["id"]).sizes["iteration"] >= 12
    doomed.kill()
    wait_until(lambda: pdc.list_runs(client)[-1]["status"] == "abandoned" and leftovers(client) == 0)
    before = read_checkpoint(tmp_path / "run.ckpt").history.scalars
    count = len(before["lower_bound"])
    assert list(pdc.read_history(client, live["id"]).lower_bound[:count]) == before["lower_bound"]

    answer = json.loads(start_pdcut(*flags, "--resume").communicate(timeout=120)[0])
    assert (answer["status"], answer["objective"]) == (
        "optimal",
        pytest.approx(optimum(LONG.lp)[1], rel=2e-6),
    )
    after = pdc.read_history(client)
    assert after.lower_bound[count] >= before["lower_bound"][-1] > -np.inf
    assert after.upper_bound[count] <= before["upper_bound"][-1] < np.inf


@pytest.mark.parametrize("workers", ["0", "2"])
@pytest.mark.slow
def test_ctrl_c_gives_the_best_point_and_leaves_no_process(start_pdcut, tmp_path, workers):
    process = start_pdcut("--method", "pdcut", "--workers", workers, "--out", "result.nc")
    wait_until(lambda: iterations_saved(tmp_path / "run.ckpt") >= 3)
    children = psutil.Process(process.pid).children(recursive=True)
    assert len(children) >= int(workers)
    for child in children:
        listening = [c.laddr.ip for c in child.net_connections() if c.status == "LISTEN"]
        assert set(listening) <= {"127.0.0.1"}
    own = {c.laddr.ip for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"}
    assert own == ({"127.0.0.1"} if children else set())
    process.send_signal(signal.SIGINT)
    printed, complaints = process.communicate(timeout=60)
    answer = json.loads(printed)
    assert (process.returncode, answer["status"], complaints) == (1, "interrupted", "")
    assert (
        answer["lower_bound"]
        < optimum(LONG.lp)[1]
        < answer["upper_bound"]
        == pytest.approx(answer["objective"])
    )
    assert iterations_saved(tmp_path / "run.ckpt") == answer["iterations"]
    wait_until(lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children))


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_leaves_no_task_on_the_users_cluster(client, method):
    problem = families.two_stage(200)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    with after_each_iteration(
        lambda iteration, _: iteration == 2 and signal.setitimer(signal.ITIMER_REAL, 0.02)
    ):
        result = pdc.solve(problem, client, method=method)
    signal.signal(signal.SIGINT, usual)
    assert result.status == "interrupted"
    assert_feasible(problem.lp, result.col_value)
    wait_until(lambda: leftovers(client) == 0)


@pytest.mark.slow
def test_the_store_keeps_only_the_last_few_finished_runs(client):
    for _ in range(FINISHED_RUNS_KEPT + 2):
        pdc.solve(PROBLEM, client, max_iterations=1)
    assert [run["status"] for run in pdc.list_runs(client)] == ["iteration_limit"] * FINISHED_RUNS_KEPT
    with pytest.raises(pdc.InputError, match="no such run"):
        pdc.read_history(client, "other")
