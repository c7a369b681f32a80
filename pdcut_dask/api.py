"""`solve` and its relatives: the parts put together."""

from __future__ import annotations

import logging
import math
import os
import time
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from pdcut_dask.cluster.connection import Connection
from pdcut_dask.cluster.delayed_blocks import with_checked_blocks
from pdcut_dask.files.output import require_outputs
from pdcut_dask.files.runs.result import read_result, write_result
from pdcut_dask.methods.watchdog import within
from pdcut_dask.model.errors import FileError, InputError, Stopped
from pdcut_dask.model.history import History
from pdcut_dask.model.keywords import as_flag, require_keywords, suggests_keywords
from pdcut_dask.model.options import Cuts, Method, Norm, Options, Scheme
from pdcut_dask.model.packing import unpack
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.modellers.linopy_model import LinopyModel, set_status
from pdcut_dask.modellers.linopy_remote import Remote
from pdcut_dask.solving.checkpointing import Checkpointer
from pdcut_dask.solving.driver import Commission
from pdcut_dask.solving.route import solve_problem
from pdcut_dask.solving.site import Site
from pdcut_dask.views.log import brief_log, log_first_stage, log_problem, log_proof, logging_to_stderr

if TYPE_CHECKING:
    import linopy
    import xarray as xr
    from distributed import Client

logger = logging.getLogger("pdcut_dask")
Path = str | os.PathLike[str]
_BY_A_FILE = "write it as an MPS file, and call read(path)"
_WAYS_IN = {
    "cvxpy": "call problem.solve(solver=PDCUT()), with PDCUT from pdcut_dask.cvxpy",
    "pyomo": 'import pdcut_dask.pyomo and call SolverFactory("pdcut").solve(model), or Problem.from_pyomo',
    "mpisppy": "give its scenario creator to Problem.from_pyomo",
    "linopy": "call solve_linopy(model)",
    "pypsa": "call network.optimize(remote=pdcut_dask.remote())",
    **dict.fromkeys(("pulp", "highspy", "gurobipy", "docplex", "mip", "ortools", "pyscipopt"), _BY_A_FILE),
}


@suggests_keywords
def solve(
    problem: Problem,
    client: Client | None = None,
    *,
    method: Method = "auto",
    cuts: Cuts = "exact",
    feasibility: Norm = "l1",
    measure_eps: bool = False,
    scheme: Scheme = "fast",
    tol: float = 1e-6,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    start: Result | Path | None = None,
    vectors: bool = True,
    crossover: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    resume: bool = False,
    checkpoint_interval: float = 30.0,
    out: Path | None = None,
    quiet: bool = True,
) -> Result:
    """Solve the problem, and check the answer on the problem itself before calling it proved.

    Parameters
    ----------
    problem
        From `read`, a `Problem.from_` method or `pdcut_dask.families`.
    client, scheduler
        A Dask client, or a scheduler's address. By default the current client, else an embedded cluster.
    workers
        The workers of the embedded cluster, by default one per core. They are processes, or threads for
        "barrier". 0 runs all tasks in this process.
    method
        "pdcut" is the primal-dual cutting-plane method for two blocks, "benders" is for many scenarios,
        "barrier" is an interior-point method on parts of the LP, and "direct" is HiGHS on the whole LP.
        "auto" chooses, and logs why. Only "benders" and "direct" take integer variables.
    cuts, measure_eps
        "eps" lets block solves stop early. `measure_eps` finishes them too, to record their true ε.
    feasibility
        The norm in which feasibility cuts project.
    scheme
        "plain" keeps "pdcut" to the paper's own scheme, without what speeds it up on large sides.
    tol
        `optimal` needs `upper_bound − lower_bound ≤ tol · max(1, |objective|)`.
    time_limit, max_iterations
        Stop after so many seconds or iterations of this call. Collecting the best point may take 6 s more.
    start
        The result of a problem of the same shape, or its file. All methods but "direct" begin near it.
    vectors
        If false, the result has `x`, `block_cost` and the bounds, but no `col_value` or `row_dual`. The
        check is the same, and the cutting-plane methods then leave those of listed blocks on the workers.
    crossover
        If true, an optimum is moved to a vertex. If false, it stays as the method leaves it. By default it is
        cleaned, if that adds at most a quarter of the time and two seconds: what is not used is exactly 0.
    checkpoint, checkpoint_interval, resume
        A file to save the run to, the seconds between saves, and whether to go on from that file.
    out
        A netCDF file for the result. If writing it fails, that is logged and the result is still returned.
    quiet
        If false, the log goes to standard error as well as to the logger `pdcut_dask`.
    """
    started = time.monotonic()
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem of pdcut_dask, not {_with_the_way_in(problem)}")
    problem = with_checked_blocks(problem)
    options = Options(
        method, tol, time_limit, max_iterations, cuts, feasibility, measure_eps, scheme, vectors, crossover
    )
    connection = Connection(client, workers, scheduler)
    require_outputs({"checkpoint": checkpoint, "out": out})
    if not (start is None or isinstance(start, Result | str | os.PathLike)):
        raise InputError(f"start must be a Result or the name of its file, not {type(start).__name__}")
    start = start if start is None or isinstance(start, Result) else read_result(start)
    with logging_to_stderr(not quiet):
        checkpointer = Checkpointer(problem, checkpoint, resume, checkpoint_interval)
        log_problem(problem)
        result = solve_problem(problem, Commission(options, Site(connection), checkpointer, started, start))
        log_first_stage(result)
        log_proof(result)
        result.seconds = time.monotonic() - started
        if out is not None:
            try:
                write_result(result, out)
            except (Exception, KeyboardInterrupt) as error:  # The result is worth more than its file.
                cause = error if isinstance(error, FileError) else f"{os.fspath(out)}: {error!r}"
                logger.error("The result was not saved. %s", cause)
    return result


def _with_the_way_in(given: Any) -> str:
    kind = type(given)
    for library in (each.__module__.partition(".")[0] for each in kind.__mro__):
        if library in _WAYS_IN:
            return f"a {kind.__name__} of {library}; {_WAYS_IN[library]}"
    way = "call read(path)" if isinstance(given, str | os.PathLike) else "see read and Problem.from_lp"
    return f"{kind.__name__}; {way}"


def load(path: Path) -> Result:
    """Return the result that a file holds.

    Parameters
    ----------
    path
        Written by `Result.save`, `out=` or `pdcut solve --out`, in this or any earlier release.
    """
    return read_result(path)


class _RunOptions(TypedDict, total=False):
    method: Method
    cuts: Cuts
    feasibility: Norm
    measure_eps: bool
    scheme: Scheme
    tol: float
    time_limit: float | None
    max_iterations: int | None
    start: Result | Path | None
    vectors: bool
    crossover: bool | None
    workers: int | None
    scheduler: str | None
    checkpoint: Path | None
    resume: bool
    checkpoint_interval: float
    out: Path | None
    quiet: bool


class SolveOptions(_RunOptions, total=False):
    """The options of `solve`, so that an editor can complete them where they are passed on."""

    client: Client | None


class RemoteOptions(_RunOptions, total=False):
    over: str | None
    blocks: int | None
    relax: bool


def solve_linopy(
    model: linopy.Model,
    over: str | None = None,
    *,
    blocks: int | None = None,
    relax: bool = False,
    **options: Unpack[SolveOptions],
) -> Result:
    """Solve a linopy model, and fill in its solution and duals as `model.solve()` would.

    Parameters
    ----------
    model
        Unless the result is `optimal`, or an integer model's incumbent at a limit, only its status and
        termination condition change.
    over
        The dimension to cut. By default `scenario` if the model has it, else `snapshot`, else none.
    blocks
        The number of consecutive slices. By default the model's size decides.
    relax
        Whether to treat integer and binary variables as continuous.
    **options
        Those of `solve`.
    """
    started = time.monotonic()
    own = Options(time_limit=options.get("time_limit"), vectors=options.get("vectors", True))
    if not own.vectors:
        raise InputError("vectors=False leaves no solution to fill a linopy model with")
    limit = own.seconds
    try:
        source, problem = within(limit, lambda: _convert(model, over, blocks, as_flag("relax", relax)))
    except Stopped:
        result = Result(Status.TIME_LIMIT, message="the time ran out while the model was read")
        set_status(model, result.status)
    else:
        if limit < math.inf:
            options["time_limit"] = max(limit - (time.monotonic() - started), 0.0)
        with brief_log(options.get("quiet", True)):
            result = solve(problem, **options)
        source.fill(result)
    result.seconds = time.monotonic() - started
    logger.info(f"Status   {result.status} after {result.seconds:.1f} s by {result.method}")
    return result


def _convert(
    model: linopy.Model, over: str | None, blocks: int | None, relax: bool
) -> tuple[LinopyModel, Problem]:
    source = LinopyModel(model, relax=relax)
    return source, source.problem(over, blocks)


def remote(client: Client | None = None, **options: Unpack[RemoteOptions]) -> Remote:
    """Return a solver for PyPSA's `network.optimize(remote=...)` and linopy's `model.solve(remote=...)`.

    Its attribute `result` is the `Result` of its last solve. The next model of the same shape starts from it.

    Parameters
    ----------
    client
        As in `solve`.
    **options
        Those of `solve_linopy`.
    """
    require_keywords("remote", options, list(RemoteOptions.__annotations__))
    return Remote(partial(solve_linopy, client=client, **options))


def list_runs(client: Client) -> list[dict[str, Any]]:
    """Return the live and the last few finished runs on the client's scheduler, oldest first.

    Each has an `id`, `name`, `method`, `status`, `iterations`, `lower_bound` and `upper_bound`. The status
    of a live run is `running`, and that of a run whose client died is `abandoned`.

    Parameters
    ----------
    client
        Connected to the scheduler to ask.
    """
    from pdcut_dask.cluster.plugin import StorePlugin
    from pdcut_dask.cluster.private import ask

    client.register_plugin(StorePlugin())
    return list(ask(client, "runs"))


def read_history(client: Client, run: str | None = None) -> xr.Dataset:
    """Return a run's history so far, in the form of `Result.history`.

    Parameters
    ----------
    client, run
        A client of the run's scheduler, and an `id` from `list_runs`; by default the last.
    """
    from pdcut_dask.cluster.private import ask

    ids = [known["id"] for known in list_runs(client)]
    if not ids or run not in (None, *ids):
        raise InputError(f"the scheduler has no such run; it has {', '.join(ids) or 'none'}")
    return History.from_fields(unpack(ask(client, "history", run=run or ids[-1]))).to_dataset()
