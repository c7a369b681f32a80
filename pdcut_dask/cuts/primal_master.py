"""The primal master: the root whole, with every other block replaced by its cuts (the paper's eq. 6)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.cuts.facts import Fact, Facts, Kind
from pdcut_dask.cuts.pool import Pool
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import TIGHT, Solver, Verdict
from pdcut_dask.model.arrays import Floats, Ints, Matrix, scatter
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import SOLVE_ROUNDING, beyond, with_right_signs
from pdcut_dask.model.sparse import largest_in_rows

_SMALLEST_ENTRY = 1e-11


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A dual solution of the master, or its Farkas ray."""

    root: Floats
    cuts: Facts
    weights: Floats

    def slopes(self, clusters: int) -> Matrix:
        """Return the slope that they give each cluster."""
        used, shape = np.flatnonzero(self.weights), (clusters, len(self.cuts))
        return sp.csr_array((self.weights[used], (self.cuts.owners[used], used)), shape) @ self.cuts.vectors


class PrimalMaster:
    """The columns are the root's `z`, then `x`, then one `θ` for each cut cluster of blocks.

    A `θ` stays at zero until its cluster has a cut; until then the master gives a point but no bound.
    """

    def __init__(
        self,
        root: Block,
        linking: Linking,
        clusters: int,
        meter: Meter,
        basis: Any = None,
        patience: int = 30,
        unit: float = 1.0,
    ) -> None:
        """A cut that has been slack for `patience` iterations is dropped. HiGHS sees values in `unit`s."""
        self._root, self._linking, self._lp = root, linking, root.joint_lp(linking)
        self._solver, self._unit = Solver(replace(self._lp, cost=self._lp.cost / unit), meter), unit
        self._solver.start_from(basis)
        zeros = np.zeros(clusters)
        self._solver.add_columns(zeros + 1, sp.csr_array((clusters, root.rows)), zeros, zeros)
        self._x, self._has_cut = root.columns + np.arange(len(linking)), np.zeros(clusters, bool)
        self._pool = Pool(len(linking), patience, room=len(linking) + clusters + patience)
        self._widths = np.nan_to_num(np.maximum(-linking.lower, linking.upper), posinf=0.0)
        self._costs_count, self._progress = True, -np.inf
        self.bound = -np.inf
        """The value of the last solve: a lower bound, unless a box held it back."""

    def learn(self, facts: Facts, at: Floats | None = None) -> Ints:
        """Take in the cuts among these facts and drop idle ones. Return the serials of those not held.

        If the cuts come from evaluations `at` one point, those that teach nothing there are left out.
        """
        offered = np.r_[self._pool.facts.serials, facts.serials]
        if (dropped := self._pool.drop_idle(self._progress)).any():
            self._delete_rows(self._root.rows + np.flatnonzero(dropped))
        if len(facts := self._pool.admit(new_cuts(facts, self._pool.facts, len(self._has_cut), at))):
            self._add(facts)
        return np.setdiff1d(offered, self._pool.facts.serials)

    def restrict(self, linking: Linking) -> None:
        """Take other bounds for `x`."""
        self._linking = linking

    def ignore_costs(self) -> None:
        """From now on, look for any feasible point."""
        self._costs_count, columns = False, self._solver.columns
        self._solver.set_costs(np.arange(columns), np.zeros(columns))

    def solve(self, box: tuple[Floats, Floats] | None = None) -> Verdict:
        """Solve, with `x` in the box if there is one. That the box holds no point comes without a ray."""
        lower, upper = self._linking.lower, self._linking.upper
        self._solver.set_col_bounds(self._x, *((lower, upper) if box is None else np.clip(box, lower, upper)))
        self.bound = -np.inf
        self._verdict = verdict = self._solver.solve(prove_infeasible=box is None)
        if verdict == Verdict.OPTIMAL:
            if self._has_cut.all() and self._costs_count:
                self.bound = self._progress = self._unit * self._solver.lower_bound()
            self._note_use(-1 - self._solver.basic_variables())
        return verdict

    @property
    def value(self) -> float:
        """The last optimum, even if it is no bound."""
        return self._unit * self._solver.lower_bound()

    def find_bound(self, note: Callable[[], None]) -> None:
        """Solve without a box and call `note`. The next solve starts where the last one ended."""
        basis = self._solver.basis()
        self.solve()
        note()
        self._solver.start_from(basis)

    def _add_rows(self, rows: Matrix, lower: Floats) -> None:
        self._solver.add_rows(rows, lower, np.full(len(lower), np.inf))

    def _delete_rows(self, rows: Ints) -> None:
        self._solver.delete_rows(rows)

    def _note_use(self, slack_rows: Ints) -> None:
        """Negative numbers among the rows are ignored."""
        slack, binding = slack_rows - self._root.rows, np.ones(len(self._pool.facts), bool)
        binding[slack[slack >= 0]] = False
        self._pool.note_use(binding)

    def presses_on_box(self) -> bool:
        """Say whether the last optimum would improve without its box."""
        lp, linking = self._solver.lp, self._linking
        reduced = (lp.cost - self._solver.duals() @ lp.matrix)[self._x]
        boxed = np.where(
            reduced > 0, lp.col_lower[self._x] > linking.lower, lp.col_upper[self._x] < linking.upper
        )
        return bool((np.abs(reduced[boxed]) > TIGHT / self._unit).any())

    def _units(self, facts: Facts) -> Floats:
        """Return what each one's row is divided by.

        HiGHS drops tiny entries, however large their `x`. Beside a big M, that would cut off feasible points.
        """
        is_cut, slopes, shortfalls = facts.kinds == Kind.CUT, facts.vectors, np.ones(len(facts))
        if self._widths.max(initial=0) * _SMALLEST_ENTRY > TIGHT:
            sizes = np.abs(slopes.data)
            matters = sizes * self._widths[slopes.indices] > TIGHT
            shortfalls = largest_in_rows(slopes, matters * _SMALLEST_ENTRY / sizes).clip(1.0, 1e6)
        return np.where(is_cut, self._unit, np.exp2(-np.ceil(np.log2(shortfalls))))

    def _add(self, facts: Facts) -> None:
        count, cuts, units = len(facts), np.flatnonzero(facts.kinds == Kind.CUT), self._units(facts)
        thetas = sp.csr_array((np.ones(len(cuts)), (cuts, facts.owners[cuts])), (count, len(self._has_cut)))
        slopes = sp.diags_array(-1 / units) @ facts.vectors
        rows = sp.hstack([sp.csr_array((count, self._root.columns)), slopes, thetas], format="csr")
        self._add_rows(rows, facts.constants / units)
        if len(first := np.unique(facts.owners[cuts][~self._has_cut[facts.owners[cuts]]])):
            self._has_cut[first] = True
            free = np.full(len(first), np.inf)
            self._solver.set_col_bounds(self._lp.columns + first, -free, free)

    def proposal(self) -> Fact:
        """Return the root's point at the optimum, or its ray if the master is unbounded."""
        if self._verdict == Verdict.OPTIMAL:
            return self._root_fact(Kind.POINT, self._solver.values())
        return self._root_fact(Kind.RAY, self._solver.ray)

    def _root_fact(self, kind: Kind, values: Floats) -> Fact:
        values = without_rounding(values[: self._lp.columns])
        z, x = np.split(values, [self._root.columns])
        return Fact(kind, self._root.links, x, float(self._lp.cost @ values), z)

    def multipliers(self) -> Multipliers:
        y = self._solver.duals() if self._verdict == Verdict.OPTIMAL else self._solver.ray
        root, weights = np.split(self._unit * y, [self._root.rows])
        weights /= self._units(self._pool.facts)
        root = with_right_signs(root, self._root.row_lower, self._root.row_upper)
        return Multipliers(root, self._pool.facts, np.maximum(weights, 0.0))


def new_cuts(facts: Facts, held: Facts, clusters: int, x: Floats | None) -> Facts:
    """Return the cuts of both kinds among the facts; given `x`, without those that teach nothing there."""
    facts = facts[facts.kinds <= Kind.FEASIBILITY_CUT]
    if x is None:
        return facts
    model, is_cut = np.full(clusters, -np.inf), held.kinds == Kind.CUT
    scatter(np.maximum, model, held.owners[is_cut], (held.constants + held.vectors @ x)[is_cut])
    values = facts.constants + facts.vectors @ x
    return facts[(facts.kinds != Kind.CUT) | (values - 1e-12 * np.abs(values) > model[facts.owners])]


def without_rounding(values: Floats) -> Floats:
    """In large units, a zero that rounding has spoilt would violate a row that holds nothing else."""
    return beyond(values, SOLVE_ROUNDING * min(np.abs(values).max(initial=0), 100.0))
