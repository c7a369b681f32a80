"""Evaluates the scenarios of one block, and sums their cuts by cut cluster."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from pdcut_dask.blocks.variation import changes_of, chunks, select, spelt_out, weights_of
from pdcut_dask.cuts.certificate import Patch
from pdcut_dask.cuts.facts import Fact, Kind
from pdcut_dask.highs.meter import Meter
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.penalised import PenalisedOracle
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.block import Block, Linking, Variation
from pdcut_dask.model.options import Options
from pdcut_dask.scenarios.checking import sound_cuts
from pdcut_dask.scenarios.solver import ScenarioSolver, Solutions, SolveStatus

_AT_ONCE = -1e19
"""A target that every solve has passed from its start."""


@dataclass
class Findings:
    """What the scenarios of a batch have yielded so far. Clusters are numbered within the batch."""

    loads: Floats
    """Seconds, pivots, early stops, their pivots and their ε, for each cluster."""
    covered: Ints
    """How many scenarios of each cluster have given a cut."""
    cuts: list[tuple[int, Fact]] = field(default_factory=list)
    """Each is a term of its cluster's cut."""
    feasibility_cuts: list[tuple[int, Fact]] = field(default_factory=list)
    value: float = 0.0
    """The sum of the cuts at `x`: the true value, unless a solve stopped early."""
    feasible: bool = True


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The sum over a batch's blocks. If not `exact`, the value is a lower bound."""

    value: float
    feasible: bool
    unbounded: bool
    exact: bool
    slope: Floats
    loads: Floats

    @property
    def complete(self) -> bool:
        """Whether every block gave a cut, as an infeasible one does once it has a penalty."""
        return not np.isnan(self.slope).any()


class Evaluator:
    """A block with its solvers. Each scenario lies in one of `clusters`, from its row in `offsets` on."""

    def __init__(
        self,
        block: Block,
        clusters: Ints,
        offsets: Ints,
        meter: Meter,
        options: Options,
        linking: Linking,
        share: float = 1.0,
    ) -> None:
        """Its batch is this `share` of the problem."""
        self.block, self._clusters, self._offsets = block, clusters, offsets
        self._meter, self._options, self._linking = meter, options, linking
        self._weights, is_many = weights_of(block), block.count > 1 and block.rows and block.columns
        self.simplex = ScenarioSolver(block, meter, share) if is_many else None
        self._kept_oracle: PenalisedOracle | None = None
        self.ray: tuple[int, Floats] | None = None
        """A scenario that is unbounded by itself, and its direction. It ends the evaluation."""

    def without_costs(self) -> Evaluator:
        changes = {name: change for name, change in changes_of(self.block).items() if name != "cost"}
        block = replace(self.block, cost=0 * self.block.cost, variation=Variation(self._weights, changes))
        return Evaluator(block, self._clusters, self._offsets, self._meter, self._options, self._linking)

    def evaluate(self, x: Floats, along: bool, inexact: bool, penalty_only: bool, findings: Findings) -> None:
        x = x[self.block.links]
        if self.simplex is None:
            for scenario in range(self.block.count):
                self._ask_oracle(scenario, x, along, inexact, findings, penalty_only=penalty_only)
            return
        for scenarios in chunks(self.block):
            found = self.simplex.solve(scenarios, x, along=along, inexact=inexact)
            self._sum_by_cluster(scenarios, found, x, along, findings)
            failed = (scenarios.start + np.flatnonzero(found.states == SolveStatus.FAILED)).tolist()
            ruled_out = [self._ask_oracle(scenario, x, along, False, findings) for scenario in failed]
            if any(ruled_out) or self.ray:
                return
            for scenario in (scenarios.start + np.flatnonzero(found.states == SolveStatus.SKIPPED)).tolist():
                self._ask_oracle(scenario, x, along, False, findings)

    def values(self, chosen: slice, x: Floats, along: bool) -> Iterator[Floats]:
        """Yield these scenarios' `z` at `x`, in order."""
        x = x[self.block.links]
        if self.simplex is None:
            for scenario in range(chosen.start, chosen.stop):
                yield self._oracle(scenario).values_at(x, along=along)
            return
        for scenarios in chunks(self.block, chosen):
            found = self.simplex.solve(scenarios, x, along=along, values=True)
            for scenario in np.flatnonzero(found.states == SolveStatus.FAILED).tolist():
                found.z[scenario] = self._oracle(scenarios.start + scenario).values_at(x, along=along)
            yield found.z.ravel()

    def own_ray(self, chosen: slice) -> Floats:
        """Return a direction for these scenarios in which only the unbounded one moves."""
        directions = np.zeros((chosen.stop - chosen.start, self.block.columns))
        if self.ray and chosen.start <= self.ray[0] < chosen.stop:
            directions[self.ray[0] - chosen.start] = self.ray[1]
        return directions.ravel()

    def _sum_by_cluster(
        self, scenarios: slice, found: Solutions, x: Floats, along: bool, findings: Findings
    ) -> None:
        block, clusters = select(self.block, scenarios), self._clusters[scenarios]
        slopes, constants, values, sound = sound_cuts(block, found, x, along)
        weights, early = self._weights[scenarios] * sound, found.states == SolveStatus.STOPPED_EARLY
        findings.value += float(weights @ values)

        starts = np.flatnonzero(np.diff(clusters, prepend=-1))
        present = clusters[starts]
        epsilons = self._epsilons(scenarios, x, values) * weights if early.any() else 0.0
        loads = (found.seconds, found.pivots, early, found.pivots * early, np.where(early, epsilons, 0.0))
        findings.loads[:, present] += [np.add.reduceat(load.astype(float), starts) for load in loads]
        findings.covered[present] += np.add.reduceat(sound.astype(int), starts)
        slopes, constants = (np.add.reduceat((terms.T * weights).T, starts) for terms in (slopes, constants))
        assert self.simplex
        all_sound = sound.all()  # Then the patches can share the weights.
        for index, (start, stop) in enumerate(pairwise([*starts.tolist(), block.count])):
            own, unpack = slice(scenarios.start + start, scenarios.start + stop), None
            table: Floats | Packed = found.y[start:stop]
            if found.bases is not None and self.block.count * block.rows > tuned.MOST_MULTIPLIERS:
                table, unpack = found.bases[start:stop], partial(self.simplex.duals_of, own)
            factors = self._weights[own] if all_sound else weights[start:stop]
            patch = Patch(int(self._offsets[own.start]), table.copy(), factors, unpack)
            fact = Fact(Kind.CUT, block.links, slopes[index], constants[index], [patch])
            findings.cuts.append((int(present[index]), fact))

    def _epsilons(self, scenarios: slice, x: Floats, reached: Floats) -> Floats:
        if not (self._options.measure_eps and self.simplex):
            return reached * np.nan
        finished = self.simplex.solve(scenarios, x, along=False)
        return np.where(finished.states == SolveStatus.SOLVED, np.abs(finished.objectives - reached), np.inf)

    def _ask_oracle(
        self,
        scenario: int,
        x: Floats,
        along: bool,
        inexact: bool,
        findings: Findings,
        *,
        penalty_only: bool = False,
    ) -> bool:
        """Evaluate one scenario by itself, and say whether it gave a feasibility cut."""
        if self.ray:
            return False
        meter, cluster, weight = self._meter, int(self._clusters[scenario]), float(self._weights[scenario])
        clock, before = time.perf_counter(), replace(meter)
        meter.epsilon = 0.0
        facts = self._oracle(scenario).evaluate(
            x, along=along, target=_AT_ONCE if inexact else np.inf, penalty_only=penalty_only
        )
        counts = (
            getattr(meter, name) - getattr(before, name) for name in ("pivots", "early_stops", "early_pivots")
        )
        findings.loads[:, cluster] += [time.perf_counter() - clock, *counts, weight * meter.epsilon]

        def placed(fact: Fact, factor: float) -> tuple[int, Fact]:
            patch = Patch(
                int(self._offsets[scenario]), np.asarray(fact.certificate)[None], np.array([factor])
            )
            return cluster, Fact(fact.kind, fact.links, factor * fact.vector, factor * fact.constant, [patch])

        first, last = facts[0], facts[-1]
        if first.kind == Kind.CUT:
            findings.cuts.append(placed(first, weight))
            findings.covered[cluster] += 1
            reached = float(first.vector @ x) + (0.0 if along else first.constant)
            findings.value += weight * (max(reached, last.constant) if last.kind == Kind.POINT else reached)
        if first.kind == Kind.RAY:
            self.ray = scenario, first.certificate
        if ruled_out := last.kind == Kind.FEASIBILITY_CUT:
            findings.feasibility_cuts.append(placed(last, 1.0))
        if ruled_out or (last.kind == Kind.CUT and meter.early_stops == before.early_stops):
            findings.feasible = False
        return ruled_out

    def _oracle(self, scenario: int) -> PenalisedOracle:
        """Return an oracle of the scenario with its costs unweighted, which keeps them well scaled."""
        if self._kept_oracle:
            return self._kept_oracle
        block = select(self.block, slice(scenario, scenario + 1))
        block = spelt_out(replace(block, variation=Variation(np.sign(weights_of(block)), changes_of(block))))
        oracle = PenalisedOracle(block, self._meter, self._options, self._linking)
        self._kept_oracle = oracle if self.block.count == 1 else None
        return oracle
