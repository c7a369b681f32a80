"""Solves an LP again and again while some of its numbers change, each time from an earlier iterate."""

from __future__ import annotations

import time

import numpy as np

from pdcut_dask.blocks.dense import dense_columns
from pdcut_dask.highs.meter import Meter
from pdcut_dask.interior.figures import Goal
from pdcut_dask.interior.form import Reformulation
from pdcut_dask.interior.newton import NewtonSystem, Structure
from pdcut_dask.interior.state import State
from pdcut_dask.interior.steps import Stepper
from pdcut_dask.linalg.threads import one_blas_thread
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.lp import LP

_RESIDUAL, _WITH_FREE_COLUMNS = 1e-8, 1e-9
"""No bound takes up a free column's residual, so all of it is an error in the multipliers."""
_WARM_STEPS, _COLD_STEPS = 40, 150
"""A warm start that needs more has gone wrong, and a cold one is quicker."""
_FAR = 0.03
"""An iterate with a larger gap, as a share of its value, is no better a start than a cold one."""
_FLOPS_PER_ENTRY = 1e4
"""A factor that takes more has filled in, and the simplex method is faster."""


class Resolver:
    """The LP's pattern is fixed, so its order of elimination is found once. It must have an optimum."""

    def __init__(self, lp: LP, links: Ints, meter: Meter) -> None:
        """The columns `links` are eliminated last."""
        dense = dense_columns(lp)
        dense[links] = True
        self._reformulation = reformulation = Reformulation(
            lp, dense, np.ones(lp.rows), np.ones(lp.columns), np.zeros(lp.rows)
        )
        form, structure = reformulation.form, Structure(reformulation.form, reformulation.border)
        if structure.analysis.flops > _FLOPS_PER_ENTRY * lp.matrix.nnz:
            raise NumericalTrouble("the factor of a master fills in")
        system = NewtonSystem(form, structure)
        self._state, self._meter, self.offset = State(form, system, is_final=False), meter, lp.offset
        self._stepper = Stepper(self._state)
        self._column_places = np.argsort(system.order)
        self._row_places = np.full(lp.rows, -1)
        self._row_places[reformulation.rows] = system.row_places
        has_free = (np.isinf(lp.col_lower) & np.isinf(lp.col_upper) & ~dense).any()
        self._residual = _WITH_FREE_COLUMNS if has_free else _RESIDUAL
        self._start: list[Floats] | None = None

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._state.cost[self._column_places[columns]] = costs

    def set_sides(self, rows: Ints, values: Floats) -> None:
        """Set the right-hand sides of equations."""
        self._state.rhs[self._row_places[rows]] = values

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Change entries that the pattern has, in equations."""
        self._state.system.matrix[self._row_places[rows], self._column_places[columns]] = values

    def restart(self, column: int, value: float, reduced_cost: float) -> None:
        """Give a column that is bounded by zero, and whose numbers are new, its place in the next start."""
        if self._start:
            (x, _, slacks, duals), at = self._start, self._column_places[column]
            x[at], slacks[2 * at], duals[2 * at] = value, value, reduced_cost

    def forget(self) -> None:
        self._start = None

    def solve(self, gap: float, share: float, keep: float) -> tuple[Floats, Floats, float]:
        """Return feasible values and multipliers, and the gap between them.

        That is at most `gap`, and at most `share` of the objective. The next solve starts from the last
        iterate whose gap is above `keep`.
        """
        started = time.perf_counter()
        with one_blas_thread(), np.errstate(all="ignore"):
            solved = self._start is not None and self._follow_path(gap, share, keep, _WARM_STEPS)
            if not solved:
                self._meter.retries += self._start is not None
                self.forget()
                solved = self._follow_path(gap, share, keep, _COLD_STEPS)
        self._meter.lp_seconds += time.perf_counter() - started
        if not solved:
            raise NumericalTrouble("the barrier method found no optimum of a master")
        iterate, figures = self._state.iterate(), self._state.figures
        reached = abs(figures.primal - figures.dual) + figures.doubt
        return self._reformulation.values(iterate), self._reformulation.multipliers(iterate), reached

    def _follow_path(self, gap: float, share: float, keep: float, steps: int) -> bool:
        state, stepper = self._state, self._stepper
        vectors = state.x, state.y, state.slacks, state.duals
        if self._start:
            for vector, saved in zip(vectors, self._start, strict=True):
                vector[:] = saved
            state.measure()
        else:
            stepper.start()
        closer = 1.0
        for step in range(steps):
            if self._meter.seconds_left() <= 0:
                raise Stopped
            size = max(abs(state.figures.primal + self.offset), 1.0)
            goal = Goal(closer * min(gap / size, share), self.offset, 1.0)
            stepper.step(goal)
            self._meter.pivots += 1
            figures = state.figures
            if not np.isfinite(figures.primal + figures.dual):
                break
            if figures.complementarity >= min(keep, _FAR * size) or (step == 0 and not self._start):
                self._start = [vector.copy() for vector in vectors]
            if goal.gap_of(figures) <= min(gap / size, share):
                if max(figures.primal_residual, figures.dual_residual) <= self._residual:
                    return True
                # An iterate that waits at a wide gap drifts along the face, and its residuals do not fall.
                closer *= 0.3
        return False
