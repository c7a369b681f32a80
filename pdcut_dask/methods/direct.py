"""HiGHS on the whole LP: the baseline, under the same final check."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import LOOSE, TIGHT, Solver, Verdict
from pdcut_dask.model.duality import with_right_signs
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.lp import LP
from pdcut_dask.model.options import Options
from pdcut_dask.model.result import Result, Status
from pdcut_dask.structure.check import Vectors
from pdcut_dask.structure.split import Prepared
from pdcut_dask.structure.verdict import Rejected, judge_whole


def solve_directly(lp: LP, options: Options, seconds: float) -> Result:
    meter = Meter()
    meter.start(seconds)
    # HiGHS runs in a thread of its own, so that this one can hear Ctrl-C.
    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(_solve, lp, options.tol, meter)
        try:
            return outcome.result()
        except KeyboardInterrupt:
            meter.stopped = True
            return Result(Status.INTERRUPTED)
        except Stopped:
            return Result(Status.TIME_LIMIT)
        except (Rejected, NumericalTrouble) as error:
            return Result(Status.NUMERICAL_ERROR, message=str(error))


def _solve(lp: LP, tol: float, meter: Meter) -> Result:
    """Solve the LP as it is; if the answer fails the check, scale it and tighten the tolerances."""
    try:
        return judge_whole(lp, *_run(replace(lp, cost=-lp.cost) if lp.maximize else lp, meter, LOOSE), tol)
    except (Rejected, NumericalTrouble):
        prepared = Prepared(lp)
    return prepared.judge(*_run(prepared.lp, meter, TIGHT), tol)


def _run(lp: LP, meter: Meter, tolerance: float) -> tuple[Status, Vectors]:
    solver = Solver(
        lp,
        meter,
        presolve="on",
        simplex_dual_edge_weight_strategy=-1,
        primal_feasibility_tolerance=tolerance,
        dual_feasibility_tolerance=tolerance,
    )
    verdict = solver.solve()
    if verdict == Verdict.INFEASIBLE:
        return Status.INFEASIBLE, Vectors(dual_ray=solver.ray)
    if verdict == Verdict.OPTIMAL:
        duals = with_right_signs(solver.duals(), lp.row_lower, lp.row_upper)
        return Status.OPTIMAL, Vectors(solver.values(), duals)
    ray = solver.ray
    solver.set_costs(np.arange(lp.columns), np.zeros(lp.columns))
    if solver.solve() == Verdict.INFEASIBLE:
        return Status.INFEASIBLE, Vectors(dual_ray=solver.ray)
    return Status.UNBOUNDED, Vectors(solver.values(), primal_ray=ray)
