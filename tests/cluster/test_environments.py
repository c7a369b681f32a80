"""Clusters that are set up wrongly, or in their own way."""

import asyncio
import logging
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
import psutil
import pytest
import random_lps
from cluster_tools import after_each_iteration, self_signed, stock_cluster, wait_until
from distributed import Client
from places import ROOT
from reference import assert_answer

import pdcut_dask as pdc

PROBLEM = random_lps.covering(11, rows=30, links=14, blocks=6)
WITHOUT = "import sys; sys.modules['pdcut_dask'] = None"
OLDER = "import pdcut_dask; pdcut_dask.__version__ = '0.0.1'"
WITHOUT_HIGHS = "import sys; sys.modules['highspy'] = None"
SERVE = """
import asyncio, sys, distributed
async def main():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    kind = distributed.Worker if sys.argv[1:] else distributed.Scheduler
    server = await kind(*sys.argv[1:], **local, **({"nthreads": 1} if sys.argv[1:] else {"port": 0}))
    print(server.address, flush=True)
    await server.finished()
asyncio.run(main())
"""


@contextmanager
def server(environment, *scheduler):
    """Yield the address of a scheduler, or of a worker of the given one."""
    command = [sys.executable, "-c", environment + SERVE, *scheduler]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("environment", "cause"),
    [
        (WITHOUT, "cannot import pdcut_dask"),
        pytest.param(OLDER, "has pdcut_dask 0.0.1", marks=pytest.mark.slow),
        pytest.param(WITHOUT_HIGHS, "cannot import highspy", marks=pytest.mark.slow),
    ],
)
def test_a_worker_that_cannot_run_the_package_is_named_and_unharmed(environment, cause):
    with stock_cluster(0) as client, server(environment, client.scheduler.address) as address:
        others = client.scatter("somebody else's data")
        for method in ("pdcut", "benders", "barrier"):
            with pytest.raises(pdc.InputError, match=f"the worker {address} {cause}.*pip install") as refusal:
                pdc.solve(PROBLEM, client, method=method)
            assert "\n" not in str(refusal.value)
        assert others.result() == "somebody else's data" and list(client.nthreads()) == [address]


@pytest.mark.slow
def test_a_scheduler_without_the_package_is_one_line_and_exit_code_2():
    with server(WITHOUT) as address:
        command = [
            "solve",
            ROOT / "examples/two_plants.lp",
            "--method",
            "pdcut",
            "--scheduler",
            address,
            "--quiet",
        ]
        run = subprocess.run([sys.executable, "-m", "pdcut_dask", *command], capture_output=True, text=True)
    assert run.returncode == 2 and len(run.stderr.splitlines()) == 1
    assert f"the scheduler {address} cannot import pdcut_dask" in run.stderr


@pytest.mark.slow
def test_a_worker_that_joins_without_the_package_is_left_alone(caplog):
    def scenario(demand):
        return pdc.block(c=[0.4], A=[[1]], B=[[1]], row_lower=[demand])

    problem = pdc.Problem.from_blocks([dask.delayed(scenario)(demand) for demand in range(10)], c=[1])
    with stock_cluster(1) as client, ExitStack() as stack:
        (pid,), late = client.run(os.getpid).values(), []

        def join(iteration, _):
            if iteration == 1:
                late.append(stack.enter_context(server(WITHOUT, client.scheduler.address)))
                psutil.Process(pid).kill()  # Its blocks have to be built again, somewhere.

        with after_each_iteration(join):
            result = pdc.solve(problem, client, method="benders", time_limit=60)
        assert result.objective == pytest.approx(8.2) and late[0] in client.nthreads()
        assert f"Left alone: the worker {late[0]} cannot import" in caplog.text


def test_an_asynchronous_client_is_refused_whether_passed_or_current():
    async def refusals():
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
        async with Client(n_workers=0, processes=False, asynchronous=True, **local) as client:
            for options in ({"client": client}, {}, {"method": "benders"}):
                with pytest.raises(pdc.InputError, match="must be a running, synchronous Dask Client"):
                    pdc.solve(PROBLEM, **options)

    asyncio.run(refusals())


@pytest.mark.parametrize("method", ["benders", "barrier"])
def test_the_embedded_cluster_says_why_it_cannot_start(method):
    with (
        dask.config.set({"distributed.worker.preload": ["a_site_module"]}),
        pytest.raises(pdc.InputError, match=r"cannot start: .*No module named 'a_site_module'"),
    ):
        pdc.solve(PROBLEM, method=method, workers=1)


@pytest.mark.parametrize("method", ["benders", "barrier"])
@pytest.mark.slow
def test_the_embedded_cluster_takes_tls_from_code_and_bears_an_odd_path(
    method, tmp_path, monkeypatch, caplog
):
    key, cert = self_signed(tmp_path)
    files = {
        f"{role}.{kind}": path
        for role in ("scheduler", "worker", "client")
        for kind, path in (("key", key), ("cert", cert))
    }
    settings = {f"distributed.comm.tls.{name}": path for name, path in {**files, "ca-file": cert}.items()}
    monkeypatch.setattr(sys, "path", [*sys.path, Path.cwd(), f"a{os.pathsep}b"])
    caplog.set_level(logging.INFO, "pdcut_dask")
    with dask.config.set({**settings, "distributed.comm.require-encryption": True}):
        assert_answer(PROBLEM.lp, pdc.solve(PROBLEM, method=method, workers=1, time_limit=60))
    assert "Cluster  embedded" in caplog.text


@pytest.mark.slow
def test_a_solve_starts_no_threads_and_shares_highs_with_other_tasks():
    def threads():
        import pdcut_dask.cluster.imports
        import pdcut_dask.interior.steps  # noqa: F401

        return psutil.Process().num_threads()

    def foreign_solve():
        import highspy

        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        return highs.run() == highspy.HighsStatus.kOk

    with stock_cluster(1) as client:
        before = client.submit(threads, pure=False).result()
        assert_answer(PROBLEM.lp, pdc.solve(PROBLEM, client, method="benders"))
        wait_until(lambda: client.submit(threads, pure=False).result() == before, 5)
        assert client.submit(foreign_solve).result()
        assert_answer(PROBLEM.lp, pdc.solve(PROBLEM, client, method="pdcut"))
