"""Side B with a high price on violating the rows that hold links, for the simplex method on large sides.

Its two LPs are then always feasible, so each is solved from cold at most once, and neither has to move `x`
to the edge of B's domain, where the bases of a finite-element model are nearly singular.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.cuts.facts import Fact, Facts, Kind
from pdcut_dask.cuts.formula import cut_from
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import Solver, Verdict
from pdcut_dask.methods.pdcut import parameters as tuned
from pdcut_dask.methods.pdcut.dual_master import DualMaster, DualOutcome
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block
from pdcut_dask.model.duality import SOLVE_ROUNDING, beyond, wrong_signs


class ElasticSide:
    """Its methods return nothing where the plain oracle and master have to answer."""

    def __init__(self, block: Block, width: int, meter: Meter) -> None:
        on_links, identity = np.diff(block.B.indptr) > 0, sp.eye_array(block.rows, format="csc")
        below, above = (on_links & np.isfinite(bound) for bound in (block.row_lower, block.row_upper))
        matrix = sp.hstack([block.A, identity[:, below], -identity[:, above]], format="csr")
        self._slacks = np.arange(block.columns, matrix.shape[1])
        self._penalties = np.full(
            len(self._slacks), tuned.ELASTIC_PENALTY * (np.abs(block.cost).max(initial=0) or 1.0)
        )
        elastic = replace(
            block,
            cost=np.r_[block.cost, self._penalties],
            A=matrix,
            col_lower=np.r_[block.col_lower, 0 * self._penalties],
            col_upper=np.r_[block.col_upper, np.inf * self._penalties],
        )
        self._block, self._x = block, elastic.columns + np.arange(len(block.links))
        self._solver, self._master = Solver(elastic.joint_lp(), meter), DualMaster(elastic, width, meter)
        self._link_sizes = abs(sp.vstack([block.B[below], block.B[above]], format="csr"))
        self._master_is_warm = False

    def evaluate(self, x: Floats) -> list[Fact]:
        """Return a cut, and a feasibility cut for each violated row.

        The projection would give only their sum. The cut is of the block without those rows, as a steep one
        sends the primal master astray.
        """
        solver = self._solver
        solver.set_costs(self._slacks, self._penalties)
        solver.set_col_bounds(self._x, x, x)
        if solver.solve_once() != Verdict.OPTIMAL:
            return []
        facts = self._facets(x, self._violations(solver.values(), x)) or [self._cut()]
        if (paid := np.isin(self._slacks, solver.basic_variables())).any():
            solver.set_costs(self._slacks, np.where(paid, 0.0, self._penalties))
            if solver.solve_once() == Verdict.OPTIMAL:
                facts.append(self._cut())
        return facts

    def solve_master(self, facts: Facts) -> DualOutcome | None:
        """An outcome without a point has a steep cut, whose slope is good only for pricing A."""
        self._master.learn(facts)
        if not self._master_is_warm:
            self._master_is_warm = self._master.start_like(self._solver)
        outcome = self._master.solve()
        if outcome.ray or not (point := outcome.point):
            return None
        if self._violations(point.own, point.shared[self._block.links]).any():
            return DualOutcome(outcome.cut)
        return replace(outcome, point=replace(point, own=point.own[: self._block.columns]))

    def _cut(self) -> Fact:
        return cut_from(self._block, self._solver.duals(), Kind.CUT)

    def _violations(self, values: Floats, x: Floats) -> Floats:
        return beyond(values[self._slacks], tuned.NEGLIGIBLE_VIOLATION * (1 + self._link_sizes @ np.abs(x)))

    def _facets(self, x: Floats, violations: Floats) -> list[Fact]:
        """A basic slack's row of the basis's inverse gives a cut, which is kept if it is valid."""
        solver, block, found = self._solver, self._block, []
        worst = np.argsort(-violations)[: min(np.count_nonzero(violations), tuned.MOST_FACETS)]
        for place in np.flatnonzero(np.isin(solver.basic_variables(), self._slacks[worst])).tolist():
            cut = cut_from(block, solver.basis_inverse_row(place), Kind.FEASIBILITY_CUT)
            wrong = wrong_signs(-(cut.certificate @ block.A), block.col_lower, block.col_upper)
            if cut.constant + cut.vector @ x > 0 and wrong.max(initial=0.0) <= SOLVE_ROUNDING:
                found.append(cut)
        return found
