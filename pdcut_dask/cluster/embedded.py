"""The cluster that `solve` starts when it is given none. All of it listens on loopback only."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask
from distributed import Client, LocalCluster

from pdcut_dask.cluster import private
from pdcut_dask.cluster.launcher import Launcher, take_launcher
from pdcut_dask.cluster.worker import FOR_ONE_SOLVE, LOOPBACK, cause_of
from pdcut_dask.model.errors import InputError, Stopped

_START_SECONDS = 60.0
"""Enough to import the package from a slow network drive."""


@contextmanager
def threaded_client(workers: int, seconds: float = math.inf) -> Iterator[Client]:
    """Yield a client whose workers are threads of this process, for tasks that release the GIL."""
    own: dict[str, Any] = {
        "threads_per_worker": 1,
        "memory_limit": 0,
        "worker_dashboard_address": f"{LOOPBACK}:0",
    }
    protocol = "tls://" if dask.config.get("distributed.comm.require-encryption", False) else "tcp://"
    with (
        _silenced(logging.getLogger("distributed")),
        _cluster(
            n_workers=workers, processes=False, protocol=protocol, silence_logs=logging.CRITICAL, **own
        ) as cluster,
        closing(Client(cluster, set_as_default=False)) as client,
    ):
        yield client


@contextmanager
def embedded_client(workers: int, seconds: float = math.inf) -> Iterator[Client]:
    """Yield a client once all worker processes have joined. Raise Stopped if that takes over `seconds`."""
    started = time.monotonic()
    with ExitStack() as stack:
        stack.enter_context(_silenced(logging.getLogger("distributed")))
        launcher = stack.enter_context(closing(take_launcher()))
        cluster = stack.enter_context(_cluster(n_workers=0))
        launcher.launch(cluster.scheduler_address, workers, dask.config.config)
        stack.callback(_end_workers, launcher, cluster)
        client = stack.enter_context(closing(Client(cluster, set_as_default=False)))
        while len(private.running_workers(cluster.scheduler)) < workers:
            waited = time.monotonic() - started
            if cause := launcher.failure() or f"no worker has joined in {waited:.0f} s" * (
                waited > _START_SECONDS
            ):
                raise _failure(cause)
            if waited > seconds:
                raise Stopped
            time.sleep(0.005)
        launcher.replace_the_dead()
        yield client


def _cluster(**options: Any) -> LocalCluster:
    on_loopback: dict[str, Any] = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}
    try:
        with dask.config.set(FOR_ONE_SOLVE):
            return LocalCluster(scheduler_kwargs={"dashboard": False}, **on_loopback, **options)
    except Exception as error:
        raise _failure(cause_of(error)) from error


def _failure(cause: str) -> InputError:
    return InputError(
        f"the embedded cluster cannot start: {cause}; check Dask's configuration, or use workers=0"
    )


@contextmanager
def _silenced(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _end_workers(launcher: Launcher, cluster: LocalCluster) -> None:
    """Kill the workers, which hold only caches: that is quicker than asking them to close."""
    launcher.close()
    deadline = time.monotonic() + 2
    while private.worker_count(cluster.scheduler) and time.monotonic() < deadline:
        time.sleep(0.005)
