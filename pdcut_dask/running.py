"""One run of a decomposition method, from the problem to the result."""

from __future__ import annotations

import logging
import time
from typing import TYPE_CHECKING

from pdcut_dask.checkpointing import Checkpointer
from pdcut_dask.cluster.venue import Venue
from pdcut_dask.formats.checkpoint import Checkpoint
from pdcut_dask.methods.benders import Benders
from pdcut_dask.methods.choice import Choice, choose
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
from pdcut_dask.structure.proof import locate_in_rows
from pdcut_dask.structure.split import split_as_before, split_in_many, split_in_two
from pdcut_dask.views.log import IterationLog, log_method

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pdcut_dask")


def choose_method(problem: Problem, options: Options, checkpointer: Checkpointer) -> Choice:
    """Return the method to use, and say why if the choice was left open."""
    if options.method != "auto":
        return Choice(options.method, "")
    if checkpointer.saved:
        choice = Choice(checkpointer.saved.method, "the checkpoint is of that method")
    else:
        choice = choose(problem)
    if choice.method == "direct" and (checkpointer.wanted or options.concern_iterations):
        choice = Choice("pdcut", "the options ask for iterations, and the LP has no blocks worth using")
    logger.info(f"Choice   {choice.method}, because {choice.reason}")
    return choice


def decompose(
    problem: Problem,
    choice: Choice,
    options: Options,
    venue: Venue,
    checkpointer: Checkpointer,
    started: float,
) -> Result:
    method = _method(problem, choice, options, checkpointer.saved)
    decomposition = method.decomposition
    log_method(method)
    with venue.connect(most_workers=len(method.block_names)) as (client, embedded):
        history, status = checkpointer.history(method), "failed"
        runner = _runner(client, embedded, method, history, problem.name)
        try:
            result = _drive(method, runner, history, checkpointer, started)
            result._history, status = runner.history(), str(result.status)
        finally:
            runner.close(status)
    if not problem.blocks and problem.row_blocks is None:
        rows, two_sides = decomposition.layout["rows"], method.name == "pdcut"
        locate_in_rows(
            result,
            problem.lp,
            rows + two_sides,
            method.block_names if two_sides else decomposition.block_names,
        )
    result.blocks = 2 if method.name == "pdcut" else len(decomposition.block_names)
    result.linking = len(decomposition.linking)
    return result


def _method(problem: Problem, choice: Choice, options: Options, saved: Checkpoint | None) -> Method:
    decomposition: Decomposition
    if problem.blocks:
        decomposition = GivenBlocks(problem)
    elif saved:
        decomposition = split_as_before(problem, saved.layout)
    else:
        decomposition = choice.split or (split_in_two if choice.method == "pdcut" else split_in_many)(problem)
    if choice.method == "pdcut":
        return TwoBlock(decomposition, options)
    return Benders(decomposition, options, groups=len(saved.history.labels["block"]) if saved else None)


def _runner(client: Client | None, embedded: bool, method: Method, history: History, name: str) -> Runner:
    about = {"name": name, "method": method.name}
    if client is None:
        from pdcut_dask.cluster.local import LocalRunner

        return LocalRunner(history, about)

    from pdcut_dask.cluster.remote import ClusterRunner
    from pdcut_dask.views import dashboard

    runner = ClusterRunner(client, history, about)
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
