"""Schur complements go from worker to worker, whatever happens to a worker meanwhile."""

import logging
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from cluster_tools import after_each_iteration, self_signed, stock_cluster, wait_until
from distributed import Security
from reference import assert_answer, optimum

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cluster import placement
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.methods.barrier import parameters
from pdcut_dask.methods.barrier.path import Path

pytestmark = pytest.mark.slow
NETWORK = families.expansion(2, hours=200)


@pytest.fixture(scope="module")
def expected():
    return optimum(NETWORK.lp)


@pytest.fixture
def four_workers():
    """New ones for each test, as a struck worker may stay listed for a while."""
    with embedded_client(4) as client:
        client.wait_for_workers(4)
        # On a busy machine, a worker that is still importing would count as joining later.
        client.run(exec, "import pdcut_dask.methods.barrier.part", {})
        yield client


@pytest.fixture(autouse=True)
def a_shard_for_each_worker(monkeypatch):
    monkeypatch.setattr(parameters, "ENTRIES_PER_SHARD", 1)


def solve(client):
    return pdc.solve(NETWORK, client, method="barrier", time_limit=100)


def strike_in_the_next_merge(fate, mark):
    """Runs on the workers. The one at the root of the tree is struck, as it adds the two halves."""
    from distributed import get_worker

    from pdcut_dask.cluster.channels import Channels

    receive = Channels.receive

    def struck(channels, rank):
        numbers = receive(channels, rank)
        if (channels._rank, rank) == (0, 2) and len(numbers) > 100 and not mark.exists():
            mark.write_text(f"{os.getpid()} {get_worker().address}")
            os.kill(os.getpid(), fate) if fate else time.sleep(2)
        return numbers

    Channels.receive = struck


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP, None], ids=["killed", "stopped", "retired"])
def test_a_worker_lost_in_a_merge_costs_a_few_iterations(four_workers, expected, monkeypatch, tmp_path, fate):
    client, mark, fetched, keep = four_workers, tmp_path / "struck", [], Path._keep
    monkeypatch.setattr(placement, "_SILENT_SECONDS", 3.0)
    monkeypatch.setattr(Path, "_keep", lambda path, found: fetched.append(any(found)) or keep(path, found))
    undisturbed = solve(client)
    assert undisturbed.blocks == 4 and not any(fetched)

    def retire():
        wait_until(lambda: mark.exists() and mark.read_text())
        client.retire_workers([mark.read_text().split()[1]], close_workers=True)

    def arm(iteration, _):
        if iteration == 9:
            client.run(strike_in_the_next_merge, fate, mark)
            fate or pool.submit(retire)

    try:
        with ThreadPoolExecutor(1) as pool, after_each_iteration(arm):
            result = solve(client)
    finally:
        with suppress(ProcessLookupError):
            os.kill(int(mark.read_text().split()[0]), signal.SIGKILL)
    assert_answer(NETWORK.lp, result, expected)
    assert result.blocks == 4 and 0 <= result.iterations - undisturbed.iterations <= 5


def test_two_solves_at_once(four_workers, expected):
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(solve, [four_workers] * 2):
            assert_answer(NETWORK.lp, result, expected)
            assert (result.history.total_merge_seconds > 0).any() and result.history.total_wait_seconds.all()


@pytest.mark.parametrize("has_sockets", [True, False])
def test_tls_and_workers_of_two_threads(expected, tmp_path, caplog, has_sockets):
    def hide_the_sockets():
        """As under UCX."""
        from pdcut_dask.cluster import private

        private.take_socket = lambda comm: None

    key, cert = self_signed(tmp_path)
    files = {
        f"tls_{role}_{kind}": path
        for role in ("scheduler", "worker", "client")
        for kind, path in (("key", key), ("cert", cert))
    }
    security = Security(require_encryption=True, tls_ca_file=cert, **files)
    with (
        stock_cluster(2, threads_per_worker=2, protocol="tls://", security=security) as client,
        caplog.at_level(logging.INFO, "pdcut_dask"),
    ):
        has_sockets or client.run(hide_the_sockets)
        result = solve(client)
    assert_answer(NETWORK.lp, result, expected)
    assert result.blocks == 4 and "lost" not in caplog.text


def test_workers_that_cannot_reach_each_other_solve_in_one_part(expected, caplog):
    def wall_off():
        from pdcut_dask.cluster import sockets

        def refused(*_):
            raise ConnectionRefusedError("a firewall")

        sockets.dial = refused

    with embedded_client(2) as client, caplog.at_level(logging.INFO, "pdcut_dask"):
        client.run(wall_off)
        result = solve(client)
    assert_answer(NETWORK.lp, result, expected)
    assert result.blocks == 1 and "cannot reach each other" in caplog.text
