"""HiGHS on a whole LP."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pdcut_dask.blocks.leeway import calls_for_leeway, noted, widened
from pdcut_dask.blocks.split import Prepared
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import LOOSE, TIGHT, Solver, Verdict
from pdcut_dask.methods.watchdog import Watchdog
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.verdict import BarelyInfeasible, GapOpen, Rejected, judge_whole


def solve_lp(lp: LP, tol: float, seconds: float) -> Result:
    meter, known = Meter(), [Result(Status.NUMERICAL_ERROR)]
    meter.start(seconds)
    try:
        # HiGHS runs in a thread of its own, so that this one can hear Ctrl-C.
        return Watchdog().run(lambda: _solve(lp, tol, meter, known), seconds, "HiGHS")
    except (KeyboardInterrupt, Stopped) as reason:
        meter.stopped = True
        return replace(
            known[0], status=Status.TIME_LIMIT if isinstance(reason, Stopped) else Status.INTERRUPTED
        )


def _solve(lp: LP, tol: float, meter: Meter, known: list[Result]) -> Result:
    """Return the first answer that passes the check. `known` keeps the best of those that fall short."""
    message = ""
    for attempt in _attempts(lp, tol, meter):
        try:
            return attempt()
        except (Rejected, NumericalTrouble) as error:
            if isinstance(error, BarelyInfeasible) and calls_for_leeway(error, lp.leeway):
                return noted(_solve(widened(lp, error), tol, meter, known))
            message = str(error)
            if isinstance(error, GapOpen) and error.partial.gap < known[0].gap:
                known[0] = error.partial
    return replace(known[0], status=Status.NUMERICAL_ERROR, message=message)


def _attempts(lp: LP, tol: float, meter: Meter) -> Iterator[Callable[[], Result]]:
    """HiGHS scales for itself, so it first gets the LP as it is, and only then ours with tight tolerances."""
    minimisation = replace(lp, cost=-lp.cost) if lp.maximize else lp
    if not lp.leeway:
        yield lambda: judge_whole(lp, *_run(minimisation, meter, LOOSE), tol)
    prepared = Prepared(lp)
    yield lambda: prepared.judge(*_run(prepared.lp, meter, TIGHT), tol)
    if prepared.scaling.standard.withholds:
        prepared = Prepared(lp, withhold=False)
        yield lambda: prepared.judge(*_run(prepared.lp, meter, TIGHT), tol)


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
        return Status.OPTIMAL, Vectors(solver.values(), solver.duals())
    ray = solver.ray
    solver.set_costs(np.arange(lp.columns), np.zeros(lp.columns))
    if solver.solve() == Verdict.INFEASIBLE:
        return Status.INFEASIBLE, Vectors(dual_ray=solver.ray)
    return Status.UNBOUNDED, Vectors(solver.values(), primal_ray=ray)
