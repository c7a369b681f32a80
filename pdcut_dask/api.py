"""`read` and `solve`: the parts put together."""

from __future__ import annotations

import logging
import os
import time
from typing import TYPE_CHECKING

from pdcut_dask.cluster.runners import Venue
from pdcut_dask.formats.netcdf import write_result
from pdcut_dask.formats.output import require_writable
from pdcut_dask.formats.reading import read_problem
from pdcut_dask.methods.direct import solve_directly
from pdcut_dask.methods.driver import Driver
from pdcut_dask.methods.two_block import TwoBlock
from pdcut_dask.model.errors import FileError, InputError
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result
from pdcut_dask.structure.split import split_in_two
from pdcut_dask.structure.verdict import crossed_bounds
from pdcut_dask.views.log import IterationLog, log_problem, logging_to_stderr

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pdcut_dask")
Path = str | os.PathLike[str]


def read(path: Path, *, dec: Path | None = None, blocks: int | None = None, relax: bool = False) -> Problem:
    """Read an MPS or LP file, plain or compressed.

    `dec` names a .dec file with the blocks; `blocks` asks for that many to be found. `relax` accepts
    integer variables and treats them as continuous. Bad input raises InputError.
    """
    return read_problem(path, dec=dec, blocks=blocks, relax=relax)


def solve(
    problem: Problem,
    client: Client | None = None,
    *,
    method: str = "auto",
    cuts: str = "exact",
    feasibility: str = "l1",
    measure_eps: bool = False,
    tol: float = 1e-6,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    workers: int | None = None,
    out: Path | None = None,
    quiet: bool = True,
) -> Result:
    """Solve the problem, and check the answer on the problem itself before calling it proved.

    The run uses `client`, else the current Dask client, else an embedded cluster. `workers` sets the size
    of an embedded cluster, and 0 runs without one. `out` names a netCDF file for the result. The log goes
    to the logger `pdcut_dask`, and to standard error too if `quiet` is false.
    """
    started = time.monotonic()
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem, not {type(problem).__name__}; see read and Problem.from_lp")
    options = Options(method, tol, time_limit, max_iterations, cuts, feasibility, measure_eps)
    venue = Venue(client, workers)
    if out is not None:
        require_writable(out)
    with logging_to_stderr(not quiet):
        log_problem(problem)
        if result := crossed_bounds(problem.lp):
            result.method = "pdcut" if method == "auto" else method
        elif method == "direct":
            logger.info("Method   direct: HiGHS on the whole LP")
            result = solve_directly(problem.lp, options, options.seconds)
        else:
            result = _decompose(problem, options, venue, started)
        result.name, result.col_names, result.row_names = (
            problem.name,
            problem.lp.col_names,
            problem.lp.row_names,
        )
        result.seconds = time.monotonic() - started
        if out is not None:
            try:
                write_result(result, out)
            except FileError as error:
                logger.error("The result was not saved. %s", error)
    return result


def _decompose(problem: Problem, options: Options, venue: Venue, started: float) -> Result:
    split = split_in_two(problem)
    method = TwoBlock(split, options)
    logger.info(f"Method   pdcut: parallel primal-dual cuts, {len(split.linking):,} linking variables")
    for name, side in zip("AB", (split.root, *split.blocks), strict=True):
        logger.info(f"Side {name}   {side.rows:,} rows, {side.columns:,} columns")
    history, log = History(split.link_names, method.block_names), IterationLog(method.block_names)
    with venue.runner(method.parts, history, {"name": problem.name, "method": "pdcut"}) as runner:
        result = Driver(problem.lp, split.units, method, runner, options, started, log).run()
    log.finish()
    result.method, result.blocks, result.linking = "pdcut", 2, len(split.linking)
    return result
