"""From an optimal point and its multipliers to a basic solution, by HiGHS's crossover."""

from __future__ import annotations

import highspy
import numpy as np
import scipy.sparse as sp

from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import Solver, Verdict
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.errors import NumericalTrouble
from pdcut_dask.model.lp import LP


def vertex_near(lp: LP, x: Floats, y: Floats, meter: Meter) -> tuple[Floats, Floats]:
    """The simplex method goes on from the crossover's basis, or from cold if there is none."""
    rows = np.flatnonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))
    equations, x = _with_slacks(lp.with_rows(rows), x)
    solver = Solver(equations, meter)
    if len(rows):
        solver.highs.setOptionValue("time_limit", max(meter.seconds_left(), 0.0))
        solver.highs.crossover(_complementary(equations, x, y[rows]))
    if solver.solve() != Verdict.OPTIMAL:
        raise NumericalTrouble("HiGHS found no optimal basis")
    y = np.zeros(lp.rows)
    y[rows] = solver.duals()
    return solver.values()[: lp.columns], y


def _with_slacks(lp: LP, x: Floats) -> tuple[LP, Floats]:
    """The crossover demands exact complementarity, which only a value that we set ourselves can have."""
    loose = np.flatnonzero(is_loose := lp.row_lower != lp.row_upper)
    slacks = sp.csr_array((-np.ones(len(loose)), (loose, np.arange(len(loose)))), (lp.rows, len(loose)))
    sides = np.where(is_loose, 0.0, lp.row_lower)
    equations = LP(
        np.r_[lp.cost, np.zeros(len(loose))],
        sp.csr_array(sp.hstack([lp.matrix, slacks], format="csr")),
        *(sides, sides),
        np.r_[lp.col_lower, lp.row_lower[loose]],
        np.r_[lp.col_upper, lp.row_upper[loose]],
    )
    return equations, np.r_[x, (lp.matrix @ x)[loose]]


def _complementary(lp: LP, x: Floats, y: Floats) -> highspy.HighsSolution:
    """Of each slack and its reduced cost, the smaller becomes zero."""
    x, reduced = x.clip(lp.col_lower, lp.col_upper), lp.cost - y @ lp.matrix
    pressed = np.where(reduced > 0, lp.col_lower, lp.col_upper)
    is_active = np.abs(x - pressed) <= np.abs(reduced)
    solution = highspy.HighsSolution()
    solution.col_value, solution.row_value = np.where(is_active, pressed, x), lp.row_lower
    solution.col_dual, solution.row_dual = reduced * is_active, y
    solution.value_valid = solution.dual_valid = True
    return solution
