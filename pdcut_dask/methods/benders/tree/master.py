"""The master's part when some links are integer: the master of the LPs, and the tree search beside it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdcut_dask.methods.benders.master import Master, unit_of_value
from pdcut_dask.methods.benders.segments import Evaluation
from pdcut_dask.methods.benders.tree.node_lp import NodeLP
from pdcut_dask.methods.benders.tree.search import Candidate, Errand, Outcome, Search
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Linking
from pdcut_dask.structure.decomposition import Units

_PRUNING_SHARE = 0.8
"""Of the gap that `tol` allows. The rest is for what the final check finds."""


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays the same throughout the tree."""

    linking: Linking
    integers: Ints
    box: Floats
    """The bounds of the integer links, as whole numbers in the user's units."""
    units: Units
    groups: int
    tol: float
    relaxed: Floats
    """The best `x` of the relaxation."""
    has_ray: bool
    """If so, any feasible decision proves the problem unbounded."""

    def allowed(self, value: float) -> float:
        """Return the gap at which a node is closed, given the best decision's value."""
        size = abs(self.units.offset + self.units.value * value) if math.isfinite(value) else 0.0
        return _PRUNING_SHARE * self.tol * max(1.0, size) / abs(self.units.value)

    def cutoff(self, best: float) -> float:
        return best - self.allowed(best)


class TreeMaster(Master):
    _search: Search | None = None

    def search(
        self, setting: Setting, evaluated: Sequence[Candidate], settled: Sequence[tuple[Floats, float]], errand: Errand
    ) -> Outcome:
        """Judge the candidates from the batches' reports, take in their cuts, and search on."""
        search = self._search = self._search or self._new_search(setting)
        self._reader.begin(self.store.stamp)
        search.lp.learn(self._reader.news(), setting.box)
        for decision, bound in settled:
            search.settle(decision, bound)
        best, answers = None, [report.answer for report in self.earlier]
        for candidate, *batches in zip(evaluated, *answers, strict=True) if None not in answers else ():
            if candidate.decision is None:
                continue
            value = self._value(candidate.x, batches, setting)
            if value < (best[0] if best else errand.best):
                best = value, candidate
            if len(candidate.x) == len(candidate.decision) and (math.isfinite(value) or not all(b.feasible for b in batches)) and all(b.complete or not b.feasible for b in batches):
                search.settle(candidate.decision, value)
        if best:
            errand = replace(errand, best=best[0], cutoff=setting.cutoff(best[0]))
        outcome = search.run(errand, best[1].decision if best else None)
        outcome.best = best
        return outcome

    def recover(self) -> None:
        super().recover()
        self._search = None

    def _value(self, x: Floats, batches: Sequence[Evaluation], setting: Setting) -> float:
        if not all(batch.feasible for batch in batches):
            return math.inf
        value = self._root_value(x) + sum(batch.value for batch in batches)
        return 0.0 if setting.has_ray and math.isfinite(value) else value

    def _new_search(self, setting: Setting) -> Search:
        linking, integers, box = setting.linking, setting.integers, setting.box
        stretch, core = np.ones(len(linking)), setting.relaxed.copy()
        stretch[integers] = setting.units.links[integers]
        unit = unit_of_value(linking.cost, core, setting.groups)
        lp = NodeLP(self.block, linking, integers, stretch, setting.groups, unit, self.meter)
        if setting.has_ray:
            lp.ignore_costs()
        around = np.clip(core[integers] * stretch[integers] + [[-1.0], [1.0]], *box)
        core[integers] = around.mean(axis=0) / stretch[integers]
        self._reader = self.store.second_reader()
        return Search(lp, box, core)
