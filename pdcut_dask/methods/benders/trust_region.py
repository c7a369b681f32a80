"""A box around the best point, in which the master looks for the next one.

The rules for its size, with their numbers, are those of Linderoth and Wright, "Decomposition algorithms for
stochastic programming on a computational grid" (2003).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.stabilisation import Proposer, Stabilisation, Trial
from pdcut_dask.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class TrustRegion(Stabilisation):
    growth: float = 1.0
    """The radius as a multiple of the first one."""
    first_radius: float = 0.0
    misses: int = 0

    def __post_init__(self) -> None:
        radius = self.first_radius or tuned.FIRST_RADIUS * float(np.abs(self.centre).max(initial=0)) or 1.0
        object.__setattr__(self, "first_radius", radius)

    @classmethod
    def near(cls, centre: Floats) -> Self:
        return cls(centre, first_radius=tuned.NEAR_RADIUS * float(np.abs(centre).max(initial=0)))

    def box(self) -> tuple[Floats, Floats]:
        """A variable that is small at the centre is likely to move little, and gets less of the radius."""
        size = np.abs(self.centre)
        shares = (size + size.mean()) / (size.max() + size.mean()) if size.any() else 1.0
        radius = self.growth * self.first_radius * shares
        return self.centre - radius, self.centre + radius

    def after(self, trial: Trial, value: float, feasible: bool) -> Self:
        promised, x = self.value - trial.predicted, trial.x
        known = 0 < promised < math.inf
        if self.improves(trial, value):
            lower, upper = self.box()
            at_edge = (np.abs(x - self.centre) >= tuned.AT_EDGE * (upper - lower) / 2).any()
            growth = self.growth * (2 if at_edge and (not known or self.value - value >= promised / 2) else 1)
            return replace(self, centre=x, value=value, feasible=feasible, growth=growth, misses=0)
        if not feasible:
            return self  # A penalty says nothing about the size of the box.
        worse = (value - self.value) / promised if known else 0.0
        misses = self.misses + (worse > 0)
        if worse > 3 or (misses >= 3 and worse > 1):
            return replace(self, growth=self.growth / min(worse, 4), misses=0)
        return replace(self, misses=misses)

    def propose(self, master: Proposer) -> tuple[Self, Trial]:
        """Widen the box while it holds no feasible point or promises no progress."""
        region, least_gain = self, master.accuracy
        while region.growth <= tuned.OUTGROWN:
            trial, binds = master.inside(*region.box())
            if trial and (not binds or region.value - trial.predicted > least_gain):
                if binds and math.log(master.iteration, 4).is_integer():
                    master.find_bound()  # Now and then, so that a run always has one.
                return region, trial
            if trial and not region.feasible:
                return replace(region, value=math.inf), trial  # The centre has been cut off.
            if least_gain == master.accuracy:
                least_gain, best = tuned.WORTH_A_STEP * master.accuracy, master.anywhere()
                if best.predicted >= region.value - master.accuracy:
                    return region, best
                if trial and region.value - trial.predicted > least_gain:
                    return region, trial
            region = replace(region, growth=4 * region.growth)
        return region, master.anywhere()
