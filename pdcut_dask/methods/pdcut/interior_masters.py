"""Both masters as LPs for the barrier method, which can neither add a row nor prove an LP infeasible.

So each has a fixed number of slots for facts. A box keeps the primal master bounded, and slacks at a penalty
keep the dual master feasible. A fact is true whatever those do; a bound counts only if they do nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.presolve import LinkedPresolve
from pdcut_dask.cuts.facts import Fact, Facts, Kind, Mix
from pdcut_dask.cuts.formula import cut_from
from pdcut_dask.highs.meter import Meter
from pdcut_dask.interior.resolver import Resolver
from pdcut_dask.methods.pdcut import parameters as tuned
from pdcut_dask.methods.pdcut.dual_master import MasterSolution
from pdcut_dask.methods.pdcut.interior_scheme import SolveTargets
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import HUGE, support, wrong_signs
from pdcut_dask.model.lp import LP


@dataclass(frozen=True, eq=False)
class InteriorAnswer:
    fact: Fact
    """A point of A, or a cut of B."""
    estimate: float
    """The master's value with its box or its penalties."""
    strain: float
    """How much of that is due to them."""
    epsilon: float
    proof: MasterSolution | None = None


class _FactSlots:
    """The facts in a master. The first fills all slots; each later one takes the least useful."""

    def __init__(self, width: int, links: int) -> None:
        self.count = 2 * links + 10  # An optimum needs at most one more than there are links.
        self.serials, self.constants = np.full(self.count, -1), np.zeros(self.count)
        self.vectors, self.weights = np.zeros((self.count, width)), np.full(self.count, 1 / self.count)
        self._use = np.zeros(self.count)

    @property
    def is_empty(self) -> bool:
        return bool(self.serials[0] < 0)

    def admit(self, facts: Facts) -> Ints:
        """Return the slots that have changed."""
        changed = np.zeros(self.count, bool)
        for index in range(max(len(facts) - self.count, 0), len(facts)):
            _, first, copies = np.unique(self.serials, return_index=True, return_counts=True)
            slots: slice | int = slice(None) if self.is_empty else int(self._use.argmin())
            if not self.is_empty and copies.max() > 1:
                slots = int(first[copies.argmax()])
            self.serials[slots], self.constants[slots] = facts.serials[index], facts.constants[index]
            self.vectors[slots], changed[slots], self._use[slots] = facts.vectors[[index]].toarray(), True, 1
        return np.flatnonzero(changed)

    def centred(self) -> tuple[Floats, float, Floats, Floats]:
        """Return the facts' weighted mean, and each less that. What they share would drown the rest."""
        vector, constant = self.weights @ self.vectors, float(self.weights @ self.constants)
        return vector, constant, self.vectors - vector, self.constants - constant

    def weigh(self, weights: Floats) -> Mix:
        self.weights = weights.clip(0) / weights.clip(0).sum()
        self._use = np.maximum(self._use / 4, self.weights)
        return Mix(self.serials.copy(), self.weights)


class _InteriorMaster:
    takes_points, _outside = False, 0

    def __init__(self, block: Block, linking: Linking, width: int, reach: float, least: float) -> None:
        """The box has at `least` this radius."""
        self._block, self._joint, links = block, block.joint_lp(linking), len(block.links)
        self._presolve, self._slots = LinkedPresolve(self._joint, links), _FactSlots(width, links)
        lp, bounds = self._presolve.lp, np.abs(np.concatenate(self._joint.bounds))
        bounds = bounds[bounds < HUGE]
        self._radius = radius = max(reach * tuned.FIRST_REACH * bounds.max(initial=1.0), least)
        self._x = np.arange(lp.columns - links, lp.columns)
        self._centre = np.clip(0, linking.lower, linking.upper)
        margin = np.where(linking.lower == linking.upper, 1e-3 * tuned.NEGLIGIBLE, 0.0)
        lp.col_lower[self._x] = np.maximum(linking.lower, self._centre - radius) - margin
        lp.col_upper[self._x] = np.minimum(linking.upper, self._centre + radius) + margin
        self._lp, self._linking = lp, linking

    def wider_radius(self, facts: Facts) -> float:
        """Return one that holds the other side's points, or 0 unless they keep coming outside this box.

        The sides size their boxes by their own bounds. B would pay for ever for a point outside its own.
        """
        points = (
            facts[(facts.kinds == Kind.POINT) & self.takes_points].vectors[:, self._block.links].toarray()
        )
        farthest = float(np.abs(points - self._centre).max(initial=0))
        self._outside = self._outside + 1 if farthest > self._radius else 0
        return tuned.GROWTH * farthest if self._outside >= tuned.OUTSIDE_PATIENCE else 0.0

    def _solved(self, solver: Resolver, targets: SolveTargets) -> tuple[Floats, Floats, Floats, Fact, float]:
        """Return the whole LP's values and multipliers, then the block's values, its cut, and the gap."""
        values, y, gap = solver.solve(targets.accuracy, targets.share, targets.warm_gap)
        joint, block = self._joint, self._block
        own = np.clip(self._presolve.values(values[: self._lp.columns]), joint.col_lower, joint.col_upper)
        cut = cut_from(block, self._presolve.multipliers(y[: self._lp.rows]), Kind.CUT)
        wrong = wrong_signs(block.cost - cut.certificate @ block.A, block.col_lower, block.col_upper)
        cut = replace(cut, constant=cut.constant - float(wrong @ np.abs(own[: block.columns])))
        return values, y, own, cut, gap


class InteriorPrimal(_InteriorMaster):
    """The columns are A's `z` and `x`, then `θ`, and a slack for each cut of B."""

    def __init__(
        self, block: Block, linking: Linking, targets: SolveTargets, meter: Meter, least: float = 0.0
    ) -> None:
        super().__init__(block, linking, len(linking), targets.reach, least)
        lp, count, links = self._lp, self._slots.count, len(linking)
        on_x = sp.csr_array(np.ones((count, links))) @ sp.eye_array(links, lp.columns, k=lp.columns - links)
        matrix = [[lp.matrix, None, None], [on_x, np.ones((count, 1)), -sp.eye_array(count)]]
        master = LP(
            np.r_[lp.cost, 1, np.zeros(count)],
            sp.block_array(matrix, format="csr"),
            np.r_[lp.row_lower, np.zeros(count)],
            np.r_[lp.row_upper, np.zeros(count)],
            np.r_[lp.col_lower, -np.inf, np.zeros(count)],
            np.r_[lp.col_upper, np.full(count + 1, np.inf)],
            lp.offset,
        )
        self._solver = Resolver(master, np.r_[self._x, lp.columns], meter)
        self._slots.vectors[:] = targets.first_slope

    def solve(self, facts: Facts, targets: SolveTargets) -> InteriorAnswer:
        slots, solver, linking = self._slots, self._solver, self._linking
        changed = slots.admit(facts[facts.kinds == Kind.CUT])
        self._write()
        if len(changed) == slots.count or targets.gap == np.inf:
            solver.forget()
        for slot in changed.tolist():
            solver.restart(self._lp.columns + 1 + slot, tuned.NEW_SLACK * targets.gap, tuned.NEW_WEIGHT)
        _, y, own, cut, gap = self._solved(solver, targets)
        z, x = np.split(own, [self._block.columns])
        point = Fact(Kind.POINT, self._block.links, x, float(self._joint.cost @ own), z)
        mix = slots.weigh(y[self._lp.rows :])
        if slots.is_empty:
            return InteriorAnswer(point, -np.inf, 0.0, gap)
        slope_of_b, constant = slots.weights @ slots.vectors, cut.constant + slots.weights @ slots.constants
        slope = linking.cost + cut.vector + slope_of_b
        # A slope that meets no bound presses on the box, or else is a residual. Either counts at `x`.
        wrong = wrong_signs(slope, linking.lower, linking.upper)
        bound = constant + support(slope, linking.lower, linking.upper) - wrong @ np.abs(x)
        far = np.abs(x - self._centre) > self._radius / 2
        outcome = InteriorAnswer(point, float(bound), float(wrong[far] @ np.abs(x[far])), gap)
        if (
            wrong > tuned.NEGLIGIBLE * (1 + np.abs(linking.cost) + np.abs(cut.vector) + np.abs(slope_of_b))
        ).any():
            return outcome
        return replace(
            outcome, strain=0.0, proof=MasterSolution(float(bound), slope_of_b, cut.certificate, mix)
        )

    def _write(self) -> None:
        slope, constant, slopes, constants = self._slots.centred()
        rows = self._lp.rows + np.arange(self._slots.count)
        self._solver.set_entries(rows[:, None], self._x, -slopes)
        self._solver.set_sides(rows, constants)
        self._solver.set_costs(self._x, self._lp.cost[self._x] + slope)
        self._solver.offset = self._lp.offset + constant


class InteriorDual(_InteriorMaster):
    """The columns are B's `z` and `x`, two slacks for each `x`, and a weight for each point of A."""

    takes_points = True

    def __init__(
        self, block: Block, linking: Linking, targets: SolveTargets, meter: Meter, least: float = 0.0
    ) -> None:
        links = len(block.links)
        bounds = Linking(np.zeros(links), linking.lower[block.links], linking.upper[block.links])
        super().__init__(block, bounds, len(linking), targets.reach, least)
        lp, count, identity = self._lp, self._slots.count, sp.eye_array(links + 1, links)
        costs = np.abs(block.cost[block.cost != 0])
        usual = (np.median(costs) if len(costs) else 1.0) * abs(block.B).sum(axis=0)
        self._penalties = targets.penalty * tuned.FIRST_PENALTY * (np.abs(linking.cost[block.links]) + usual)
        on_x = identity @ sp.eye_array(links, lp.columns, k=lp.columns - links)
        matrix = [[lp.matrix, None, None, None], [on_x, identity, -identity, np.ones((links + 1, count))]]
        self._slacks, self._weights = np.split(lp.columns + np.arange(2 * links + count), [2 * links])
        master = LP(
            np.r_[lp.cost, self._penalties, self._penalties, np.zeros(count)],
            sp.block_array(matrix, format="csr"),
            np.r_[lp.row_lower, np.zeros(links), 1],
            np.r_[lp.row_upper, np.zeros(links), 1],
            np.r_[lp.col_lower, np.zeros(2 * links + count)],
            np.r_[lp.col_upper, np.full(2 * links + count, np.inf)],
            lp.offset,
        )
        self._solver = Resolver(master, self._x, meter)
        self._slots.vectors[:, block.links] = self._centre

    def solve(self, facts: Facts, targets: SolveTargets) -> InteriorAnswer:
        slots, solver, block = self._slots, self._solver, self._block
        changed = slots.admit(facts[facts.kinds == Kind.POINT])
        self._write()
        if len(changed) == slots.count or targets.gap == np.inf:
            solver.forget()
        for slot in changed.tolist():
            solver.restart(int(self._weights[slot]), tuned.NEW_WEIGHT, tuned.NEW_SLACK * targets.gap)
        # Until A has a point, B may take any `x` at about the first prices.
        price, width = (targets.first_slope[block.links], 1e-5) if slots.is_empty else (0.0, 1.0)
        solver.set_costs(
            self._slacks, np.r_[width * self._penalties + price, width * self._penalties - price]
        )
        values, _, own, cut, gap = self._solved(solver, targets)
        mix = slots.weigh(values[self._weights])
        if slots.is_empty:
            return InteriorAnswer(cut, np.inf, 0.0, gap)
        (z, at), x = np.split(own, [block.columns]), slots.weights @ slots.vectors
        apart = np.abs(x[block.links] - at)
        strain = float(self._penalties @ apart)
        value = float(block.cost @ z + slots.weights @ slots.constants) + strain
        outcome = InteriorAnswer(cut, value, strain, gap)
        if (apart > tuned.NEGLIGIBLE * (1 + np.abs(at))).any():
            return outcome
        x[block.links] = at
        return replace(outcome, strain=0.0, proof=MasterSolution(value, x, z, mix))

    def _write(self) -> None:
        (x, value, points, values), links = self._slots.centred(), self._block.links
        ties = self._lp.rows + np.arange(len(links))
        self._solver.set_entries(ties, self._weights[:, None], -points[:, links])
        self._solver.set_sides(ties, x[links])
        self._solver.set_costs(self._weights, values)
        self._solver.offset = self._lp.offset + value


def values_at(
    block: Block, linking: Linking, x: Floats, targets: SolveTargets, meter: Meter
) -> Floats | None:
    """Return the block's best `z` at `x`: its dual master has that point alone."""
    proof = InteriorDual(block, linking, targets, meter).solve(_one_fact(Kind.POINT, x), targets).proof
    return proof.own if proof else None


def duals_for(
    block: Block, linking: Linking, p: Floats, targets: SolveTargets, meter: Meter
) -> Floats | None:
    """Return the block's best multipliers at these prices of its own links, which `linking` is for too."""
    master = InteriorPrimal(
        replace(block, links=np.arange(len(p))), linking, replace(targets, first_slope=p), meter
    )
    proof = master.solve(_one_fact(Kind.CUT, p), targets).proof
    return proof.own if proof else None


def _one_fact(kind: Kind, vector: Floats) -> Facts:
    return Facts.of(
        [Fact(kind, np.arange(len(vector)), vector, 0.0, None)], [0], np.zeros(1, int), len(vector)
    )
