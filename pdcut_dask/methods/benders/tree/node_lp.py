"""The warm LP that solves one node after the other."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.cuts.facts import Facts, Kind
from pdcut_dask.cuts.primal_master import without_rounding
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.session import ModelStatus
from pdcut_dask.highs.solver import TIGHT, Solver, Verdict
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.tree.cut_pool import NO_CLUSTER, CutPool, Cuts
from pdcut_dask.methods.benders.tree.nodes import Lattice
from pdcut_dask.methods.benders.tree.rounding import tightened, violated_roundings
from pdcut_dask.model.arrays import Floats, Ints, marks, scatter, times
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.errors import NumericalTrouble
from pdcut_dask.model.sparse import largest_in_rows
from pdcut_dask.proof.integers import is_whole
from pdcut_dask.proof.rule import FEASIBILITY


class NodeLP:
    """The columns are the root's `z`, the links `u` and a `θ` for each cluster.

    `u` is `x` with its integer entries in the user's units, so that HiGHS can tell whole numbers apart.
    """

    def __init__(
        self, root: Block, linking: Linking, lattice: Lattice, clusters: int, unit: float, meter: Meter
    ) -> None:
        """HiGHS sees values in `unit`s."""
        self._stretch = stretch = 1 / lattice.placed(np.ones(len(lattice.links)), np.ones(len(linking)))
        self._unit, self._lattice, self._root_rows = unit, lattice, root.rows
        root = replace(root, B=sp.csr_array(root.B / stretch))
        lp = root.joint_lp(Linking(linking.cost / stretch, linking.lower * stretch, linking.upper * stretch))
        self._solver = Solver(replace(lp, cost=lp.cost / unit), meter, presolve="off")
        free = np.full(clusters, np.inf)
        self._solver.add_columns(np.ones(clusters), sp.csr_array((clusters, root.rows)), -free, free)
        self._links, self._thetas = slice(root.columns, lp.columns), slice(lp.columns, None)
        self._columns = (root.columns + lattice.links).astype(np.int32)
        self._pool, self._idle, self._clusters = CutPool(len(stretch)), np.zeros(0, int), clusters
        self._counts_costs, self._least_values = True, -free
        """What each θ is at least, anywhere in the root's box."""
        self._box = np.array([linking.lower, linking.upper]) * stretch
        self._box[:, lattice.links] = lattice.box
        self._own_rows = _as_cuts(root)

    def learn(self, facts: Facts) -> None:
        facts = facts[facts.kinds <= Kind.FEASIBILITY_CUT]
        is_cut = facts.kinds == Kind.CUT
        units = np.where(is_cut, self._unit, 1.0)
        slopes = sp.csr_array(sp.diags_array(1 / units) @ facts.vectors @ sp.diags_array(1 / self._stretch))
        # A decision that only just fails must reach the final check, which alone says what is feasible.
        # Continuous links would only use up the room.
        is_discrete = abs(slopes) @ ~marks(self._lattice.links, slopes.shape[1]) == 0
        constants = facts.constants / units - FEASIBILITY * (is_discrete & ~is_cut)
        cuts = Cuts(np.where(is_cut, facts.owners, NO_CLUSTER), constants, slopes)
        scatter(np.maximum, self._least_values, cuts.clusters[is_cut], cuts.least_in(self._box)[is_cut])
        cuts = tightened(cuts, self._least_values, self._box, self._lattice.links)
        is_usable = largest_in_rows(abs(cuts.slopes)) < tuned.STEEPEST
        self._pool.add(cuts[np.flatnonzero(is_usable & (self._counts_costs | ~is_cut))])

    def ignore_costs(self) -> None:
        """From now on, look for any feasible point."""
        self._counts_costs, columns = False, self._solver.columns
        self._solver.set_costs(np.arange(columns), np.zeros(columns))

    def solve(self, box: Floats, cutoff: float, accuracy: float, share: float = 0.0) -> float:
        """Return a lower bound for the box. Unless that reaches the cutoff, `point` meets all cuts.

        It does so within `accuracy`; a fractional one within this `share` of its distance from the cutoff.
        """
        solver, pool = self._solver, self._pool
        self._drop_idle()
        solver.set_col_bounds(self._columns, *box)
        if not len(pool.held) and len(pool.cuts):  # Each θ needs a cut, or no ray would show the way.
            u = np.zeros(len(self._stretch))
            self._hold(pool.violated(u, np.full(self._clusters, -1e300), np.zeros(self._clusters + 1)))
        while (verdict := solver.solve()) != Verdict.INFEASIBLE:
            along = verdict == Verdict.UNBOUNDED
            values = solver.ray if along else solver.values()
            least = np.zeros(self._clusters + 1)
            if not along:
                bound = self._unit * solver.lower_bound()
                self._note_use()
                if bound >= cutoff:
                    return bound
                is_rough = share and math.isfinite(cutoff) and not is_whole(self.point()).all()
                least[:-1] = (
                    max(accuracy, share * (cutoff - bound) if is_rough else 0.0) / self._unit / self._clusters
                )
            chosen = pool.violated(values[self._links], values[self._thetas], least + 10 * TIGHT, along=along)
            if len(chosen):
                self._hold(chosen)
            elif along:
                raise NumericalTrouble("the master of a node is unbounded")
            else:
                return bound
        return math.inf

    def point(self) -> Floats:
        """Return the integer variables at the last optimum."""
        return self._solver.values()[self._columns]

    def x(self, point: Floats | None = None) -> Floats:
        """Return the links at the last optimum, or with the integer ones at another point."""
        u = without_rounding(self._solver.values()[self._links])
        u[self._lattice.links] = self.point() if point is None else point
        return u / self._stretch

    def reduced_costs(self) -> Floats:
        """Return those of the integer variables."""
        lp, y = self._solver.lp, self._solver.duals()
        return self._unit * (lp.cost - times(y, lp.matrix))[self._columns]

    def probe(self, variable: int, sides: tuple[float, float], box: Floats) -> float:
        """Guess the value with other bounds on one variable, from a few pivots. Nothing may rest on it."""
        solver, column = self._solver, self._columns[[variable]]
        solver.set_col_bounds(column, *np.array(sides)[:, None])
        status = solver.run(tuned.PROBE_PIVOTS)
        value = math.inf if status == ModelStatus.kInfeasible else self._unit * solver.reached()
        solver.set_col_bounds(column, *box[:, [variable]])
        return value

    def round_cuts(self) -> bool:
        """Learn the roundings that the last optimum violates, and say whether there are any."""
        values, cuts = self._solver.values(), self._pool.cuts[self._pool.held] + self._own_rows
        found = violated_roundings(
            cuts, self._least_values, values[self._links], values[self._thetas], self._lattice
        )
        if len(found):
            self._pool.add(found)
        return len(found) > 0

    def _hold(self, chosen: Ints) -> None:
        cuts = self._pool.cuts[chosen]
        slopes, with_theta = cuts.slopes, cuts.clusters != NO_CLUSTER
        ends, first = slopes.indptr[1:][with_theta], self._links.start
        entries = np.insert(-slopes.data, ends, 1.0)
        columns = np.insert(first + slopes.indices, ends, self._thetas.start + cuts.clusters[with_theta])
        starts = slopes.indptr + np.r_[0, np.cumsum(with_theta)]
        rows = sp.csr_array((entries, columns, starts), (len(cuts), self._solver.columns))
        self._solver.add_rows(rows, cuts.constants, np.full(len(cuts), np.inf))
        self._pool.hold(chosen)
        self._idle = np.r_[self._idle, np.zeros(len(cuts), int)]

    def _note_use(self) -> None:
        slack = -1 - self._solver.basic_variables() - self._root_rows
        idle, slack = np.zeros_like(self._idle), slack[slack >= 0]
        idle[slack] = self._idle[slack] + 1
        self._idle = idle

    def _drop_idle(self) -> None:
        gone = self._idle >= tuned.NODE_PATIENCE
        if 4 * np.count_nonzero(gone) > len(gone):
            self._solver.delete_rows(self._root_rows + np.flatnonzero(gone))
            self._pool.release(gone)
            self._idle = self._idle[~gone]


def _as_cuts(root: Block) -> Cuts:
    """Return the root's rows on the links alone, as feasibility cuts."""
    alone = np.diff(root.A.indptr) == 0
    low, high = (np.flatnonzero(alone & np.isfinite(bound)) for bound in (root.row_lower, root.row_upper))
    constants = np.r_[root.row_lower[low], -root.row_upper[high]]
    return Cuts(
        np.full(len(constants), NO_CLUSTER), constants, sp.vstack([-root.B[low], root.B[high]], format="csr")
    )
