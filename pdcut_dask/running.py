"""One run of a decomposition method, from the problem to the result."""

from __future__ import annotations

import logging
import time
from typing import TYPE_CHECKING

from pdcut_dask.checkpointing import Checkpointer
from pdcut_dask.cluster.venue import Venue
from pdcut_dask.methods.driver import Driver
from pdcut_dask.methods.method import Method
from pdcut_dask.methods.protocol import Runner
from pdcut_dask.methods.two_block import TwoBlock
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.structure.decomposition import Decomposition
from pdcut_dask.structure.given import GivenBlocks
from pdcut_dask.structure.split import split_as_before, split_in_two
from pdcut_dask.views.log import IterationLog

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pdcut_dask")


def decompose(
    problem: Problem, options: Options, venue: Venue, checkpointer: Checkpointer, started: float
) -> Result:
    decomposition: Decomposition
    if problem.blocks:
        decomposition = GivenBlocks(problem)
    elif checkpointer.saved:
        decomposition = split_as_before(problem, checkpointer.saved.layout)
    else:
        decomposition = split_in_two(problem)
    logger.info(
        f"Method   pdcut: parallel primal-dual cuts, {len(decomposition.linking):,} linking variables"
    )
    if not problem.blocks:
        for name, side in zip("AB", (decomposition.root, *decomposition.blocks), strict=True):
            logger.info(f"Side {name}   {side.rows:,} rows, {side.columns:,} columns")
    with venue.connect(most_workers=2) as (client, embedded):
        method = TwoBlock(decomposition, options)
        history, status = checkpointer.history(method), "failed"
        runner = _runner(client, embedded, method, history, problem.name)
        try:
            result = _drive(method, runner, history, checkpointer, started)
            result._history, status = runner.history(), str(result.status)
        finally:
            runner.close(status)
    result.blocks, result.linking = 2, len(decomposition.linking)
    return result


def _runner(client: Client | None, embedded: bool, method: Method, history: History, name: str) -> Runner:
    about = {"name": name, "method": method.name}
    if client is None:
        from pdcut_dask.cluster.local import LocalRunner

        return LocalRunner(method.parts, history, about)

    from pdcut_dask.cluster.remote import ClusterRunner
    from pdcut_dask.views import dashboard

    runner = ClusterRunner(client, method.parts, history, about)
    if page := dashboard.install(client, lazy=embedded):
        logger.info(f"Watch    {page}")
    return runner


def _drive(
    method: Method, runner: Runner, history: History, checkpointer: Checkpointer, started: float
) -> Result:
    try:
        checkpointer.begin(method, runner, method.options.seconds - (time.monotonic() - started))
    except Stopped:
        return Result(Status.TIME_LIMIT)
    log = IterationLog(method.block_names)
    try:
        return Driver(method, runner, history, started, [checkpointer, log]).run()
    finally:
        log.finish()
        checkpointer.write()
