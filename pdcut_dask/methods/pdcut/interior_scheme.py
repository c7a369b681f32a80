"""The scheme for large sides, in the client: how closely to solve the masters, and when to give up."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pdcut_dask.blocks.decomposition import Units
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.options import Options

_EXACT = 0.1
"""An exact solve ends within this share of the gap that ends the run."""
_EARLY, _LOOSEST = 0.1, 1e-3
"""An early one ends within these shares of the present gap and of its value. Looser cuts add iterations."""
_WARM = 30.0
"""A solve starts from an iterate with so many times the gap. From 1 it takes a fifth more steps."""
_GROWTH, _WIDEST = 16.0, 1e6
"""Of the box and the penalties. If so much is not enough, the LP may well be unbounded or infeasible."""
_FAILURES = 3
"""A master that fails is often solved once it has the next fact, which is far cheaper than a cold simplex."""
_PATIENCE = 10
"""With the number of links, the iterations after which a gap that stands still has stalled."""


@dataclass(frozen=True, eq=False)
class Order:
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
class Reading:
    """What a master's solve tells the scheme; see `Outcome`."""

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

    def order(self, units: Units, options: Options, first_slope: Floats) -> Order:
        size = max(min(map(abs, units.bounds(self.lower, self.upper))), 1.0) / abs(units.value)
        final_gap = options.tol * size
        gap = max(self.upper - self.lower, 1e-3 * final_gap if math.isfinite(size) else 0.0)
        if is_early := options.cuts == "eps" and not gap <= final_gap < math.inf:
            accuracy, share = _EARLY * gap, _LOOSEST
        else:
            accuracy = _EXACT * min(gap, final_gap)
            share = _EXACT * options.tol if math.isinf(accuracy) else 1.0
        return Order(gap, accuracy, share, is_early, _WARM * gap, first_slope, self.reach, self.penalty)

    def follow(self, primal: Reading | None, dual: Reading | None, links: int) -> bool:
        """Take in what the masters found, if they did, and say whether the scheme is still useful."""
        if not (primal and dual):
            self.failures += 1
            self.is_useful = self.failures < _FAILURES
            return self.is_useful
        self.lower, self.upper = max(self.lower, primal.estimate), min(self.upper, dual.estimate)
        # A penalty of twice the true price or more would put half of the strain into the gap.
        box_binds = primal.strain > max(2 * (self.upper - primal.estimate), 0)
        too_cheap = dual.strain > max(2 * (dual.estimate - self.lower), 0)
        if box_binds or too_cheap:
            # B has a box too, and A's points may lie outside it.
            self.reach *= _GROWTH if box_binds or self.penalty > 1 else 1
            self.penalty *= _GROWTH if too_cheap else 1
            self.lower, self.upper, self.marked_gap = -math.inf, math.inf, math.inf
        gap, self.idle = self.upper - self.lower, self.idle + 1
        if 0 < gap < 0.9 * self.marked_gap:
            self.marked_gap, self.idle = gap, 0
        self.is_useful = self.idle <= _PATIENCE + links and max(self.reach, self.penalty) <= _WIDEST
        return self.is_useful
