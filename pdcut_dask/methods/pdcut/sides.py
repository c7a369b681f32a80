"""The two sides of the paper's method, as they live on their workers."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdcut_dask.cuts.facts import ROOT, Kind, Mix
from pdcut_dask.cuts.primal_master import PrimalMaster
from pdcut_dask.highs.solver import Verdict
from pdcut_dask.linalg.loading import load_kernels
from pdcut_dask.methods.block_solver import Share
from pdcut_dask.methods.cutting import Solution
from pdcut_dask.methods.pdcut.dual_master import DualMaster, DualOutcome, MasterSolution
from pdcut_dask.methods.pdcut.elastic import ElasticSide
from pdcut_dask.methods.pdcut.interior_scheme import MasterValue, SolveTargets
from pdcut_dask.methods.side import Side
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Linking
from pdcut_dask.model.errors import NumericalTrouble

if TYPE_CHECKING:
    from pdcut_dask.methods.pdcut.interior_masters import InteriorAnswer

_Mixes = tuple[Mix | None, Mix | None]


@dataclass(frozen=True, eq=False)
class Query:
    """A point or prices to ask a side about; a direction if `along`."""

    vector: Floats
    along: bool = False
    level: float = math.nan
    """The answer that the model of the side predicts, if it predicts one."""

    def iterate(self) -> Floats:
        """Return the vector for the history, where a direction reads as NaN."""
        return self.vector * np.nan if self.along else self.vector


def primal_solution(value: float, x: Floats, mixes: _Mixes = (None, None)) -> Solution:
    return Solution(value, [Share(mix, x) for mix in mixes])


def dual_solution(value: float, slope_of_b: Floats, mixes: _Mixes = (None, None)) -> Solution:
    return Solution(value, [Share(mixes[0], slope_of_b), Share(mixes[1], -slope_of_b)])


@dataclass(frozen=True, eq=False)
class MasterAnswer:
    query: Query | None = None
    """What to ask the other side next."""
    solution: Solution | None = None
    ray: Solution | None = None
    value: MasterValue | None = None


class _TwoBlockSide(Side):
    """While the barrier method solves its master, it also makes up for any lost certificate."""

    _interior: Any = None
    _limits = (0.0, 0.0)

    def compile(self) -> bool:
        return load_kernels("interior.steps", self.meter.seconds_left)

    def _solve_inside(self, kind: type[Any], linking: Linking, targets: SolveTargets) -> InteriorAnswer:
        if self._limits != (limits := (targets.reach, targets.penalty)):
            self._interior, self._limits = kind(self.block, linking, targets, self.meter), limits
            self.store.rewind()
        if radius := self._interior.wider_radius(facts := self.store.news()):
            self._interior = kind(self.block, linking, targets, self.meter, radius)
            self.store.rewind()
            facts = self.store.news()
        self._targets, self._all_links = targets, linking
        outcome: InteriorAnswer = self._interior.solve(facts, targets)
        if targets.is_early:
            self.meter.early_stops, self.meter.early_pivots = 1, self.meter.pivots
            self.meter.epsilon = outcome.epsilon
        return outcome

    def _solve_for_values(self, x: Floats, along: bool) -> Floats:
        if self._interior and not along:
            from pdcut_dask.methods.pdcut.interior_masters import values_at

            with suppress(NumericalTrouble):
                if (z := values_at(self.block, self._all_links, x, self._targets, self.meter)) is not None:
                    return z
        return super()._solve_for_values(x, along)

    def _solve_for_duals(self, p: Floats, along: bool) -> Floats:
        if self._interior and not along:
            from pdcut_dask.methods.pdcut.interior_masters import duals_for

            linking = self.linking if len(self.linking) else Linking.free(len(p))
            with suppress(NumericalTrouble):
                if (y := duals_for(self.block, linking, p, self._targets, self.meter)) is not None:
                    return y
        return super()._solve_for_duals(p, along)

    def _is_new(self, edition: int) -> bool:
        self._interior = None
        return super()._is_new(edition)


class SideA(_TwoBlockSide):
    """Prices its block, and solves the primal master."""

    _has_point = False

    def price(self, query: Query, depth: float) -> None:
        found = self.oracle.price(query.vector, along=query.along, target=query.level - depth)
        facts = [found] if found else []
        if found and found.kind == Kind.RAY and not self._has_point:
            # Rays alone give the dual master nothing to start from.
            facts += self.oracle.any_point()
        self._has_point = True
        self.store.publish(facts, [ROOT] * len(facts))

    def solve_master(self, edition: int) -> MasterAnswer:
        if self._is_new(edition):
            self._master = PrimalMaster(self.block, self.linking, 1, self.meter, self.oracle.pricing_basis())
        master = self._master
        master.learn(self.store.news())
        verdict = master.solve()
        if verdict == Verdict.INFEASIBLE:
            return MasterAnswer(ray=self._dual_solution())
        proposal = master.proposal()
        self.store.publish([proposal], [ROOT])
        query = Query(proposal.vector, proposal.kind == Kind.RAY, master.bound - proposal.constant)
        return MasterAnswer(query, self._dual_solution() if np.isfinite(master.bound) else None)

    def solve_interior_master(self, targets: SolveTargets) -> MasterAnswer:
        from pdcut_dask.methods.pdcut.interior_masters import InteriorPrimal

        found, solution = self._solve_inside(InteriorPrimal, self.linking, targets), None
        self.store.publish([found.fact], [ROOT])
        if proof := found.proof:
            mixes = Mix.single(self.store.remember(proof.own)), proof.mix
            solution = dual_solution(proof.value, proof.shared, mixes)
        return MasterAnswer(
            Query(found.fact.vector), solution, None, MasterValue(found.estimate, found.strain)
        )

    def _dual_solution(self) -> Solution:
        found = self._master.multipliers()
        mixes = (Mix.single(self.store.remember(found.root)), Mix.of(found.cuts, found.weights))
        return dual_solution(self._master.bound, found.weights @ found.cuts.vectors, mixes)


class SideB(_TwoBlockSide):
    """Evaluates its block, and solves the dual master."""

    _elastic: ElasticSide | None = None
    _has_tried_elastic = False

    def evaluate(self, query: Query, depth: float, elastic: bool) -> None:
        if elastic and not self._has_tried_elastic:
            self._elastic = ElasticSide(self.block, self.intake.width, self.meter)
            self._has_tried_elastic = True
            self.store.rewind()
        x, facts = query.vector[self.block.links], []
        if self._elastic and not query.along and not (facts := self._elastic.evaluate(x)):
            self._elastic = None
        facts = facts or self.oracle.evaluate(x, along=query.along, target=query.level + depth)
        cuts = [fact for fact in facts if fact.kind <= Kind.FEASIBILITY_CUT]
        self.store.publish(cuts, [0] * len(cuts))

    def solve_master(self, edition: int) -> MasterAnswer:
        outcome = self._elastic.solve_master(self.store.news()) if self._elastic and not edition else None
        if outcome and outcome.cut and not outcome.point:
            prices = np.zeros(self.intake.width)
            prices[self.block.links] = outcome.cut.vector
            return MasterAnswer(Query(prices))
        outcome, query = outcome or self._solve_plain_master(edition), None
        if outcome.cut:
            slope = self.store.publish([outcome.cut], [0]).vectors.toarray()[0]
            level = outcome.point.value - outcome.cut.constant if outcome.point else math.nan
            query = Query(slope, outcome.cut.kind == Kind.FEASIBILITY_CUT, level)
        return MasterAnswer(query, self._primal_solution(outcome.point), self._primal_solution(outcome.ray))

    def recover(self) -> None:
        super().recover()
        self._elastic = None

    def _solve_plain_master(self, edition: int) -> DualOutcome:
        self._elastic = None
        if self._is_new(edition):
            self._master = DualMaster(self.block, self.intake.width, self.meter)
        self._master.learn(self.store.news())
        return self._master.solve()

    def solve_interior_master(self, targets: SolveTargets, linking: Linking) -> MasterAnswer:
        from pdcut_dask.methods.pdcut.interior_masters import InteriorDual

        found = self._solve_inside(InteriorDual, linking, targets)
        slope = self.store.publish([found.fact], [0]).vectors.toarray()[0]
        solution = self._primal_solution(found.proof)
        return MasterAnswer(Query(slope), solution, None, MasterValue(found.estimate, found.strain))

    def _primal_solution(self, found: MasterSolution | None) -> Solution | None:
        if found is None:
            return None
        return primal_solution(
            found.value, found.shared, (found.mix, Mix.single(self.store.remember(found.own)))
        )
