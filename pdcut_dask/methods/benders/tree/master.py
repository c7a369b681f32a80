"""The master's part when some links are integer: the master of the LPs, and the tree search beside it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdcut_dask.blocks.decomposition import Units
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.evaluator import Evaluation
from pdcut_dask.methods.benders.master import Master, unit_of_value
from pdcut_dask.methods.benders.tree.candidates import Candidate
from pdcut_dask.methods.benders.tree.node_lp import NodeLP
from pdcut_dask.methods.benders.tree.nodes import Lattice, NodeBatch
from pdcut_dask.methods.benders.tree.search import NodeSearch, SearchReport
from pdcut_dask.methods.cutting import allowed_gap
from pdcut_dask.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays the same throughout the tree."""

    lattice: Lattice
    units: Units
    clusters: int
    tol: float
    relaxed: Floats
    """The best `x` of the relaxation."""
    has_ray: bool
    """If so, costs do not count: any feasible decision proves the problem unbounded."""

    def allowed(self, value: float) -> float:
        """Return the gap at which a node is closed, given the incumbent's value."""
        return allowed_gap(self.units, tuned.PRUNING_SHARE * self.tol, value)

    def cutoff(self, best: float) -> float:
        return best - self.allowed(best)


class TreeMaster(Master):
    may_be_dense = False
    _search: NodeSearch | None = None

    def search(
        self,
        setting: Setting,
        batch: NodeBatch,
        evaluated: Sequence[Candidate],
        settled: Sequence[tuple[Floats, float]],
    ) -> SearchReport:
        """Judge the candidates from the batches' reports, take in their cuts, and search on.

        `settled` are the decisions whose fixed-integer subproblems have just been solved, with their bounds.
        """
        search = self._search = self._search or self._new_search(setting)
        self._reader.begin(self.store.stamp)
        search.lp.learn(self._reader.news())
        for each in settled:
            search.candidates.settle(*each)
        best = None
        for candidate, value in zip(evaluated, self.values_of(evaluated, setting.has_ray), strict=True):
            decision = candidate.decision
            if decision is not None and len(decision) == len(candidate.x) and value < math.inf:
                search.candidates.settle(decision, value)
            if value < batch.best:
                best, batch = candidate, replace(batch, best=value, cutoff=setting.cutoff(value))
        report = search.run(batch, best.decision if best else None)
        return replace(report, best=(batch.best, best.x) if best else None)

    def values_of(self, evaluated: Sequence[Candidate], has_ray: bool) -> list[float]:
        """Return each one's objective from the batches' reports; ∞ unless it is a feasible decision."""
        if None in (answers := [report.answer for report in self.earlier]):
            return [math.inf] * len(evaluated)
        return [
            math.inf if candidate.decision is None else self._value(candidate.x, batches, has_ray)
            for candidate, *batches in zip(evaluated, *answers, strict=True)
        ]

    def recover(self) -> None:
        super().recover()
        self._search = None

    def _value(self, x: Floats, batches: Sequence[Evaluation], has_ray: bool) -> float:
        if not all(batch.feasible and (batch.complete or has_ray) for batch in batches):
            return math.inf
        value = self._root_value(x) + sum(batch.value for batch in batches)
        return 0.0 if has_ray and math.isfinite(value) else value

    def _new_search(self, setting: Setting) -> NodeSearch:
        lattice, relaxed = setting.lattice, setting.relaxed
        unit = unit_of_value(self.linking.cost, relaxed, setting.clusters)
        lp = NodeLP(self.block, self.linking, lattice, setting.clusters, unit, self.meter)
        if setting.has_ray:
            lp.ignore_costs()
        around = np.clip(lattice.values_in(relaxed) + np.array([[-1.0], [1.0]]), *lattice.box)
        self._reader = self.store.second_reader()
        return NodeSearch(lp, lattice.box, lattice.placed(around.mean(axis=0), relaxed))
