"""The dual master (the paper's eq. 7), solved as its LP dual: block B whole, and side A by its points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.cuts.facts import Fact, Facts, Kind, Mix
from pdcut_dask.cuts.formula import cut_from
from pdcut_dask.cuts.pool import Pool
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import TIGHT, Solver, Verdict
from pdcut_dask.methods.pdcut import parameters as tuned
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """A solution or a ray of the whole LP: one side's own vector, and a mix of the other side's facts."""

    value: float
    shared: Floats
    """The `x` of a primal one, or B's slope in a dual one."""
    own: Floats
    mix: Mix


@dataclass(frozen=True, eq=False)
class DualOutcome:
    cut: Fact | None = None
    """A cut of B, or a feasibility cut while A's points do not reach B. Its slope prices A next."""
    point: MasterSolution | None = None
    ray: MasterSolution | None = None


class DualMaster:
    """The columns are B's `z` and `x`, two slacks for each `x`, and a weight for each fact of A.

    Rows tie `x` plus slack to the weighted sum of A's points and rays; a last row makes the points'
    weights sum to one. Until the slacks can be zero their 1-norm is the objective, which gives the deepest
    feasibility cut and needs no Farkas ray.
    """

    def __init__(self, block: Block, width: int, meter: Meter) -> None:
        self._block, self._lp = block, block.joint_lp()
        self._solver = solver = Solver(self._lp, meter)
        links = len(block.links)
        self._slacks = self._lp.columns + np.arange(2 * links)
        self._first_fact = self._lp.columns + 2 * links
        ties = sp.eye_array(links + 1, self._lp.columns, k=block.columns, format="csr")
        sums = np.r_[np.zeros(links), 1.0]
        solver.add_rows(ties, sums, sums)
        slack = sp.eye_array(links, block.rows + links + 1, k=block.rows, format="csr")
        zeros = np.zeros(2 * links)
        solver.add_columns(zeros, sp.vstack([slack, -slack], format="csr"), zeros, zeros)
        self._pool = Pool(width, tuned.POINT_PATIENCE, room=links + tuned.POINT_PATIENCE)
        self._reaching = False
        self._bound = np.inf

    def learn(self, facts: Facts) -> None:
        """Take in the points and rays among these facts, and drop idle ones."""
        if (dropped := self._pool.drop_idle(self._bound)).any():
            self._solver.delete_columns(self._first_fact + np.flatnonzero(dropped))
        facts = self._pool.admit(facts[facts.kinds >= Kind.POINT])
        if count := len(facts):
            is_point = sp.csr_array((facts.kinds == Kind.POINT).astype(float)[:, None])
            vectors = facts.vectors[:, self._block.links]
            columns = sp.hstack([sp.csr_array((count, self._block.rows)), -vectors, is_point], format="csr")
            costs = np.zeros(count) if self._reaching else facts.constants
            self._solver.add_columns(costs, columns, np.zeros(count), np.full(count, np.inf))

    def start_like(self, evaluator: Solver) -> bool:
        """Start at A's newest point, from the basis of B at a fixed `x`. Say whether A has a point."""
        points = self._first_fact + np.flatnonzero(self._pool.facts.kinds == Kind.POINT)
        if len(points):
            self._solver.extend_basis(evaluator, np.r_[self._block.columns : self._lp.columns, points[-1]])
        return bool(len(points))

    def solve(self) -> DualOutcome:
        """Return an empty outcome if A has no point yet or B is empty."""
        solver, self._bound = self._solver, np.inf
        if not (self._pool.facts.kinds == Kind.POINT).any():
            return DualOutcome()
        verdict = Verdict.INFEASIBLE if self._reaching else solver.solve(prove_infeasible=False)
        if verdict == Verdict.INFEASIBLE:
            self._aim(reach=True)
            if solver.solve() == Verdict.INFEASIBLE:
                return DualOutcome()
            if solver.objective() > TIGHT:
                return DualOutcome(self._cut(Kind.FEASIBILITY_CUT))
            self._aim(reach=False, slack=np.maximum(solver.values()[self._slacks], 0.0))
            verdict = solver.solve()
            if verdict == Verdict.INFEASIBLE:
                return DualOutcome()
        if verdict == Verdict.UNBOUNDED:
            ray = self._primal(solver.ray)
            return DualOutcome(point=self._nearest_point(), ray=ray)
        point = self._primal(solver.values(), solver.doubt)
        self._bound = point.value
        basic = solver.basic_variables() - self._first_fact
        self._pool.note_use(np.isin(np.arange(len(self._pool.facts)), basic))
        return DualOutcome(self._cut(Kind.CUT), point)

    def _nearest_point(self) -> MasterSolution:
        """Any point goes with a ray, but those that have run far along it have lost their last digits."""
        solver, facts = self._solver, self._pool.facts
        costs = np.r_[np.zeros(self._first_fact), abs(facts.vectors).sum(axis=1) + np.abs(facts.constants)]
        solver.set_costs(np.arange(len(costs)), costs)
        nearest = solver.values() if solver.solve_once() == Verdict.OPTIMAL else None
        self._aim(reach=True)
        solver.solve()
        return self._primal(solver.values() if nearest is None else nearest)

    def _aim(self, *, reach: bool, slack: Floats | None = None) -> None:
        """Make the objective the slacks' norm if `reach`; else the true cost, with at most this slack."""
        if reach and self._reaching:
            return
        self._reaching, zeros = reach, np.zeros(len(self._slacks))
        costs = np.zeros(self._solver.columns)
        if reach:
            costs[self._slacks] = 1.0
        else:
            costs[: self._lp.columns], costs[self._first_fact :] = self._lp.cost, self._pool.facts.constants
        self._solver.set_costs(np.arange(len(costs)), costs)
        self._solver.set_col_bounds(self._slacks, zeros, zeros + np.inf if slack is None else slack)

    def _cut(self, kind: Kind) -> Fact:
        return cut_from(self._block, self._solver.duals()[: self._block.rows], kind)

    def _primal(self, values: Floats, doubt: float = 0.0) -> MasterSolution:
        facts, z = self._pool.facts, values[: self._block.columns]
        weights = np.maximum(values[self._first_fact :], 0.0)
        x = weights @ facts.vectors
        x[self._block.links] = values[self._block.columns : self._lp.columns]
        return MasterSolution(
            float(self._block.cost @ z + weights @ facts.constants) + doubt, x, z, Mix.of(facts, weights)
        )
