"""The scheme for large sides, in the client: how closely to solve the masters, and when to give up."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pdcut_dask.blocks.decomposition import Units
from pdcut_dask.methods.pdcut import parameters as tuned
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.options import Options


@dataclass(frozen=True, eq=False)
class SolveTargets:
    """What both masters are told. Values are in the method's units."""

    gap: float
    """Between the two masters' best estimates."""
    accuracy: float
    share: float
    """A solve ends within `accuracy` of its optimum, and within this share of it."""
    is_early: bool
    warm_gap: float
    first_slope: Floats
    """A guess at B's slope, for as long as there are no facts."""
    reach: float
    penalty: float
    """The box and the penalties, as multiples of the first ones."""


@dataclass(frozen=True)
class MasterValue:
    """What a master's solve tells the scheme; see `InteriorAnswer`."""

    estimate: float
    strain: float


@dataclass
class InteriorScheme:
    """A record of numbers, so that a checkpoint can hold it."""

    lower: float = -math.inf
    upper: float = math.inf
    reach: float = 1.0
    penalty: float = 1.0
    idle: int = 0
    """The iterations since the gap last fell by a tenth, to `marked_gap`."""
    marked_gap: float = math.inf
    failures: int = 0
    is_useful: bool = True

    def targets(self, units: Units, options: Options, first_slope: Floats) -> SolveTargets:
        size = max(min(map(abs, units.bounds(self.lower, self.upper))), 1.0) / abs(units.value)
        final_gap = options.tol * size
        gap = max(self.upper - self.lower, 1e-3 * final_gap if math.isfinite(size) else 0.0)
        if is_early := options.cuts == "eps" and not gap <= final_gap < math.inf:
            accuracy, share = tuned.EARLY * gap, tuned.LOOSEST
        else:
            accuracy = tuned.EXACT * min(gap, final_gap)
            share = tuned.EXACT * options.tol if math.isinf(accuracy) else 1.0
        return SolveTargets(
            gap, accuracy, share, is_early, tuned.WARM * gap, first_slope, self.reach, self.penalty
        )

    def follow(self, primal: MasterValue | None, dual: MasterValue | None, links: int) -> bool:
        """Take in what the masters found, if they did, and say whether the scheme is still useful."""
        if not (primal and dual):
            self.failures += 1
            self.is_useful = self.failures < tuned.FAILURES
            return self.is_useful
        self.lower, self.upper = max(self.lower, primal.estimate), min(self.upper, dual.estimate)
        # A penalty of twice the true price or more would put half of the strain into the gap.
        box_binds = primal.strain > max(2 * (self.upper - primal.estimate), 0)
        too_cheap = dual.strain > max(2 * (dual.estimate - self.lower), 0)
        if box_binds or too_cheap:
            # B has a box too, and A's points may lie outside it.
            self.reach *= tuned.GROWTH if box_binds or self.penalty > 1 else 1
            self.penalty *= tuned.GROWTH if too_cheap else 1
            self.lower, self.upper, self.marked_gap = -math.inf, math.inf, math.inf
        gap, self.idle = self.upper - self.lower, self.idle + 1
        if 0 < gap < 0.9 * self.marked_gap:
            self.marked_gap, self.idle = gap, 0
        self.is_useful = (
            self.idle <= tuned.STALL_PATIENCE + links and max(self.reach, self.penalty) <= tuned.WIDEST
        )
        return self.is_useful
