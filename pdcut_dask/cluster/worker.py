"""A worker of the embedded cluster."""

from __future__ import annotations

import asyncio
import logging
import os
from pathlib import Path
from typing import Any

import dask
from distributed import Worker

import pdcut_dask.cluster.imports  # noqa: F401

LOOPBACK = "127.0.0.1"
FOR_ONE_SOLVE = dict.fromkeys(
    f"distributed.{key}"
    for key in ("worker.lifetime.duration", "scheduler.idle-timeout", "scheduler.no-workers-timeout")
)
"""The user's limits on time are meant for batch jobs. An embedded cluster lasts as long as its solve."""


def run_worker(scheduler: str, config: dict[str, Any], failures: str) -> None:
    """Serve one thread's worth of tasks until the scheduler goes. Why it cannot is written to `failures`."""
    dask.config.update(dask.config.config, config)
    dask.config.set(FOR_ONE_SOLVE)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)

    async def serve() -> None:
        # No memory limit: Dask cannot spill a solver, and a paused worker would only stall the run.
        worker = await Worker(
            scheduler,
            name=f"worker-{os.getpid()}",
            nthreads=1,
            memory_limit=0,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
        )
        await worker.finished()

    try:
        asyncio.run(serve())
    except (Exception, SystemExit) as error:
        Path(failures).write_text(cause_of(error), "utf-8")


def cause_of(error: BaseException) -> str:
    """Dask wraps what went wrong in a start."""
    while error.__cause__:
        error = error.__cause__
    return " ".join(f"{type(error).__name__}: {error}".split())
