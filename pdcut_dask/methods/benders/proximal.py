"""A twin of the master that also pays for its distance from a centre."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.cuts.facts import Fact, Kind
from pdcut_dask.cuts.primal_master import PrimalMaster
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import Solver, Verdict
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.model.arrays import Floats, Ints, Matrix
from pdcut_dask.model.lp import LP


class ProximalMaster(PrimalMaster):
    """A primal master that can also propose a point near a centre. Its twin LP is built on first use."""

    _twin: _Twin | None = None

    def proposal_near(self, centre: Floats, gap: float) -> tuple[Fact, float] | None:
        """After a solve without a box, trade part of the gap for a shorter step. Return the value too."""
        lp = self._solver.lp
        self._twin = twin = self._twin or _Twin(lp, self._x, self._solver.meter)
        if (values := twin.solve(lp, self._solver.values(), centre, gap / self._unit)) is None:
            return None
        self._note_use(-1 - twin.solver.basic_variables() - len(self._x))
        return self._root_fact(Kind.POINT, values), self._unit * float(lp.cost @ values)

    def _add_rows(self, rows: Matrix, lower: Floats) -> None:
        super()._add_rows(rows, lower)
        if twin := self._twin:
            wider = sp.csr_array(rows, shape=(len(lower), twin.solver.columns))
            twin.solver.add_rows(wider, lower, np.full(len(lower), np.inf))

    def _delete_rows(self, rows: Ints) -> None:
        super()._delete_rows(rows)
        if self._twin:
            self._twin.solver.delete_rows(len(self._x) + rows)


class _Twin:
    """Minimises the master's objective plus `price · ‖x − centre‖₁`.

    Many links hardly matter to the objective. The master moves them to a new corner in each iteration,
    where some block is infeasible; here they stay. The rows that measure the distance come first and their
    columns last, and the twin keeps its own basis.
    """

    def __init__(self, master: LP, x: Ints, meter: Meter) -> None:
        self._x, self._price = x, 0.0
        identity, zeros = sp.eye_array(len(x)), np.zeros(2 * len(x))
        chosen = sp.eye_array(master.columns, format="csr")[x]
        matrix = sp.csr_array(sp.block_array([[chosen, -identity, identity], [master.matrix, None, None]]))
        row_bounds = np.r_[np.zeros(len(x)), master.row_lower], np.r_[np.zeros(len(x)), master.row_upper]
        col_bounds = np.r_[master.col_lower, zeros], np.r_[master.col_upper, zeros + np.inf]
        self.solver = Solver(LP(np.r_[master.cost, zeros], matrix, *row_bounds, *col_bounds), meter)

    def solve(self, master: LP, best: Floats, centre: Floats, gap: float) -> Floats | None:
        """Return the master's columns at a point near the centre that gives up part of the gap.

        `best` is the master's own solution.
        """
        lower, upper = master.col_lower[self._x], master.col_upper[self._x]
        for mark in (0.0, lower, upper):
            centre = np.where(np.abs(centre - mark) < tuned.DUST, mark, centre)
        if gap <= 0 or not (distance := np.abs(best[self._x] - centre).sum()):
            return None
        self.solver.set_col_bounds(self._x, lower, upper)
        self._price = max(self._price, tuned.MOST_LOSS * gap / distance)  # This much never loses more.
        solver, moves = self.solver, np.arange(master.columns, self.solver.columns)
        solver.set_row_bounds(np.arange(len(centre)), centre, centre)
        for _ in range(tuned.PRICE_HALVINGS):
            solver.set_costs(moves, np.full(len(moves), self._price))
            # The point is optional, so a failure gets one more warm run, and no cold ones.
            if (solver.solve_once() or solver.solve_once()) != Verdict.OPTIMAL:
                return None
            values = solver.values()[: master.columns]
            if (loss := master.cost @ (values - best)) <= tuned.MOST_LOSS * gap:
                self._price *= 2 if loss < tuned.LEAST_LOSS * gap else 1
                return values
            self._price /= 2
        return None
