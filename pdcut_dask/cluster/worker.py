"""A worker of the embedded cluster. Importing this module loads all that its tasks need."""

from __future__ import annotations

import asyncio
import logging
import os

from distributed import Worker

import pdcut_dask.cluster.remote
import pdcut_dask.methods.benders  # noqa: F401

LOOPBACK = "127.0.0.1"


def run_worker(scheduler: str) -> None:
    """Serve one thread's worth of tasks until the scheduler goes."""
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

    asyncio.run(serve())
