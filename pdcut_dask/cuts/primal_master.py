"""The primal master: the root whole, with every other block replaced by its cuts (the paper's eq. 6)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.cuts.facts import Fact, Facts, Kind
from pdcut_dask.cuts.pool import Pool
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import Solver, Verdict
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import with_right_signs

_PATIENCE = 30


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A dual solution of the master, or its Farkas ray."""

    root: Floats
    cuts: Facts
    weights: Floats


class PrimalMaster:
    """The columns are the root's `z`, then `x`, then one `θ` for each group of blocks.

    A `θ` stays at zero until its group has a cut; until then the master gives a point but no bound.
    """

    def __init__(self, root: Block, linking: Linking, groups: int, meter: Meter, basis: Any = None) -> None:
        self._root, self._lp = root, root.joint_lp(linking)
        self._solver = Solver(self._lp, meter)
        self._solver.start_from(basis)
        zeros = np.zeros(groups)
        self._solver.add_columns(zeros + 1, sp.csr_array((groups, root.rows)), zeros, zeros)
        self._has_cut = np.zeros(groups, bool)
        self._pool = Pool(len(linking), _PATIENCE, room=len(linking) + groups + _PATIENCE)
        self.bound = -np.inf
        """The lower bound from the last solve."""

    def learn(self, facts: Facts) -> None:
        """Take in the cuts and feasibility cuts among these facts, and drop idle ones."""
        if (dropped := self._pool.drop_idle(self.bound)).any():
            self._solver.delete_rows(self._root.rows + np.flatnonzero(dropped))
        facts = self._pool.admit(facts[facts.kinds <= Kind.FEASIBILITY_CUT])
        if not (count := len(facts)):
            return
        cuts = np.flatnonzero(facts.kinds == Kind.CUT)
        thetas = sp.csr_array((np.ones(len(cuts)), (cuts, facts.owners[cuts])), (count, len(self._has_cut)))
        rows = sp.hstack([sp.csr_array((count, self._root.columns)), -facts.vectors, thetas], format="csr")
        self._solver.add_rows(rows, facts.constants, np.full(count, np.inf))
        if len(first := np.unique(facts.owners[cuts][~self._has_cut[facts.owners[cuts]]])):
            self._has_cut[first] = True
            free = np.full(len(first), np.inf)
            self._solver.set_col_bounds(self._lp.columns + first, -free, free)

    def solve(self) -> Verdict:
        self.bound = -np.inf
        self._verdict = verdict = self._solver.solve()
        if verdict == Verdict.OPTIMAL:
            if self._has_cut.all():
                self.bound = self._solver.objective()
            slack = self._solver.basic()[1] - self._root.rows
            binding = np.ones(len(self._pool.facts), bool)
            binding[slack[slack >= 0]] = False
            self._pool.note_use(binding)
        return verdict

    def proposal(self) -> Fact:
        """Return the root's point at the optimum, or its ray if the master is unbounded."""
        optimal = self._verdict == Verdict.OPTIMAL
        values = (self._solver.values() if optimal else self._solver.ray)[: self._lp.columns]
        z, x = np.split(values, [self._root.columns])
        return Fact(
            Kind.POINT if optimal else Kind.RAY, self._root.links, x, float(self._lp.cost @ values), z
        )

    def multipliers(self) -> Multipliers:
        y = self._solver.duals() if self._verdict == Verdict.OPTIMAL else self._solver.ray
        root, weights = np.split(y, [self._root.rows])
        root = with_right_signs(root, self._root.row_lower, self._root.row_upper)
        return Multipliers(root, self._pool.facts, np.maximum(weights, 0.0))
