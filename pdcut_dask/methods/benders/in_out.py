"""Short steps from the best point towards the master's: in-out separation (Ben-Ameur and Neto, 2007).

It suits chains, whose storage levels and shares must move far, so that a box would hold them back.
Its own box grows with every gain, and only keeps the first masters bounded.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.stabilisation import Proposer, Trial
from pdcut_dask.methods.benders.trust_region import TrustRegion


@dataclass(frozen=True, eq=False)
class InOut(TrustRegion):
    stride: float = 0.5
    """The share of the way to the master's point that a step goes."""
    closing: bool = False
    """Whether the search for a feasible point near the optimum has begun."""

    def first_trial(self) -> Trial:
        return Trial(self.centre, penalty_only=True)

    def after(self, trial: Trial, value: float, feasible: bool) -> Self:
        promised, gain, stride = self.value - trial.predicted, self.value - value, self.stride
        if 0 < promised < math.inf:
            stride *= (
                tuned.LONGER if gain > tuned.GOOD_PROGRESS * promised else tuned.SHORTER if gain < 0 else 1.0
            )
        state = replace(self, misses=self.misses + 1)
        if self.improves(trial, value) or (feasible and not self.feasible and promised <= 0):
            state = replace(self, centre=trial.x, value=value, feasible=feasible, misses=0)
            state = replace(state, growth=min(4 * self.growth, 1e6))
        bold = state.feasible and state.misses < tuned.BOLD_MISSES
        return replace(state, stride=1.0 if bold else min(max(stride, tuned.SHORTEST_STRIDE), 1.0))

    def propose(self, master: Proposer) -> tuple[Self, Trial]:
        state, trial = (self, master.anywhere()) if self.closing else super().propose(master)
        if not math.isfinite(gap := state.value - trial.predicted):
            return state, trial
        stride, closing = self.stride, self.closing
        if closing:
            stride = max(stride, tuned.CLOSING_STRIDE) if gap > 2 * master.accuracy else 1.0
            trial = master.near(self.centre, gap if self.feasible else max(gap, master.accuracy)) or trial
        if stride < 1:
            trial = Trial(self.centre + stride * (trial.x - self.centre), predicted=self.value - stride * gap)
        closing |= gap <= tuned.CLOSING_GAP * abs(self.value) or master.iteration >= tuned.CLOSING_ITERATION
        return replace(state, closing=closing), replace(trial, penalty_only=not closing)
