"""A quicker evaluation of one block, for the many-block method."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.singletons import SingletonRows
from pdcut_dask.cuts.facts import Fact, Kind
from pdcut_dask.cuts.formula import cut_from
from pdcut_dask.cuts.oracle import Oracle
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import LOOSE, TIGHT, Solver, Verdict
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.model.arrays import Floats, Ints, Mask
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.lp import LP
from pdcut_dask.model.options import Options


class Reduced:
    """A block at a fixed `x`, where a row with one column of its own is only a bound on that column.

    In an expansion model, most rows are of that kind. The others get slacks, the last columns.
    """

    def __init__(self, block: Block, as_bounds: Mask) -> None:
        self._block, self.as_bounds = block, as_bounds
        self._kept = np.flatnonzero(~as_bounds)
        self._singletons = SingletonRows(block.A, np.flatnonzero(as_bounds))
        matrix, identity = block.A[self._kept], sp.eye_array(len(self._kept), format="csc")
        self._transposed = matrix.T
        lower, upper = block.row_lower[self._kept], block.row_upper[self._kept]
        matrix = sp.hstack([matrix, identity[:, np.isfinite(lower)], -identity[:, np.isfinite(upper)]])
        self.slacks = np.arange(block.columns, matrix.shape[1])
        zeros = np.zeros(len(self.slacks))
        bounds = np.r_[block.col_lower, zeros], np.r_[block.col_upper, zeros + np.inf]
        self.lp = LP(np.r_[0 * block.cost, zeros + 1], sp.csr_array(matrix), lower, upper, *bounds)
        """Its objective is the total violation."""

    def move_to(self, x: Floats) -> Mask:
        """Set the bounds for `x`. Return the rows whose bounds contradict another there."""
        block, singletons, shift = self._block, self._singletons, self._block.B @ x
        low, high = block.row_lower - shift, block.row_upper - shift
        self.lp.row_lower[:], self.lp.row_upper[:] = low[self._kept], high[self._kept]
        lower, upper = singletons.apply(low, high, block.col_lower, block.col_upper)
        self.lp.col_lower[: block.columns] = np.minimum(lower, upper)
        self.lp.col_upper[: block.columns] = upper
        crossed = np.zeros(block.rows, bool)
        crossed[singletons.rows] = (lower > upper + TIGHT)[singletons.columns]
        return crossed

    def multipliers(self, duals: Floats, cost: Floats | float) -> Floats:
        y = np.zeros(self._block.rows)
        y[self._kept] = duals
        self._singletons.invert(y, cost - self._transposed @ duals)
        return y


class PenalisedOracle(Oracle):
    """Lets the rows be violated at a price, so that an infeasible `x` still gets a useful cut.

    Such a cut is valid whatever the price, and tight if no row is violated. Whatever is out of the
    ordinary, such as a direction or an unbounded block, is left to the plain oracle.
    """

    def __init__(self, block: Block, meter: Meter, options: Options, linking: Linking) -> None:
        super().__init__(block, meter, options)
        self._linking, self._evaluations, self._was_feasible = linking, 0, False
        self._cost_scale = 1 + np.abs(block.cost).max(initial=0)
        single = np.diff(block.A.indptr) == 1
        single[single] = np.abs(block.A.data[block.A.indptr[:-1][single]]) >= tuned.SMALLEST_SINGLETON
        self._reduce(single)
        self._last_shallow = np.full(len(block.links), np.inf)

    def evaluate(
        self, x: Floats, *, along: bool = False, target: float = np.inf, penalty_only: bool = False
    ) -> list[Fact]:
        """If `penalty_only`, an infeasible `x` gets its cut alone, without a feasibility cut."""
        found = None if along else self._evaluate_reduced(x, target, penalty_only)
        found = found or super().evaluate(x, along=along, target=target)
        self._evaluations += 1
        self._was_feasible |= found[-1].kind == Kind.POINT
        if (
            self._evaluations == tuned.SUSPICIOUS
            and not self._was_feasible
            and (proof := self._cut_off_all())
        ):
            return [found[0], proof] if found[0].kind == Kind.CUT else [proof]
        return found

    def _cut_off_all(self) -> Fact | None:
        """Return a cut that rules out every `x` within its bounds, if the block does."""
        links = self.block.links
        lp = self.block.joint_lp(Linking(0.0 * links, self._linking.lower[links], self._linking.upper[links]))
        solver = Solver(replace(lp, cost=0 * lp.cost), self._meter)
        if solver.solve_once(prove_infeasible=True) != Verdict.INFEASIBLE:
            return None
        return cut_from(self.block, solver.ray, Kind.FEASIBILITY_CUT)

    def _reduce(self, as_bounds: Mask) -> None:
        self._reduced = reduced = Reduced(self.block, as_bounds)
        cost = np.r_[self.block.cost, np.full(len(reduced.slacks), tuned.FIRST_PENALTY * self._cost_scale)]
        self._solver = Solver(replace(reduced.lp, cost=cost), self._meter)
        vars(self).pop("_mender", None)

    @cached_property
    def _mender(self) -> Solver:
        solver = Solver(self._reduced.lp, self._meter)
        solver.start_from(self._solver.basis())
        return solver

    def _evaluate_reduced(self, x: Floats, target: float, penalty_only: bool) -> list[Fact] | None:
        if (crossed := self._reduced.move_to(x)).any():
            self._reduce(self._reduced.as_bounds & ~crossed)
            self._reduced.move_to(x)
        solver, reduced = self._solver, self._reduced
        solver.change_bounds(reduced.lp)
        if cut := self._early_cut(solver, target, x, self._cut):
            return [cut]
        for attempt in range(tuned.PENALTY_ATTEMPTS):
            if solver.solve_once() != Verdict.OPTIMAL:
                self._raise_penalties(reduced.slacks)
                break
            cut, z = self._cut(), solver.values()[: self.block.columns]
            if not len(violated := reduced.slacks[solver.values()[reduced.slacks] > TIGHT]):
                value = float(self.block.cost @ z) + solver.doubt
                return [cut, Fact(Kind.POINT, self.block.links, x, value, z)]
            if penalty_only:
                return [cut]
            if not attempt and (proof := self._feasibility_cut(x)):
                return [cut, proof]
            self._raise_penalties(violated)  # The block may be feasible, and the price too low.
        return None

    def _cut(self) -> Fact:
        return cut_from(
            self.block, self._reduced.multipliers(self._solver.duals(), self.block.cost), Kind.CUT
        )

    def _feasibility_cut(self, x: Floats) -> Fact | None:
        """Return the cut from the least total violation. A shallow one gets one chance to move the master."""
        self._mender.change_bounds(self._reduced.lp)
        if self._mender.solve_once() != Verdict.OPTIMAL or self._mender.objective() <= TIGHT:
            return None
        cut = cut_from(self.block, self._reduced.multipliers(self._mender.duals(), 0.0), Kind.FEASIBILITY_CUT)
        depth = cut.constant + float(cut.vector @ x)
        if min(depth, self._mender.objective()) <= LOOSE:
            moved, self._last_shallow = np.abs(x - self._last_shallow).max(initial=0) > LOOSE / 10, x
            return cut if moved and depth > 0 else None
        return self._in_chosen_norm(cut, x, False) if cut.vector.any() else cut

    def _raise_penalties(self, slacks: Ints) -> None:
        raised = np.minimum(
            tuned.PENALTY_GROWTH * self._solver.lp.cost[slacks], tuned.MOST_PENALTY * self._cost_scale
        )
        self._solver.set_costs(slacks, raised)
