"""HiGHS's simplex method on a whole LP, with the vectors that each verdict needs."""

from __future__ import annotations

import numpy as np

from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import Solver, Verdict
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Status
from pdcut_dask.proof.check import Vectors


def simplex_solver(lp: LP, meter: Meter, tolerance: float) -> Solver:
    return Solver(
        lp,
        meter,
        presolve="on",
        simplex_dual_edge_weight_strategy=-1,
        primal_feasibility_tolerance=tolerance,
        dual_feasibility_tolerance=tolerance,
    )


def outcome_of(solver: Solver) -> tuple[Status, Vectors]:
    verdict = solver.solve()
    if verdict == Verdict.INFEASIBLE:
        return Status.INFEASIBLE, Vectors(dual_ray=solver.ray)
    if verdict == Verdict.OPTIMAL:
        return Status.OPTIMAL, Vectors(solver.values(), solver.duals())
    ray = solver.ray
    solver.set_costs(np.arange(solver.columns), np.zeros(solver.columns))
    if solver.solve() == Verdict.INFEASIBLE:
        return Status.INFEASIBLE, Vectors(dual_ray=solver.ray)
    return Status.UNBOUNDED, Vectors(solver.values(), primal_ray=ray)
