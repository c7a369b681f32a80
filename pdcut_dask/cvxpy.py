"""For CVXPY: `problem.solve(solver=PDCUT(), **options)`, with the options of `pdcut_dask.solve`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from scipy.sparse.csgraph import connected_components

from pdcut_dask.api import SolveOptions, solve
from pdcut_dask.model.arrays import Floats, Matrix, marks
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.keywords import require_keywords
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status

__all__ = ["PDCUT"]

_PROVED = {Status.OPTIMAL: keys.OPTIMAL, Status.INFEASIBLE: keys.INFEASIBLE, Status.UNBOUNDED: keys.UNBOUNDED}
_OF_CVXPY = {"use_quad_obj"}


class PDCUT(QpSolver):
    """Takes LPs, mixed-integer LPs and convex QPs. `problem.solver_stats.extra_stats` is the `Result`."""

    MIP_CAPABLE = BOUNDED_VARIABLES = True

    def __init__(self, **options: Unpack[SolveOptions]) -> None:
        """Only here can `method` be given, as `problem.solve` has one of its own."""
        super().__init__()
        require_keywords("PDCUT", options, list(SolveOptions.__annotations__))
        self._options = options

    def name(self) -> str:
        return "PDCUT"

    def import_solver(self) -> None:
        pass

    def cite(self, data: Any) -> str:
        return ""

    def apply(self, problem: Any) -> tuple[dict[Any, Any], dict[Any, Any]]:
        data, inverse = super().apply(problem)
        # The gap counts relative to the whole objective.
        data[keys.OFFSET], inverse["sizes"] = (
            inverse[keys.OFFSET],
            (data["n_var"], data["n_eq"], data["n_ineq"]),
        )
        return data, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        options: dict[str, Any] = {
            "quiet": not verbose,
            **self._options,
            **{name: v for name, v in solver_opts.items() if name not in _OF_CVXPY},
        }
        require_keywords("the solver PDCUT", options, list(SolveOptions.__annotations__))
        if not options.get("vectors", True):
            raise InputError("vectors=False leaves no solution to give a CVXPY problem")
        if data[keys.P].count_nonzero() and (data[keys.BOOL_IDX] or data[keys.INT_IDX]):
            raise SolverError("PDCUT takes no quadratic objective together with integer variables")
        return solve(_problem_of(data), **options)

    def invert(self, result: Result, inverse_data: Any) -> Solution:
        columns, equations, inequalities = inverse_data["sizes"]
        figures = {
            keys.SOLVE_TIME: result.seconds,
            keys.NUM_ITERS: result.iterations,
            keys.EXTRA_STATS: result,
        }
        has_point = result.col_value is not None and result.status != Status.NUMERICAL_ERROR
        status = _PROVED.get(result.status, keys.USER_LIMIT if has_point else keys.SOLVER_ERROR)
        if result.col_value is None or status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, figures)
        duals: dict[int, Any] = {}
        if result.row_dual is not None and not inverse_data[self.IS_MIP]:
            y = 0.0 - result.row_dual[: equations + inequalities]
            for values, kind in (y[:equations], self.EQ_CONSTR), (y[equations:], self.NEQ_CONSTR):
                duals |= get_dual_values(values, extract_dual_value, inverse_data[kind])
        return Solution(status, result.objective, {self.VAR_ID: result.col_value[:columns]}, duals, figures)


def _problem_of(data: Any) -> Problem:
    """Each product of variables goes into the square of a further column, `F x`."""
    count, (squares, factor) = data["n_var"], _separated(sp.csr_array(data[keys.P]))
    lower, upper = (
        np.full(count, none) if data.get(key) is None else np.array(data[key], float)
        for key, none in ((keys.LOWER_BOUNDS, -np.inf), (keys.UPPER_BOUNDS, np.inf))
    )
    binary, added = np.array(data[keys.BOOL_IDX], int), factor.shape[0]
    lower[binary], upper[binary] = lower[binary].clip(0), upper[binary].clip(max=1)
    rows, zeros, free = sp.vstack([data[keys.A], data[keys.F]]), np.zeros(added), np.full(added, np.inf)
    problem = Problem.from_lp(
        np.r_[data[keys.Q], zeros],
        sp.block_array([[rows, sp.csr_array((rows.shape[0], added))], [factor, -sp.eye_array(added)]]),
        np.r_[data[keys.B], np.full(data["n_ineq"], -np.inf), zeros],
        np.r_[data[keys.B], data[keys.G], zeros],
        np.r_[lower, -free],
        np.r_[upper, free],
        offset=float(data[keys.OFFSET]),
        integer=marks(np.r_[binary, data[keys.INT_IDX]].astype(int), count + added),
        quadratic=np.r_[squares, np.ones(added)],
    )
    return replace(problem, name="CVXPY problem")


def _separated(hessian: Matrix) -> tuple[Floats, Matrix]:
    """Return `q` and `F` for which it is `diag(q) + FᵀF`. CVXPY has made sure that it is semidefinite."""
    hessian.eliminate_zeros()
    labels, count = connected_components(hessian, directed=False)[1], hessian.shape[0]
    sizes, factors = np.bincount(labels), [sp.csr_array((0, count))]
    for label in np.flatnonzero(sizes > 1):
        own = np.flatnonzero(labels == label)
        dense = hessian[own][:, own].toarray()
        # With a unit diagonal, a variable in small units is not taken for rounding.
        units = np.sqrt(np.where(dense.diagonal() > 0, dense.diagonal(), 1.0))
        values, vectors = np.linalg.eigh((dense + dense.T) / 2 / np.outer(units, units))
        kept = values > len(own) * np.finfo(float).eps * values[-1]
        factor = (vectors[:, kept] * np.sqrt(values[kept])).T * units
        factors.append(sp.csr_array(factor) @ sp.eye_array(count).tocsr()[own])
    return hessian.diagonal().clip(0) * (sizes[labels] == 1), sp.vstack(factors, format="csr")
