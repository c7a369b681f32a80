"""Looking inside a running cluster."""

import logging
import subprocess
import time
from contextlib import contextmanager

import pytest
from distributed import Client, LocalCluster

from pdcut_dask.views.log import IterationLog


@contextmanager
def after_each_iteration(action):
    """Call `action(iteration, record)` in the client, between iterations."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(IterationLog, "__call__", lambda _, iteration, record: action(iteration, record))
        yield


@contextmanager
def stock_cluster(workers, **options):
    options = {"threads_per_worker": 1, "silence_logs": logging.CRITICAL, **options}
    with (
        LocalCluster(
            n_workers=workers, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return outcome


def leftovers(client):
    """Return how many cached, values and tasks the cluster holds."""

    def held(dask_worker):
        from pdcut_dask.cluster.graph import cached_parts

        return len(cached_parts()) + len(dask_worker.data) + dask_worker.state.executing_count

    tasks = client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    return tasks + sum(client.run(held).values())


def self_signed(folder):
    """Return the paths of a new key and its certificate."""
    key, cert = str(folder / "key.pem"), str(folder / "cert.pem")
    request = f"req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -keyout {key} -out {cert}"
    subprocess.run(["openssl", *request.split()], check=True, capture_output=True)
    return key, cert
